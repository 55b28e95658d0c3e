package main

import (
	"cmp"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/boardfile"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

func newBookCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "book CAPTURE|FOLDER|-",
		Short: "Rebuild the order books of a capture or data folder",
		Long: "Rebuilds the books from MBO or ITCH. Text is a ladder for each issue. CSV and JSON\n" +
			"lines are the book file: a row for each order, in queue order. Whatever puts the\n" +
			"books in doubt, such as a gap, is logged. With --feed standard it rebuilds the ten-level\n" +
			"boards from Standard messages instead.",
		Example: "  kehai book feed.pcap --at 08:59:59 --issue 7203\n" +
			"  kehai book kehai-data --format csv > books.csv",
	}
	at := addTimeFlag(cmd, "at", "the books after all that happened up to this time of day, in JST (default the end)")
	issue := addIssueFlag(cmd, "only this issue")
	source, format := addPacketSource(cmd), addFormatFlag(cmd)
	chosen := addBookFeedFlag(cmd, "the feed to rebuild from (default mbo or itch)")
	source.groups = addGroupsFlag(cmd, "only these groups, such as 103")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		until := source.seekBooks(at)
		if source.feeds = cmp.Or(*chosen, orderFeeds); source.feeds == capture.Standard {
			return printBoards(source, args[0], &history.Boards{At: until, Issue: *issue}, *format)
		}
		return printBooks(source, args[0], &history.Books{At: until, Issue: *issue}, *format)
	}
	return cmd
}

// seekBooks has a data folder read only as far as the books of a time need. It returns that time, if one is given.
func (s *packetSource) seekBooks(at *timeOfDay) *time.Duration {
	if s.seek = true; at.given {
		s.seekTo = &at.sinceMidnight
	}
	return s.seekTo
}

func errNoSuchIssue(path string, issue spec.IssueCode) error {
	return badInputf("%s has nothing for issue %s: leave out --issue to see those that it has", path, issue)
}

func readBooks(source *packetSource, path string, past *history.Books) (books []*book.Book, report history.Report, err error) {
	if err := source.read(path, func(p capture.Packet) error {
		switch {
		case !source.wantsGroup(p.Group()):
		case p.ITCH != nil:
			past.ApplyITCH(p)
		default:
			past.Apply(capture.MBOPacket{Time: p.Time, Packet: p.MBO, NewDay: p.NewDay})
		}
		return nil
	}); err != nil {
		return nil, report, err
	}
	if books, report = past.Result(); !past.Issue.IsZero() && report.First == 0 {
		return nil, report, errNoSuchIssue(path, past.Issue)
	}
	reportBooks(logger(source.cmd), books, &report)
	return books, report, nil
}

func printBooks(source *packetSource, path string, past *history.Books, format records.Format) error {
	books, _, err := readBooks(source, path, past)
	if err != nil {
		return err
	}
	if format == records.Text {
		return bookfile.WriteLadders(source.cmd.OutOrStdout(), books)
	}
	return bookfile.Write(source.cmd.OutOrStdout(), format, books)
}

func readBoards(source *packetSource, path string, past *history.Boards) (boards []standard.Board, report history.BoardsReport, err error) {
	if err := source.read(path, func(p capture.Packet) error {
		if source.wantsGroup(p.Group()) {
			past.Apply(p)
		}
		return nil
	}); err != nil {
		return nil, report, err
	}
	boards, report = past.Result()
	log := logger(source.cmd)
	if report.Unreadable > 0 {
		log.Warn().Int("messages", report.Unreadable).AnErr("first", report.FirstUnreadable).
			Msg("some messages cannot be read, so their issues' boards are not the exchange's")
	}
	switch {
	case !report.Seen && !past.Issue.IsZero():
		return nil, report, errNoSuchIssue(path, past.Issue)
	case !report.Seen:
		log.Warn().Msg("there are no boards: no message is about an issue")
	case len(boards) == 0:
		log.Warn().Msg("there are no boards at that time")
	default:
		log.Info().Int("issues", len(boards)).Msg("rebuilt the boards")
	}
	return boards, report, nil
}

func printBoards(source *packetSource, path string, past *history.Boards, format records.Format) error {
	boards, _, err := readBoards(source, path, past)
	if err != nil {
		return err
	}
	if format == records.Text {
		return boardfile.WriteLadders(source.cmd.OutOrStdout(), boards)
	}
	return boardfile.Write(source.cmd.OutOrStdout(), format, boards)
}

func reportBooks(log *zerolog.Logger, books []*book.Book, report *history.Report) {
	if report.Misfits > 0 {
		log.Warn().Int("packets", report.Misfits).AnErr("first", report.FirstMisfit).
			Msg("some packets do not follow from those before them, so their issues' books are not the exchange's")
	}
	for _, group := range report.Resetting {
		log.Warn().Uint8("group", group).Msg("the group's books were still being resent after a reset, so they are incomplete")
	}
	for _, group := range report.LeftOut {
		log.Warn().Uint8("group", group).Msg("the group is another market's, and its books are left out: choose it with --groups")
	}
	switch {
	case report.First == 0:
		log.Warn().Msg("there are no books: no packet is about an issue")
	case len(books) == 0:
		log.Warn().Stringer("first", report.First).Msg("there are no books at that time")
	default:
		orders := 0
		for _, b := range books {
			orders += b.Len()
		}
		event := log.Info().Int("issues", len(books)).Int("orders", orders)
		if report.ITCHGroup != 0 {
			event = event.Uint8("group", report.ITCHGroup)
		}
		if report.Applied != 0 {
			event = event.Stringer("date", report.Applied.Date()).Stringer("last_change", report.Applied)
		}
		event.Msg("rebuilt the books")
	}
}
