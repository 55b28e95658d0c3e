// Package demo runs an exchange, an order flow and a vendor with lossy lines,
// over real sockets, and tells what happens.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
)

const (
	shownLevels   = 5
	lossShare     = 0.1
	flowPerSecond = 500
	speed         = 30
	beforeOpen    = 30 * time.Second
	afterOpen     = 2 * time.Minute
)

// Options say where the demo shows itself.
type Options struct {
	Out io.Writer
	Log zerolog.Logger
}

// Run returns nil only if the vendor ends with the exchange's books.
func Run(ctx context.Context, options Options) (err error) {
	day := exchange.NewDay(spec.TimeOf(time.Now()).Date(), issuefile.Builtin(issuefile.DefaultCount))
	open := day.Date.At(day.Market.Schedule.MorningOpen)
	market, err := server.NewLocal(server.Options{
		Settings: config.Default(), Day: day, Script: exchange.ScriptConfig{FlowPerSecond: flowPerSecond, Seed: 1},
		Start: open.Add(-beforeOpen), Speed: speed, Until: open.Add(afterOpen), Log: options.Log,
	}, "")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, market.Stop()) }()

	var latest, trades atomic.Int64
	vendor, err := subscriber.Join(subscriber.Config{
		Plan: market.Plan, Drop: func(uint8, feed.Line, []byte) bool { return rand.Float64() < lossShare },
	}, subscriber.Handler{Transaction: func(_ uint8, tx *book.Transaction, _ *book.Book) {
		latest.Store(max(latest.Load(), int64(tx.Time)))
		if tx.HasSummary {
			trades.Add(1)
		}
	}})
	if err != nil {
		return err
	}
	defer vendor.Close()
	go func() { _ = vendor.Run(ctx) }() // until Close; a failure shows in CatchUp
	if err := market.Start(ctx); err != nil {
		return err
	}

	out := options.Out
	fmt.Fprintf(out, "An exchange trades %d made-up issues through the 09:00 opening, at %d times real speed.\n", len(day.Issues), speed)
	fmt.Fprintf(out, "It multicasts FLEX MBO on loopback: %d groups, each on lines A and B.\n", feed.GroupCount)
	fmt.Fprintf(out, "A vendor listens, and loses %.0f%% of each line. What both lose, it fetches over TCP.\n\n", 100*lossShare)
	fmt.Fprintf(out, "%8s %10s %8s %10s %10s %10s\n", "clock", "packets", "trades", "lost on A", "lost on B", "by TCP")
	showProgress := func() {
		var packets, lostA, lostB, recovered uint64
		for _, g := range vendor.Stats() {
			packets, recovered = packets+g.Packets, recovered+g.Recovered
			lostA, lostB = lostA+g.Lines[feed.LineA].Lost, lostB+g.Lines[feed.LineB].Lost
		}
		fmt.Fprintf(out, "%8.8s %10d %8d %10d %10d %10d\n", spec.Time(latest.Load()), packets, trades.Load(), lostA, lostB, recovered)
	}
	if err := watch(market, showProgress); err != nil {
		return cmp.Or(ctx.Err(), err)
	}
	if err := vendor.CatchUp(ctx); err != nil {
		return err
	}
	showProgress()
	return verdict(ctx, options, market, vendor.Books())
}

// watch calls show once a second until the exchange's clock stops.
func watch(market *server.Local, show func()) error {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-market.ClockStopped():
			return nil
		case <-market.Finished():
			return errors.New("the exchange stopped early")
		case <-ticker.C:
			show()
		}
	}
}

func verdict(ctx context.Context, options Options, market *server.Local, vendor []*book.Book) error {
	books, err := market.Books(ctx)
	if err == nil {
		err = exchange.CompareBooks(books, vendor)
	}
	if err != nil {
		return err
	}
	busiest := slices.MaxFunc(vendor, func(a, b *book.Book) int { return cmp.Compare(a.Update(), b.Update()) })
	fmt.Fprint(options.Out, "\nThe top of the vendor's book of the busiest issue:\n\n")
	if err := bookfile.WriteTop(options.Out, busiest, shownLevels); err != nil {
		return err
	}
	orders := 0
	for _, b := range books {
		orders += b.Len()
	}
	_, err = fmt.Fprintf(options.Out, "\nOK: the vendor's books equal the exchange's: %d issues, %d orders, queue order included.\n", len(books), orders)
	return err
}
