package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const (
	chunkCommands = 4096
	// The tape lasts a measurement at this rate, if it need not be longer than the most.
	tapePerSecond    = 2_500_000
	mostTapeCommands = 20_000_000
)

// setup is how a row differs from the defaults, with Standard off.
type setup struct {
	standard, unsynced, busyPoll bool
	gateway                      bool // orders go over TCP
	noGRO, noVendor              bool
}

// rig is an exchange in mid-session, a subscriber to it, and a tape to send.
type rig struct {
	setup
	run      *run
	exchange *server.Local
	network  config.Network
	vendor   *Vendor // nil with noVendor
	trader   *Trader // nil without the gateway
	sent     int     // of the tape
	chunk    int     // how many commands are sent at a time

	accounts [flow.Participants]exchange.Account
	commands []order.Command
}

// withRig fills the books of a new exchange, and has a row measure it.
func (r *run) withRig(ctx context.Context, s setup, measure func(*rig) error) (err error) {
	day := NewDay(r.Issues)
	day.Feeds.Standard = s.standard
	if r.tape == nil {
		if r.tape, err = NewTape(ctx, &day, r.RestingOrders, int(min(r.Length.Seconds()*tapePerSecond, mostTapeCommands))); err != nil {
			return err
		}
	}
	g := &rig{setup: s, run: r, chunk: chunkCommands}
	settings := g.settings()
	g.onExchangeHost(func() {
		g.exchange, err = server.NewLocal(server.Options{
			Settings: settings, Day: day, Start: opening(&day), Speed: 1, Until: spec.Never, Log: zerolog.Nop(),
		}, r.Dir)
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, g.exchange.Crash(), g.exchange.Stop()) }() // nobody would read a last checkpoint
	g.network = settings.Network
	g.network.PortOffset = g.exchange.Plan.PortOffset
	if !s.noVendor {
		if err := g.join(day.Feeds.NumberedGroups()); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, g.vendor.Close()) }()
	}
	if err := g.exchange.Start(ctx); err != nil {
		return err
	}
	if s.gateway {
		if g.trader, err = DialTrader(ctx, g.network.DialAddress(config.Orders), settings.Accounts, r.tape, 0); err != nil {
			return err
		}
		defer g.trader.Close()
	} else if err := g.declareAccounts(ctx); err != nil {
		return err
	}
	if err := g.play(ctx, r.tape.WarmUp, r.Length+patience); err != nil {
		return err
	}
	return measure(g)
}

func (g *rig) settings() config.Config {
	settings := config.Default()
	if settings.BusyPoll = g.busyPoll; g.unsynced {
		settings.Durability = config.Write
	}
	if g.run.Remote != nil {
		settings.Network = g.run.Remote.Network
	}
	for i := range settings.Accounts {
		settings.Accounts[i].Password = rand.Text()[:10] // the built-in ones are refused beyond loopback
	}
	return settings
}

func (g *rig) onExchangeHost(job func()) {
	if g.run.Remote == nil {
		job()
	} else {
		g.run.Remote.Do(job)
	}
}

func (g *rig) join(groups []uint8) (err error) {
	config := subscriber.Config{Plan: g.exchange.Plan, Groups: groups, Server: g.network.Bind, NoGRO: g.noGRO, BusyPoll: g.busyPoll}
	if g.run.Remote != nil {
		config.Interfaces = g.run.Remote.Interfaces
	}
	if g.vendor, err = JoinVendor(config); err != nil {
		return err
	}
	if warning := g.vendor.Buffer().Warning(); warning != "" {
		g.run.warn("the host's buffers narrow the window of orders in flight, which lowers the figures: " + warning)
	}
	for _, group := range groups {
		g.chunk = min(g.chunk, int(float64(g.capacity(group))/g.run.tape.busiestShare)/4+1)
	}
	return nil
}

func (g *rig) declareAccounts(ctx context.Context) error {
	var err error
	if stopped := g.exchange.Do(ctx, func(e *exchange.Engine) {
		for i := 0; i < len(g.accounts) && err == nil; i++ {
			g.accounts[i], err = e.Account(exchange.Flow, flow.ParticipantName(i), flow.ParticipantName(i))
		}
	}); stopped != nil {
		return stopped
	}
	return err
}

