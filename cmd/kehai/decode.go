package main

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/history"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/tape"
	"github.com/kehai/kehai/spec"
)

type decodeFlags struct {
	source      *packetSource
	format      *records.Format
	feeds       *capture.Feeds
	issues      *map[spec.IssueCode]bool
	tags        *[]string
	from, until *timeOfDay
	trades      *bool
	bars        *time.Duration
	clock       history.Clock
}

func newDecodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decode CAPTURE|FOLDER|-",
		Short: "Print the packets, trades or bars of a capture, a file of messages or a data folder",
		Long: "Prints each packet of MBO, Standard, ITCH and issue basic information once, in sequence within\n" +
			"its group, whichever line brought it. It also reads a file of Standard messages that lie\n" +
			"back to back. CSV and JSON lines have a record for each tag, or each part of one. Gaps and\n" +
			"skipped frames are logged. --trades and --bars read MBO or ITCH, unless --feed standard is given.",
		Example: "  kehai decode feed.pcap.gz --issue 7203 --from 09:00 --until 09:01 --tag E,C\n" +
			"  kehai decode kehai-data --bars 1m --format csv\n" +
			"  tcpdump -i eth0 -U -w - udp | kehai decode --format jsonl -",
	}
	f := decodeFlags{
		source: addPacketSource(cmd), format: addFormatFlag(cmd),
		feeds:  addParsedFlag(cmd, "feed", "LIST", "only these of mbo, standard, reference and itch (default all)", parseFeeds),
		issues: addParsedFlag(cmd, "issue", "LIST", "only these issues, such as 7203,130A", parseIssues),
		tags:   addParsedFlag(cmd, "tag", "LIST", "only these tags, such as A,D or 4P", packettext.ParseTags),
		from:   addTimeFlag(cmd, "from", "only from this time of day on, in JST"),
		until:  addTimeFlag(cmd, "until", "only up to and including this time of day"),
		trades: cmd.Flags().Bool("trades", false, "print a row for each trade"),
		bars:   addParsedFlag(cmd, "bars", "LENGTH", "print open, high, low and close for each issue and each period, such as 1m", parseBarLength),
	}
	f.source.groups = addGroupsFlag(cmd, "only these groups, such as 51,53-55")
	cmd.MarkFlagsMutuallyExclusive("tag", "trades", "bars")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := checkPeriod(f.from, f.until); err != nil {
			return err
		}
		f.source.quiet = isTerminal(cmd.OutOrStdout())
		if *f.trades || *f.bars > 0 {
			return f.printTrades(cmd, args[0])
		}
		return f.printPackets(cmd, args[0])
	}
	return cmd
}

func parseIssues(list string) (map[spec.IssueCode]bool, error) {
	issues := map[spec.IssueCode]bool{}
	for item := range strings.SplitSeq(list, ",") {
		code, err := spec.ParseIssueCode(strings.TrimSpace(item))
		if err != nil {
			return nil, err
		}
		issues[code] = true
	}
	return issues, nil
}

func parseBarLength(text string) (time.Duration, error) {
	length, err := time.ParseDuration(text)
	if err != nil || length < time.Millisecond || length > 24*time.Hour {
		return 0, errors.New("write a length from 1ms to 24h, such as 30s or 5m")
	}
	return length, nil
}

// checkPeriod lets --until be in the small hours, as a night session's may be.
func checkPeriod(from, until *timeOfDay) error {
	end := until.sinceMidnight
	if end < history.NightEndsBy && from.sinceMidnight >= history.NightEndsBy {
		end += 24 * time.Hour
	}
	if until.given && end < from.sinceMidnight {
		return badInputf("--until is before --from: give a later time")
	}
	return nil
}

func (f *decodeFlags) wantsIssue(issue spec.IssueCode) bool {
	return *f.issues == nil || (*f.issues)[issue]
}

func (f *decodeFlags) wantsTime(at time.Duration) bool {
	return (!f.from.given || at >= f.clock.Meant(f.from.sinceMidnight)) && (!f.until.given || at <= f.clock.Meant(f.until.sinceMidnight))
}

func (f *decodeFlags) printPackets(cmd *cobra.Command, path string) error {
	out := packettext.NewWriter(cmd.OutOrStdout(), *f.format)
	out.Tags, f.source.feeds, f.source.idle = *f.tags, cmp.Or(*f.feeds, capture.AllFeeds), out.Flush
	var sessions history.Sessions
	read, printed := 0, false
	if !slices.ContainsFunc([]string{"feed", "issue", "groups", "tag", "from", "until"}, cmd.Flags().Changed) {
		f.source.segments = func(d capture.Datagram) bool {
			shown := out.WriteSegment(d)
			printed = printed || shown
			return shown
		}
	}
	err := f.source.read(path, func(p capture.Packet) error {
		read++
		var tx *book.Transaction
		if p.ITCH != nil {
			tx, _, _ = sessions.Apply(p.ITCH) // a message that does not fit is shown with its own fields alone
		}
		if (f.from.given || f.until.given) && !f.wantsTime(f.clock.TimeOf(p)) || !f.source.wantsGroup(p.Group()) || !f.wantsIssue(packettext.IssueOf(&p, tx)) {
			return nil
		}
		switch printed = printed || out.Shows(p); {
		case p.MBO != nil:
			return out.Write(p.Time, p.MBO)
		case p.ITCH != nil:
			return out.WriteITCH(p, tx)
		}
		return out.WriteMessage(p.Time, p.Message)
	})
	if out.Unreadable > 0 {
		logger(cmd).Warn().Int("messages", out.Unreadable).AnErr("first", out.FirstUnreadable).Msg("some messages have tags that cannot be read, and are shown in hex")
	}
	switch {
	case printed:
	case err != nil:
		return err
	case read > 0:
		logger(cmd).Warn().Int("packets", read).Msg("no packet passes the filters")
	}
	return cmp.Or(err, out.Flush()) // what came before any damage is still printed
}

func (f *decodeFlags) printTrades(cmd *cobra.Command, path string) error {
	if !slices.Contains([]capture.Feeds{0, capture.MBO, capture.Standard, capture.ITCH}, *f.feeds) {
		return badInputf("--feed: trades come from one feed: write mbo, standard or itch")
	}
	groups := *f.source.groups
	if f.source.feeds = cmp.Or(*f.feeds, orderFeeds); *f.feeds == 0 && groups != nil && !slices.ContainsFunc(groups, feed.IsMBOGroup) && !slices.ContainsFunc(groups, feed.IsITCHGroup) {
		f.source.feeds = capture.Standard
	}
	out, found := tape.NewWriter(cmd.OutOrStdout(), *f.format, *f.bars), false
	trades := tape.New(func(t *tape.Trade) error {
		if !f.wantsTime(t.Time) || !f.wantsIssue(t.Issue) {
			return nil
		}
		found = true
		return out.Write(t)
	})
	f.source.idle = out.Flush
	err := f.source.read(path, func(p capture.Packet) error {
		if p.ITCH != nil {
			f.clock.TimeOf(p)
		} else if issue := p.Issue(); !issue.IsZero() && !f.wantsIssue(issue) { // a new day may begin with a control packet
			return nil
		}
		if !f.source.wantsGroup(p.Group()) {
			return nil
		}
		return trades.Apply(p)
	})
	if trades.Unknown > 0 {
		logger(cmd).Warn().Int("trades", trades.Unknown).Msg("some trades are left out, as their price or quantity depends on packets that are missing")
	}
	switch {
	case found:
	case err != nil:
		return err
	default:
		logger(cmd).Warn().Msg("found no trades")
	}
	return cmp.Or(err, out.Close())
}
