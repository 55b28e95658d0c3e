package bench

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
)

const (
	submitCommands = 4096
	// As in the floor, the sender waits when it is further ahead than the receiver's buffers hold.
	windowPackets = 200_000
)

type changesResult struct {
	perSecond, tcpShare, datagramsPerSend float64
}

// rig is an exchange in mid-session, a subscriber to it, and a flow to send.
type rig struct {
	exchange  *server.Local
	vendor    *subscriber.Subscriber
	generator *flow.Generator
	accounts  []exchange.Account
	commands  []order.Command
	changes   atomic.Uint64 // transactions that the subscriber has applied
}

func measureChanges(ctx context.Context, options Options) (result changesResult, err error) {
	day := exchange.NewDay(spec.TimeOf(time.Now()).Date(), issuefile.Builtin(options.Issues))
	day.Feeds.Standard = false
	start := day.Date.At(day.Market.Schedule.MorningOpen)
	r := &rig{commands: make([]order.Command, submitCommands)}
	if r.generator, err = flow.New(flow.Config{
		Market: day.Market, Issues: day.Issues, Date: day.Date, Seed: 1, PerSecond: 1e6, Start: start, RestingOrders: options.RestingOrders,
	}); err != nil {
		return result, err
	}
	if r.exchange, err = server.NewLocal(server.Options{
		Settings: config.Default(), Day: day, Start: start, Speed: 1, Until: spec.Never, Log: zerolog.Nop(),
	}, options.Dir); err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, r.exchange.Stop()) }()
	if r.vendor, err = subscriber.Join(subscriber.Config{Plan: r.exchange.Plan}, subscriber.Handler{
		Transaction: func(uint8, *book.Transaction, *book.Book) { r.changes.Add(1) },
	}); err != nil {
		return result, err
	}
	defer r.vendor.Close()
	go func() { _ = r.vendor.Run(ctx) }() // until Close; a failure shows in CatchUp
	if err := errors.Join(r.exchange.Start(ctx), r.declareAccounts(ctx)); err != nil {
		return result, err
	}
	return r.measure(ctx, options)
}

func (r *rig) declareAccounts(ctx context.Context) error {
	var err error
	stopped := r.exchange.Do(ctx, func(e *exchange.Engine) {
		r.accounts = make([]exchange.Account, flow.Participants)
		for i := 0; i < len(r.accounts) && err == nil; i++ {
			r.accounts[i], err = e.Account(exchange.Flow, flow.ParticipantName(i), flow.ParticipantName(i))
		}
	})
	return errors.Join(stopped, err)
}

func (r *rig) measure(ctx context.Context, options Options) (result changesResult, err error) {
	warmUp := 3 * options.RestingOrders / submitCommands
	if err := r.play(ctx, func() bool { warmUp--; return warmUp >= 0 }); err != nil {
		return result, err
	}
	updatesBefore, changesBefore, began := r.updates(), r.changes.Load(), time.Now()
	if err := r.play(ctx, func() bool { return time.Since(began) < options.Length }); err != nil {
		return result, err
	}
	took, changes := time.Since(began), r.changes.Load()-changesBefore

	books, err := r.exchange.Books(ctx)
	if err == nil {
		err = exchange.CompareBooks(books, r.vendor.Books())
	}
	if err != nil {
		return result, err
	}
	if published := r.updates() - updatesBefore; published != changes {
		return result, fmt.Errorf("%d changes were published, and the subscriber was handed %d", published, changes)
	}
	var packets, recovered uint64
	for _, group := range r.vendor.Stats() {
		packets, recovered = packets+group.Packets, recovered+group.Recovered
	}
	line := r.exchange.Lines().Stats(feed.LineA)
	return changesResult{float64(changes) / took.Seconds(), float64(recovered) / float64(packets), float64(line.Datagrams) / float64(line.Sends)}, nil
}

// updates adds up the feed's own count of each issue's transactions.
func (r *rig) updates() (total uint64) {
	for _, b := range r.vendor.Books() {
		total += uint64(b.Update())
	}
	return total
}

// play sends orders while more says so, and returns once the subscriber has them all.
func (r *rig) play(ctx context.Context, more func() bool) error {
	for more() {
		for i := range r.commands {
			c := &r.commands[i]
			if err := r.generator.Next(c); err != nil {
				return err
			}
			c.Account, c.Participant = r.accounts[c.Account].Number, r.accounts[c.Account].Participant
		}
		for r.backlog() > windowPackets && ctx.Err() == nil {
			time.Sleep(100 * time.Microsecond)
		}
		if err := r.exchange.Submit(ctx, r.commands); err != nil {
			return err
		}
	}
	if err := r.exchange.Drain(ctx); err != nil {
		return err
	}
	for r.backlog() > 0 && ctx.Err() == nil {
		time.Sleep(100 * time.Microsecond)
	}
	return r.vendor.CatchUp(ctx)
}

// backlog is how many packets have been stored that the subscriber has not applied.
func (r *rig) backlog() (count int64) {
	for _, group := range r.vendor.Stats() {
		count += int64(r.exchange.LastNumber(group.Group)) - int64(max(group.Next, 1)-1)
	}
	return count
}
