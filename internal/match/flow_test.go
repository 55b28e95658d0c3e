package match_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

const (
	yen            = spec.Yen
	date spec.Date = 20032 // 2024-11-05
)

func newMatcher(tb testing.TB, cfg match.Config, sink match.Sink) *match.Matcher {
	tb.Helper()
	m, err := match.New(cfg, sink)
	require.NoError(tb, err)
	return m
}

// output is one call of a Sink, or one event of a transaction.
type output struct {
	notice order.Notice
	event  book.Event
	head   transactionHead
}

type transactionHead struct {
	index                 int
	issue                 spec.IssueCode
	time                  spec.Time
	hasStatus, hasSummary bool
	status                spec.Status
	summary               spec.Summary
}

type recorder struct{ outputs []output }

func (r *recorder) Notice(n *order.Notice) { r.outputs = append(r.outputs, output{notice: *n}) }

func (r *recorder) Transaction(issue int, tx *book.Transaction) {
	r.outputs = append(r.outputs, output{head: transactionHead{issue, tx.Issue, tx.Time, tx.HasStatus, tx.HasSummary, tx.Status, tx.Summary}})
	for _, event := range tx.Events {
		r.outputs = append(r.outputs, output{event: event})
	}
}

// take returns what was recorded since the last call. It is good until the next output.
func (r *recorder) take() []output {
	outputs := r.outputs
	r.outputs = r.outputs[:0]
	return outputs
}

// snapshots records every issue's snapshot.
func (r *recorder) snapshots(cfg match.Config, snapshot func(int, *book.Transaction)) {
	var tx book.Transaction
	for i := range cfg.Issues {
		snapshot(i, &tx)
		r.Transaction(i, &tx)
	}
}

// randomDay makes a day of commands that visits the corners of the rules.
// Each seed has its own issues, spread of prices, and drift.
type randomDay struct {
	*rand.Rand
	cfg      match.Config
	now      spec.Time
	centres  []spec.Price
	spread   float64 // of prices around the centre, in renewal intervals
	drift    float64
	markets  int // one order in this many is a market order
	operator int // one command in this many is the operator's
	entered  uint64
	live     []order.Notice // the last word on each resting order
}

func newRandomDay(seed uint64) *randomDay {
	d := &randomDay{Rand: rand.New(rand.NewPCG(seed, 0)), now: date.At(7*time.Hour + 55*time.Minute)}
	d.cfg = match.Config{Market: rules.TSE(), Date: date, MaxRestingOrders: oneOf(d, 20, 150, 150, 300)}
	if d.IntN(8) == 0 {
		d.cfg.Market.Schedule.PreClosing = d.cfg.Market.Schedule.AfternoonClose
	}
	for _, code := range []string{"130A", "25935"} {
		issue := oneOf(d,
			rules.Issue{BasePrice: 7 * yen, TickTable: 1, Unit: 100},
			rules.Issue{BasePrice: 60 * yen, TickTable: 1, Unit: 1, ListedShares: 70},
			rules.Issue{BasePrice: 99*yen + yen/2, TickTable: 1, Unit: 100},
			rules.Issue{BasePrice: 195 * yen, TickTable: 4, Unit: 1},
			rules.Issue{BasePrice: 3_455 * yen, TickTable: 1, Unit: 100},
			rules.Issue{BasePrice: 5_001 * yen, TickTable: 1, Unit: 10})
		issue.Code, issue.ShortRestricted, issue.NewListing = spec.MustIssueCode(code), d.IntN(5) == 0, d.IntN(6) == 0
		issue.WideUpper, issue.WideLower = d.IntN(12) == 0, d.IntN(12) == 0
		issue.ListedShares = cmp.Or(issue.ListedShares, oneOf(d, 0, 100*issue.Unit))
		d.cfg.Issues, d.centres = append(d.cfg.Issues, issue), append(d.centres, issue.BasePrice)
	}
	d.spread, d.drift = oneOf(d, 0.05, 0.2, 0.6, 1.5), oneOf(d, 0, 0, 0.02, -0.02, 0.1, -0.1)
	d.markets, d.operator = oneOf(d, 4, 12, 100), oneOf(d, 60, 400, 4000)
	return d
}

func oneOf[T any](d *randomDay, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d *randomDay) over() bool { return d.now > date.At(15*time.Hour+33*time.Minute) }

