package main

import (
	"cmp"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/drill"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
)

const feedWords = "mbo, standard, itch, index or tostnet"

type listenFlags struct {
	settings           *settingsFlags
	groups             *[]uint8
	format             *records.Format
	force              *bool
	issue              *spec.IssueCode
	untilEOF           bool
	inDrill            bool
	feed               string
	duration, catchUp  time.Duration
	drop               float64
	seed               uint64
	capturePath, books string
	referenceDir       string
	metricsAddress     string
	strict, soup       bool
}

func newListenCommand() *cobra.Command {
	var f listenFlags
	cmd := &cobra.Command{
		Use:   "listen",
		Short: "Be a vendor: join both lines, recover what is lost and keep the books",
		Long: "Listen joins both lines of the feed, fills gaps over TCP and keeps every book or board. It prints a\n" +
			"summary at the end, or with --format every event as it comes. When it stops, also by Ctrl-C,\n" +
			"it first fetches all that has been published. It exits with 1 if its books cannot be trusted.",
		Example: "  kehai listen --format text\n  kehai listen --for 1m --drop 0.2 --books books.csv\n" +
			"  kehai listen --feed standard --books boards.csv --reference today\n  kehai listen --feed itch --issue 7203",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.feed, "feed", "mbo", "the `FEED` to take: "+feedWords)
	f.groups = addGroupsFlag(cmd, "the groups to join, such as 51,53-55, or 1,3-5 in Standard (default all that the exchange has)")
	flags.BoolVar(&f.soup, "soup", false, "take ITCH over SoupBinTCP alone, with no multicast")
	flags.DurationVar(&f.duration, "for", 0, "stop after this long, such as 30s (default until Ctrl-C)")
	flags.BoolVar(&f.untilEOF, "until-eof", false, "stop when standard input ends; in a drill, answer its requests until then")
	f.issue = addIssueFlag(cmd, "show this issue's ladder, live on a terminal; with --format, print only its events")
	flags.DurationVar(&f.catchUp, "catch-up", 30*time.Second, "the longest that catching up on exit may take")
	flags.Float64Var(&f.drop, "drop", 0, "lose this `SHARE` of each line's packets, from 0 to 1")
	flags.Uint64Var(&f.seed, "seed", 1, "`N` chooses the packets that --drop loses")
	flags.StringVar(&f.capturePath, "capture", "", "save what the lines bring to this pcap `FILE`")
	flags.StringVar(&f.books, "books", "", "on exit write the books or boards to this CSV `FILE`; with - they are all that is printed")
	flags.StringVar(&f.referenceDir, "reference", "", "take reference data too, and on exit write its three files to this `DIR`")
	flags.StringVar(&f.metricsAddress, "metrics", "", "serve /metrics for Prometheus at this `ADDRESS`, such as 127.0.0.1:8052")
	f.format = addFormatFlag(cmd)
	format := flags.Lookup("format")
	format.Usage, format.DefValue = "print every event in this format, in place of the summary", ""
	flags.BoolVar(&f.strict, "strict", false, "use only what TSE documents: do not check the books against the exchange's digests")
	f.force = addForceFlag(cmd)
	f.settings = addSettingsFlags(cmd, receivesFeed|dialsServer|speaksTLS)
	return cmd
}

func (f *listenFlags) check(given func(flag string) bool) error {
	switch {
	case f.feed != "mbo" && !f.standard() && !f.itch() && f.boardless() == 0:
		return badInputf("--feed: there is no feed %q: write %s", f.feed, feedWords)
	case f.boardless() != 0 && (given("groups") || given("books") || given("issue") || f.inDrill):
		return badInputf("--feed %s is one group with no books: leave out --groups, --books and --issue, and print its messages with --format", f.feed)
	case f.soup && !f.itch():
		return badInputf("--soup: only ITCH is served over SoupBinTCP: add --feed itch")
	case f.itch() && given("reference"):
		return badInputf("--reference: the PTS has no reference feed: its directory is in ITCH, which `kehai fetch snapshot --feed itch --packets` prints")
	case slices.Contains(*f.groups, feed.ReferenceGroup):
		return badInputf("--groups: group %d is the reference data: leave it out, and add --reference DIR", feed.ReferenceGroup)
	case slices.ContainsFunc(*f.groups, func(group uint8) bool {
		return group < feed.FirstMBOGroup != f.standard() || feed.IsITCHGroup(group) != f.itch() || feed.IsBoardlessGroup(group)
	}):
		return badInputf("--groups: %v are not all of the feed %s: --feed mbo has 51 to 68, --feed standard 1 to 18, and --feed itch 101 to 104", *f.groups, f.feed)
	case !(f.drop >= 0 && f.drop <= 1):
		return badInputf("--drop: %v is not a share: write a number from 0 to 1, such as 0.2", f.drop)
	case given("for") && f.duration <= 0:
		return badInputf("--for: %v is no time: write a duration such as 30s, or leave it out", f.duration)
	case f.catchUp <= 0:
		return badInputf("--catch-up: %v is no time: write a duration such as 30s", f.catchUp)
	case f.capturePath == "-" && given("format"):
		return badInputf("--capture - and --format both need standard output: name a file for the capture")
	case f.capturePath == "-" && given("issue"), f.books == "-" && given("issue"):
		return badInputf("--issue needs standard output: name a file for --books and --capture")
	case f.inDrill && (!f.untilEOF || given("format") || given("issue") || f.capturePath == "-"):
		return badInputf("in a drill, standard output is for the answers: add --until-eof, and leave out --format, --issue and --capture -")
	case f.books != "" && absolute(f.books) == absolute(f.capturePath):
		return badInputf("--books and --capture both name %s: give each a file of its own", f.books)
	case given("reference"):
		return checkReferenceFolder(f.referenceDir, *f.force)
	}
	return nil
}

func (f *listenFlags) standard() bool { return f.feed == "standard" }

func (f *listenFlags) itch() bool { return f.feed == string(drill.ITCH) }

func absolute(path string) string {
	whole, _ := filepath.Abs(path)
	return cmp.Or(whole, path)
}