// play sends the tape up to end, or for as long as given, and returns once the subscriber has every change.
func (g *rig) play(ctx context.Context, end int, length time.Duration) error {
	for began := time.Now(); g.sent < end && time.Since(began) < length; {
		count := min(g.chunk, end-g.sent)
		if err := g.awaitVendor(ctx, func() bool { return g.hasRoom(count) }); err != nil {
			return err
		}
		if err := g.send(ctx, count); err != nil {
			return err
		}
	}
	drain := func() error { return g.exchange.Drain(ctx) }
	if g.gateway {
		drain = g.trader.Drain
	}
	if err := drain(); err != nil {
		return err
	}
	return g.awaitVendor(ctx, func() bool {
		return !slices.ContainsFunc(g.vendor.Stats(), func(group subscriber.GroupStats) bool { return g.backlog(&group) > 0 })
	})
}

func (g *rig) awaitVendor(ctx context.Context, done func() bool) error {
	if g.noVendor {
		return nil
	}
	return await(ctx, g.vendor.progress, func() bool { return done() || g.exchange.Failure() != nil })
}

// hasRoom reports whether every socket would hold what is on its way, and what count more commands will bring.
func (g *rig) hasRoom(count int) bool {
	coming := int(float64(g.sent+count-int(g.exchange.Answered())) * g.run.tape.busiestShare)
	return !slices.ContainsFunc(g.vendor.Stats(), func(group subscriber.GroupStats) bool {
		return g.backlog(&group)+coming > g.capacity(group.Group)
	})
}

// At least what a packet takes of a receive buffer, whose real size is twice what was granted.
const (
	mergedPacketBytes = 384 // its share of a short run
	lonePacketBytes   = 1024
	standardBytes     = 2304
)

// capacity returns how many of a group's packets surely fit a socket.
func (g *rig) capacity(group uint8) int {
	charge := mergedPacketBytes
	if !feed.IsMBOGroup(group) {
		charge = standardBytes
	} else if g.noGRO || !g.network.Offload {
		charge = lonePacketBytes
	}
	return max(2*g.vendor.Buffer().GrantedBytes/charge, 1)
}

// backlog is how many packets have been stored that the subscriber has not applied.
func (g *rig) backlog(group *subscriber.GroupStats) int {
	return int(g.exchange.LastNumber(group.Group)) - int(max(group.Next, 1)-1)
}

func (g *rig) send(ctx context.Context, count int) error {
	first := g.sent
	if g.sent += count; g.gateway {
		return g.trader.Send(count)
	}
	g.commands = slices.Grow(g.commands[:0], count)[:count]
	for i := range g.commands {
		c := &g.commands[i]
		*c = g.run.tape.command(first + i)
		c.Account, c.Participant = g.accounts[c.Account].Number, g.accounts[c.Account].Participant
	}
	return g.exchange.Submit(ctx, g.commands)
}

// checked times work, and fails unless the subscriber was handed every change and ends with the exchange's books.
func (g *rig) checked(ctx context.Context, work func() error) (changes int, took time.Duration, err error) {
	before, err := g.vendor.Tally(ctx)
	if err != nil {
		return 0, 0, err
	}
	if took, err = g.run.timed(work); err != nil {
		return 0, 0, err
	}
	after, err := g.vendor.Tally(ctx)
	if err != nil {
		return 0, 0, err
	}
	changes, tcpShare, err := after.Since(before)
	if err != nil {
		return 0, 0, err
	}
	g.run.tcpShare = max(g.run.tcpShare, tcpShare)
	return changes, took, g.compare(ctx)
}

func (g *rig) compare(ctx context.Context) error {
	books, err := g.exchange.Books(ctx)
	if err != nil {
		return err
	}
	var boards []standard.Board
	if err := g.exchange.Do(ctx, func(e *exchange.Engine) { boards = e.Boards() }); err != nil {
		return err
	}
	if !slices.Equal(boards, g.vendor.Boards()) {
		return errors.New("the subscriber's Standard boards differ from the exchange's")
	}
	for _, line := range []feed.Line{feed.LineA, feed.LineB} {
		if dropped := g.exchange.Lines().Stats(line).Dropped; dropped > 0 {
			return fmt.Errorf("%d datagrams could not be sent on line %v", dropped, line)
		}
	}
	return exchange.CompareBooks(books, g.vendor.Books())
}