func (d *randomDay) next() *order.Command {
	step := oneOf(d, 0, 0, time.Second, time.Second, time.Second, 5*time.Second, 20*time.Second, time.Minute)
	if d.now.OfDay() > 15*time.Hour+22*time.Minute {
		step /= 2
	}
	if d.cfg.Market.Schedule.PhaseAt(d.now.OfDay()) == spec.MorningEnded {
		step *= 10
	}
	d.now = d.now.Add(step)
	i := d.IntN(len(d.cfg.Issues))
	issue := d.cfg.Issues[i]
	cmd := order.Command{
		Time: d.now, Action: order.New, ID: d.entered / 2, Account: order.Account(d.entered % 2),
		Participant: order.Participant(d.IntN(5)), Issue: issue.Code, Side: oneOf(d, spec.Buy, spec.Sell),
		Price: d.price(i), Quantity: issue.Unit * oneOf[int64](d, 1, 1, 2, 3, 5, 8, 25),
		Condition: oneOf(d, 0, 0, 0, 0, 0, 0, 0, 0, spec.OnOpen, spec.OnClose, spec.Funari, spec.IOC),
	}
	if cmd.Side == spec.Sell {
		cmd.Short = oneOf(d, 0, 0, 0, 0, order.ShortSale, order.ShortExempt)
	}
	switch kind := d.IntN(10); {
	case d.IntN(d.operator) == 0:
		cmd.Action = oneOf(d, order.Halt, order.HaltNews, order.RefuseOrders, order.CancelAll, order.Tick,
			order.Resume, order.Resume, order.Resume, order.Resume, order.Resume, order.Resume)
		cmd.Issue = oneOf(d, issue.Code, spec.IssueCode{})
		if d.IntN(3) == 0 {
			cmd.Action, cmd.Issue = order.Disclose+order.Action(d.IntN(7)), issue.Code
			cmd.Quantity = issue.Unit * oneOf[int64](d, 10, 20, 21, 21)
		}
	case kind < 5 && len(d.live) > kind*kind:
		earlier := oneOf(d, d.live...)
		cmd.NewID = oneOf(d, 0, 0, 0, 0, 0, cmd.ID+1e6, earlier.ID+1)
		cmd.Action, cmd.Account, cmd.ID = oneOf(d, order.Amend, order.Cancel), earlier.Account, earlier.ID
		cmd.Changes = oneOf(d, order.ChangePrice, order.ChangeQuantity, order.Changes(d.IntN(16)))
		i = max(0, slices.IndexFunc(d.cfg.Issues, func(is rules.Issue) bool { return is.Code == earlier.Issue }))
		cmd.Price, cmd.Quantity = d.price(i), d.cfg.Issues[i].Unit*int64(1+d.IntN(3))
	default:
		d.entered++
	}
	if d.IntN(25) == 0 {
		d.spoil(&cmd)
	}
	return &cmd
}

// hear follows the notices, so that amendments and cancels mostly name live orders.
func (d *randomDay) hear(outputs []output) {
	for i := range outputs {
		if n := &outputs[i].notice; n.Event != 0 && n.Event != order.Rejected {
			d.live = slices.DeleteFunc(d.live, func(old order.Notice) bool { return old.OrderNumber == n.OrderNumber })
			if n.Open > 0 {
				d.live = append(d.live, *n)
			}
		}
	}
}

func (d *randomDay) price(i int) spec.Price {
	if d.IntN(d.markets) == 0 {
		return spec.Market
	}
	market, issue := d.cfg.Market, d.cfg.Issues[i]
	lower, upper := market.LimitsAround(issue, issue.BasePrice)
	near := func(intervals float64) spec.Price {
		return min(max(d.centres[i]+spec.Price(intervals*float64(market.Interval(d.centres[i]))), lower), upper)
	}
	d.centres[i] = near(d.drift + d.NormFloat64()*d.spread/4)
	return market.Ticks[issue.TickTable].RoundUp(near(d.NormFloat64() * d.spread))
}

func (d *randomDay) spoil(cmd *order.Command) {
	odd := oneOf[int64](d, 0, 1, -1, -2, 3, 255, 1<<31, 100<<32, math.MaxInt64, math.MinInt64)
	switch d.IntN(12) {
	case 0:
		cmd.Price = spec.Price(odd)
	case 1:
		cmd.Price++
	case 2:
		cmd.Quantity = odd
	case 3:
		cmd.Side = spec.Side(odd)
	case 4:
		cmd.Condition = spec.Condition(odd)
	case 5:
		cmd.Short = order.Short(odd)
	case 6:
		cmd.Action = order.Action(odd)
	case 7:
		cmd.Changes = order.Changes(odd)
	case 8:
		cmd.Issue = oneOf(d, spec.IssueCode{}, spec.MustIssueCode("2593"))
	case 9:
		cmd.Time, cmd.FeedID = spec.Time(min(odd, 1)), uint32(d.IntN(5000))
	case 10:
		cmd.Refusal = order.Throttled
	default:
		cmd.ID--
	}
}
