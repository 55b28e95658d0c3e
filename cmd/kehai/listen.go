package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/boardfile"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/config"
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

func (f *listenFlags) run(cmd *cobra.Command) error {
	given := cmd.Flags().Changed
	if f.inDrill = os.Getenv(drill.EnvDrill) != ""; !given("feed") {
		f.feed = cmp.Or(os.Getenv(drill.EnvFeed), f.feed)
	}
	if err := f.check(given); err != nil {
		return err
	}
	settings, err := f.settings.load()
	if err != nil {
		return err
	}
	// The run ends with the command's context; a broken output ends the catching up as well.
	working, abort := context.WithCancelCause(context.WithoutCancel(cmd.Context()))
	defer abort(nil)

	var books *output
	if given("books") && (f.books != "-" || !f.inDrill) { // a drill's last answer has them
		if books, err = createOutput(cmd, f.books, *f.force); err != nil {
			return err
		}
		defer books.discard()
	}
	market, err := marketAt(&settings, 0)
	if err != nil {
		return err
	}
	if !f.strict && !settings.Strict && !f.itch() {
		market.Discover(cmd.Context())
	}
	guessed, err := f.chooseITCHGroups(cmd.Context(), market)
	if err != nil {
		return err
	}
	subscription := f.subscription(&settings)
	subscription.Plan, subscription.TLS = planOf(&settings.Network, market.Layout()), market.TLS()
	finishCapture := func() error { return nil }
	if given("capture") {
		out, err := createOutput(cmd, f.capturePath, *f.force)
		if err != nil {
			return err
		}
		defer out.discard()
		writer := capture.NewWriter(out)
		subscription.Raw = func(group uint8, line feed.Line, datagram []byte) {
			if err := writer.Write(spec.Time(time.Now().UnixNano()), subscription.Plan.Address(group, line), datagram); err != nil {
				abort(fmt.Errorf("cannot write the capture: %w", err))
			}
		}
		finishCapture = func() error {
			if err := writer.Flush(); err != nil {
				return fmt.Errorf("cannot write the capture: %w", err)
			}
			return out.commit()
		}
	}

	news := newFeedLog(logger(cmd), len(subscription.Groups))
	subscription.Digests.Off = news.digestsOff
	keeper := &referenceKeeper{log: logger(cmd), byDate: map[spec.Date]*spec.Reference{}}
	handler := subscriber.Handler{Trust: news.trust, Line: news.line, Day: keeper.day}
	if f.referenceDir != "" {
		handler.Reference = keeper.reference
	}
	var events *eventPrinter
	var responder *drill.Responder
	switch {
	case f.inDrill:
		responder = newResponder(&handler)
	case !given("format") || f.books == "-":
	case f.boardless() != 0:
		events = newMessagePrinter(cmd.OutOrStdout(), *f.format, abort, &handler)
	case f.standard():
		events = newBoardPrinter(cmd.OutOrStdout(), *f.format, abort, &handler)
	default:
		events = newEventPrinter(cmd.OutOrStdout(), *f.format, abort, &handler)
	}
	if events != nil {
		events.only = *f.issue
	}
	sub, err := subscriber.Join(subscription, handler)
	if err != nil {
		return badInput(err)
	}
	defer func() { _ = sub.Close() }()
	if given("metrics") {
		stop, err := serveListenMetrics(f.metricsAddress, sub, logger(cmd))
		if err != nil {
			return err
		}
		defer stop()
	}
	switch {
	case f.soup:
		logger(cmd).Info().Int("groups", len(*f.groups)).Str("server", itchAddresses(market, (*f.groups)[0])).Msg("following SoupBinTCP")
	case f.itch():
		news.joined(sub, itchAddresses(market, (*f.groups)[0]))
	case f.standard(), f.boardless() != 0:
		news.joined(sub, strings.Join(settings.Network.DialAddresses(config.StandardRecovery), ","))
	default:
		news.joined(sub, subscription.Server)
	}
	settleGroups := func() {}
	if guessed {
		settleGroups = narrowITCHGroups(working, market, sub, news)
	}

	stop, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	if f.untilEOF {
		go func() {
			defer cancel()
			if responder == nil {
				_, _ = io.Copy(io.Discard, cmd.InOrStdin()) // input that fails has ended too
			} else if err := f.answerRequests(working, cmd.InOrStdin(), cmd.OutOrStdout(), sub, responder); err != nil {
				abort(err)
			}
		}()
	}
	view, refresh := &ladder{out: cmd.OutOrStdout(), issue: *f.issue, sub: sub}, events.flush
	showsLadder := given("issue") && events == nil
	if showsLadder {
		view.enter()
		refresh = view.draw
	}
	doubt := f.follow(working, stop, sub, news, refresh, func() { view.leave(); settleGroups() })
	events.flush()
	failure := errors.Join(finishCapture(), context.Cause(working))
	if context.Cause(working) != nil {
		return failure
	}
	if books != nil {
		failure = errors.Join(failure, f.writeBooks(books, sub, given("format"), doubt != nil))
	}
	if f.referenceDir != "" {
		market.Discover(working)
		failure = errors.Join(failure, keeper.write(f.referenceDir, planOf(&settings.Network, market.Layout()), market.Layout()))
	}
	switch news.totals(sub.Stats(), "stopped"); {
	case responder != nil:
		failure = errors.Join(failure, responder.Answer(cmd.OutOrStdout(), sub.Books(), sub.Boards()))
	case showsLadder:
		failure = errors.Join(failure, view.print())
	case events == nil && f.books != "-" && f.capturePath != "-":
		failure = errors.Join(failure, printSummary(cmd.OutOrStdout(), sub.Stats()))
	}
	if doubt != nil {
		return errors.Join(fmt.Errorf("the books cannot be trusted: %w\n"+
			"Check that the exchange is running, and that --server, --port-offset, --feed and --groups match it", doubt), failure)
	}
	return failure
}

