package bench

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// Date is the business day of every benchmark, 2024-11-05.
const Date spec.Date = 20032

// It takes this many commands for each resting order before the flow's books level off.
const commandsPerRestingOrder = 3

// NewDay returns a day of made-up issues, with MBO as its only feed.
func NewDay(issues int) exchange.Day {
	day := exchange.NewDay(Date, issuefile.Builtin(issues))
	day.Feeds.Standard = false
	return day
}

func opening(day *exchange.Day) spec.Time { return day.Date.At(day.Market.Schedule.MorningOpen) }

func newFlow(day *exchange.Day, restingOrders int) (*flow.Generator, error) {
	return flow.New(flow.Config{
		Market: day.Market, Issues: day.Issues, Date: day.Date, Seed: 1, PerSecond: 1e6, Start: opening(day), RestingOrders: restingOrders,
	})
}

// newMatcher returns one at the opening.
func newMatcher(day *exchange.Day, sink match.Sink) (*match.Matcher, error) {
	matcher, err := match.New(match.Config{Market: day.Market, Date: day.Date, Issues: day.Issues}, sink)
	if err == nil {
		matcher.Advance(opening(day))
	}
	return matcher, err
}

// Tape is the flow from the opening on, made beforehand so that making it is not measured.
type Tape struct {
	// WarmUp is how many commands it takes to fill the books.
	WarmUp int

	issues       []rules.Issue
	commands     []packedCommand
	busiestShare float64 // of the commands, in one group
}

// packedCommand is what the flow sets of a command, in 24 bytes.
type packedCommand struct {
	price        spec.Price
	id, quantity uint32
	issue        uint16
	participant  uint8
	action       order.Action
	side         spec.Side
	condition    spec.Condition
	short        order.Short
	changes      order.Changes
}

// NewTape makes the commands that fill the books to about restingOrders, and count more.
func NewTape(ctx context.Context, day *exchange.Day, restingOrders, count int) (*Tape, error) {
	generator, err := newFlow(day, restingOrders)
	if err != nil {
		return nil, err
	}
	t := &Tape{WarmUp: commandsPerRestingOrder * restingOrders, issues: day.Issues}
	t.commands = make([]packedCommand, t.WarmUp+count)
	places := make(map[spec.IssueCode]uint16, len(day.Issues))
	for i := range day.Issues {
		places[day.Issues[i].Code] = uint16(i)
	}
	var inGroup [256]int
	var c order.Command
	record := func(from, to int) error {
		for i := from; i < to; i++ {
			if i%chunkCommands == 0 && ctx.Err() != nil {
				return ctx.Err()
			}
			if err := generator.Next(&c); err != nil {
				return err
			}
			issue := places[c.Issue]
			t.commands[i] = packedCommand{c.Price, uint32(c.ID), uint32(c.Quantity), issue, uint8(c.Participant), c.Action, c.Side, c.Condition, c.Short, c.Changes}
			if c.Time = 0; t.command(i) != c {
				return fmt.Errorf("the tape cannot hold the flow's command %+v", c)
			}
			inGroup[day.Issues[issue].Group]++
		}
		return nil
	}
	if err := record(0, t.WarmUp); err != nil {
		return nil, err
	}
	var both errgroup.Group
	var dropped int
	both.Go(func() error { return record(t.WarmUp, t.Len()) })
	both.Go(func() (err error) { dropped, err = t.shortenWarmUp(day); return err })
	if err := both.Wait(); err != nil {
		return nil, err
	}
	t.busiestShare = float64(slices.Max(inGroup[:])) / float64(len(t.commands))
	t.commands, t.WarmUp = t.commands[dropped:], t.WarmUp-dropped
	return t, nil
}

// fates is a sink that notes what became of each order, by its ID.
type fates []struct{ cancelled, traded bool }

func (fates) Transaction(int, *book.Transaction) {}

func (f fates) Notice(n *order.Notice) {
	fate := &f[n.ID]
	fate.cancelled, fate.traded = fate.cancelled || n.Event == order.Cancelled, fate.traded || n.Event == order.Executed
}

// shortenWarmUp leaves out the orders that are cancelled within it and never
// traded. They are about half of it, and the books end the same without them.
// The others move to its end, and it returns how many places that frees at the start.
func (t *Tape) shortenWarmUp(day *exchange.Day) (dropped int, err error) {
	orders := make(fates, t.WarmUp+1)
	matcher, err := newMatcher(day, orders)
	if err != nil {
		return 0, err
	}
	window := make([]order.Command, 0, match.PrefetchWindow)
	for first := 0; first < t.WarmUp; first += len(window) {
		window = window[:min(cap(window), t.WarmUp-first)]
		for i := range window {
			window[i] = t.command(first + i)
		}
		applyAll(matcher, window)
	}
	dropped = t.WarmUp
	for _, c := range slices.Backward(t.commands[:t.WarmUp]) {
		if fate := orders[c.id]; fate.traded || !fate.cancelled {
			dropped--
			t.commands[dropped] = c
		}
	}
	return dropped, nil
}

// Len returns the number of commands.
func (t *Tape) Len() int { return len(t.commands) }

func (t *Tape) command(i int) order.Command {
	p := &t.commands[i]
	return order.Command{
		ID: uint64(p.id), Price: p.price, Quantity: int64(p.quantity), Issue: t.issues[p.issue].Code,
		Account: order.Account(p.participant), Participant: order.Participant(p.participant),
		Action: p.action, Side: p.side, Condition: p.condition, Short: p.short, Changes: p.changes,
	}
}
