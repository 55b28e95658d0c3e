package main

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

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
	groups      *[]uint8
	tags        *[]string
	from, until *timeOfDay
	trades      *bool
	bars        *time.Duration
}

func newDecodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decode CAPTURE|FOLDER|-",
		Short: "Print the packets, trades or bars of a capture, a file of messages or a data folder",
		Long: "Prints each packet of MBO, Standard and issue basic information once, in sequence within\n" +
			"its group, whichever line brought it. It also reads a file of Standard messages that lie\n" +
			"back to back. CSV and JSON lines have a record for each tag, or each part of one. Gaps and\n" +
			"skipped frames are logged. --trades and --bars read MBO, unless --feed standard is given.",
		Example: "  kehai decode feed.pcap.gz --issue 7203 --from 09:00 --until 09:01 --tag E,C\n" +
			"  kehai decode kehai-data --bars 1m --format csv\n" +
			"  tcpdump -i eth0 -U -w - udp | kehai decode --format jsonl -",
	}
	f := decodeFlags{
		source: addPacketSource(cmd), format: addFormatFlag(cmd),
		feeds:  addParsedFlag(cmd, "feed", "LIST", "only these of mbo, standard and reference (default all)", parseFeeds),
		issues: addParsedFlag(cmd, "issue", "LIST", "only these issues, such as 7203,130A", parseIssues),
		groups: addGroupsFlag(cmd, "only these groups, such as 51,53-55"),
		tags:   addParsedFlag(cmd, "tag", "LIST", "only these tags, such as A,D or 4P", packettext.ParseTags),
		from:   addTimeFlag(cmd, "from", "only from this time of day on, in JST"),
		until:  addTimeFlag(cmd, "until", "only up to and including this time of day"),
		trades: cmd.Flags().Bool("trades", false, "print a row for each trade"),
		bars:   addParsedFlag(cmd, "bars", "LENGTH", "print open, high, low and close for each issue and each period, such as 1m", parseBarLength),
	}
	cmd.MarkFlagsMutuallyExclusive("tag", "trades", "bars")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if f.from.given && f.until.given && f.until.sinceMidnight < f.from.sinceMidnight {
			return badInputf("--until is before --from: give a later time")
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

func (f *decodeFlags) wants(p *capture.Packet) bool {
	return (*f.groups == nil || slices.Contains(*f.groups, p.Group())) && (*f.issues == nil || (*f.issues)[p.Issue()])
}

func (f *decodeFlags) wantsTime(at time.Duration) bool {
	return at >= f.from.sinceMidnight && (!f.until.given || at <= f.until.sinceMidnight)
}

func (f *decodeFlags) printPackets(cmd *cobra.Command, path string) error {
	out := packettext.NewWriter(cmd.OutOrStdout(), *f.format)
	out.Tags, f.source.feeds, f.source.idle = *f.tags, cmp.Or(*f.feeds, capture.AllFeeds), out.Flush
	var clock history.Clock
	read, printed := 0, false
	err := f.source.read(path, func(p capture.Packet) error {
		read++
		if (f.from.given || f.until.given) && !f.wantsTime(clock.TimeOf(p)) || !f.wants(&p) {
			return nil
		}
		printed = printed || out.Shows(p)
		if p.MBO != nil {
			return out.Write(p.Time, p.MBO)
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
	if f.source.feeds = cmp.Or(*f.feeds, capture.MBO); *f.feeds == 0 && *f.groups != nil && !slices.ContainsFunc(*f.groups, feed.IsMBOGroup) {
		f.source.feeds = capture.Standard
	}
	if f.source.feeds != capture.MBO && f.source.feeds != capture.Standard {
		return badInputf("--feed: trades come from one feed: write mbo or standard")
	}
	out, found := tape.NewWriter(cmd.OutOrStdout(), *f.format, *f.bars), false
	trades := tape.New(func(t *tape.Trade) error {
		if !f.wantsTime(t.Time) {
			return nil
		}
		found = true
		return out.Write(t)
	})
	f.source.idle = out.Flush
	err := f.source.read(path, func(p capture.Packet) error {
		if !f.wants(&p) && !p.Issue().IsZero() { // a new day may begin with a control packet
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
