package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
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