func (f *listenFlags) subscription(settings *config.Config) subscriber.Config {
	network := &settings.Network
	c := subscriber.Config{
		Plan: network.Plan(), Groups: *f.groups, Interfaces: network.Interfaces(), Server: strings.Join(network.DialAddresses(config.Recovery), ","),
		BufferBytes: network.ReceiveBufferBytes, BusyPoll: settings.BusyPoll, SoupBinTCP: f.soup,
	}
	if !f.strict && !settings.Strict {
		c.Digests.Server = strings.Join(network.DialAddresses(config.HTTP), ",")
	}
	switch {
	case f.boardless() != 0:
		c.Groups = []uint8{f.boardless()}
	case c.Groups == nil && f.standard():
		c.Groups = feed.StandardGroups()
	case c.Groups == nil:
		c.Groups = feed.MBOGroups()
	}
	if f.referenceDir != "" {
		c.Groups = append(c.Groups, feed.ReferenceGroup)
	}
	if f.drop > 0 {
		// Each socket has dice of its own, so the order in which they are read changes nothing.
		var dice [256][2]*rand.Rand
		for _, group := range c.Groups {
			for line := range dice[group] {
				dice[group][line] = rand.New(rand.NewPCG(f.seed, uint64(group)<<1|uint64(line)))
			}
		}
		c.Drop = func(group uint8, line feed.Line, _ []byte) bool { return dice[group][line].Float64() < f.drop }
	}
	return c
}

// follow listens until stop ends or the time is up, and then catches up. It returns why the books are in doubt.
func (f *listenFlags) follow(working, stop context.Context, sub *subscriber.Subscriber, news *feedLog, refresh, stopping func()) error {
	running, cancel := context.WithCancel(working)
	defer cancel()
	defer context.AfterFunc(stop, cancel)()
	if f.duration > 0 {
		defer time.AfterFunc(f.duration, cancel).Stop()
	}
	ended := make(chan error, 1)
	go func() { ended <- sub.Run(running) }()
	flush, progress := time.NewTicker(50*time.Millisecond), time.NewTicker(5*time.Second)
	defer flush.Stop()
	defer progress.Stop()
	for {
		select {
		case <-flush.C:
			refresh()
		case <-progress.C:
			news.progress(sub.Stats())
		case err := <-ended:
			if stopping(); err != nil {
				return err
			}
			return f.catchUpWith(working, sub)
		}
	}
}

func (f *listenFlags) catchUpWith(ctx context.Context, sub *subscriber.Subscriber) error {
	ctx, cancel := context.WithTimeoutCause(ctx, f.catchUp, fmt.Errorf("--catch-up allows %v", f.catchUp))
	defer cancel()
	return sub.CatchUp(ctx)
}

// writeBooks writes books in doubt too, but a listener that never had any leaves the file alone.
func (f *listenFlags) writeBooks(out *output, sub *subscriber.Subscriber, formatGiven, inDoubt bool) (err error) {
	books, boards := sub.Books(), sub.Boards()
	if inDoubt && len(books)+len(boards) == 0 {
		return nil
	}
	format := records.CSV
	if f.books == "-" && formatGiven {
		format = *f.format
	}
	if f.standard() {
		err = boardfile.Write(out, format, boards)
	} else {
		err = bookfile.Write(out, format, books)
	}
	if err != nil {
		return fmt.Errorf("cannot write the books: %w", err)
	}
	return out.commit()
}
