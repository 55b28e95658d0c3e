package main

import (
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/internal/records"
)

func newBookCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "book CAPTURE|FOLDER|-",
		Short: "Rebuild the order books of a capture or data folder",
		Long: "Rebuilds the books from MBO packets. Text is a ladder for each issue. CSV and JSON\n" +
			"lines are the book file: a row for each order, in queue order. Whatever puts the\n" +
			"books in doubt, such as a gap, is logged.",
		Example: "  kehai book feed.pcap --at 08:59:59 --issue 7203\n" +
			"  kehai book kehai-data --format csv > books.csv",
	}
	at := addTimeFlag(cmd, "at", "the books after all that happened up to this time of day, in JST (default the end)")
	issue := addIssueFlag(cmd, "only this issue")
	source, format := addPacketSource(cmd), addFormatFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		past := history.Books{Issue: *issue}
		if at.given {
			past.At = &at.sinceMidnight
		}
		if err := source.read(args[0], func(p capture.MBOPacket) error {
			past.Apply(p)
			return nil
		}); err != nil {
			return err
		}
		books, report := past.Result()
		if !issue.IsZero() && report.First == 0 {
			return badInputf("%s has nothing for issue %s: leave out --issue to see those that it has", args[0], *issue)
		}
		reportBooks(logger(cmd), books, &report)
		if *format == records.Text {
			return bookfile.WriteLadders(cmd.OutOrStdout(), books)
		}
		return bookfile.Write(cmd.OutOrStdout(), *format, books)
	}
	return cmd
}

func reportBooks(log *zerolog.Logger, books []*book.Book, report *history.Report) {
	if report.Misfits > 0 {
		log.Warn().Int("packets", report.Misfits).AnErr("first", report.FirstMisfit).
			Msg("some packets do not follow from those before them, so their issues' books are not the exchange's")
	}
	for _, group := range report.Resetting {
		log.Warn().Uint8("group", group).Msg("the group's books were still being resent after a reset, so they are incomplete")
	}
	switch {
	case report.First == 0:
		log.Warn().Msg("there are no books: no packet is about an issue")
	case len(books) == 0:
		log.Warn().Stringer("first", report.First).Stringer("last", report.Last).Msg("there are no books at that time")
	default:
		orders := 0
		for _, b := range books {
			orders += b.Len()
		}
		log.Info().Int("issues", len(books)).Int("orders", orders).Stringer("date", report.Applied.Date()).Stringer("last_change", report.Applied).Msg("rebuilt the books")
	}
}
