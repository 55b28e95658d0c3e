package match_test

import (
	"math/rand/v2"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// steadyMarket keeps a fixed number of orders resting, on a few busy issues
// and a long tail. A cancel is as likely to name an old order as a new one.
type steadyMarket struct {
	cfg      match.Config
	m        *match.Matcher
	dice     rand.PCG
	batch    []order.Command
	prefetch bool
	orders   int
	events   [order.Invalidated + 1]int
}

func (*steadyMarket) Transaction(int, *book.Transaction) {}

func (s *steadyMarket) Notice(n *order.Notice) {
	s.events[n.Event]++
}

func newSteadyMarket(tb testing.TB, issues, orders int) *steadyMarket {
	tb.Helper()
	s := &steadyMarket{cfg: match.Config{Market: rules.TSE(), Date: date}, orders: orders, prefetch: true}
	for i := range issues {
		code := spec.MustIssueCode(strconv.Itoa(1000 + i))
		s.cfg.Issues = append(s.cfg.Issues, rules.Issue{Code: code, BasePrice: 2000 * yen, TickTable: 1, Unit: 100})
	}
	s.m = newMatcher(tb, s.cfg, s)
	s.m.Advance(date.At(9 * time.Hour))
	for id := 1; id <= orders; id++ {
		s.enter(uint64(id), spec.Day)
	}
	return s
}

// send applies commands a batch at a time.
func (s *steadyMarket) send(cmd order.Command) {
	if s.batch = append(s.batch, cmd); len(s.batch) < match.PrefetchWindow {
		return
	}
	if s.prefetch {
		s.m.Prefetch(s.batch)
	}
	for i := range s.batch {
		s.m.Apply(&s.batch[i])
	}
	s.batch = s.batch[:0]
}

// enter sends an order up to 64 ticks from the middle, mostly near it. An IOC order takes from the other side.
func (s *steadyMarket) enter(id uint64, condition spec.Condition) {
	r := s.dice.Uint64()
	busy, away, units := r&0xFFFF, spec.Price(1+(r>>16&63)*(r>>22&63)/63), int64(1+r>>29&7)
	if condition == spec.IOC {
		away, units = -10, 1
	}
	side := spec.Sell
	if r>>28&1 == 0 {
		side, away = spec.Buy, -away
	}
	s.send(order.Command{
		Action: order.New, ID: id, Issue: s.cfg.Issues[busy*busy*busy>>16*uint64(len(s.cfg.Issues))>>32].Code,
		Side: side, Price: (2000 + away) * yen, Quantity: units * 100, Condition: condition,
		Participant: order.Participant(r >> 32 & 31),
	})
}

// run sends pairs of commands: mostly a cancel and a new order, sometimes an amendment and a trade.
func (s *steadyMarket) run(pairs int) {
	for range pairs {
		r := s.dice.Uint64()
		id := 1 + r>>32*uint64(s.orders)>>32
		if r&15 == 0 {
			s.send(order.Command{Action: order.Amend, ID: id, Changes: order.ChangeQuantity, Quantity: 100})
			s.enter(0, spec.IOC)
		} else {
			s.send(order.Command{Action: order.Cancel, ID: id})
			s.enter(id, spec.Day)
		}
	}
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	s := newSteadyMarket(t, 10, 1000)
	s.run(200_000)
	before := s.events
	assert.Zero(t, testing.AllocsPerRun(1, func() { s.run(20_000) }))
	for _, event := range []order.Event{order.Accepted, order.Amended, order.Cancelled, order.Executed} {
		assert.Greater(t, s.events[event], before[event]+1000, event)
	}
}

func heapBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func BenchmarkMillionResting(b *testing.B) {
	empty := newSteadyMarket(b, 4400, 0)
	bookless := heapBytes()
	s := newSteadyMarket(b, 4400, 1_000_000)
	bytesPerOrder := (heapBytes() - 2*bookless) / float64(s.m.Resting())
	runtime.KeepAlive(empty)
	s.run(500_000)

	for _, s.prefetch = range []bool{false, true} {
		b.Run("prefetch-"+strconv.FormatBool(s.prefetch), func(b *testing.B) {
			b.ReportAllocs()
			s.run(b.N)
			b.ReportMetric(2*float64(b.N)/b.Elapsed().Seconds(), "commands/s")
			b.ReportMetric(float64(s.m.Resting()), "resting")
			b.ReportMetric(bytesPerOrder, "B/order")
		})
	}
	b.Run("checkpoint-step-of-4096", func(b *testing.B) {
		for b.Loop() {
			if _, done := s.m.ContinueCheckpoint(4096); done {
				s.m.BeginCheckpoint()
			}
		}
	})
	b.Run("restore", func(b *testing.B) {
		state := checkpointOf(s.m)
		for b.Loop() {
			_, err := match.Restore(s.cfg, s, state)
			require.NoError(b, err)
		}
	})
}

// Every order under a quote tests the auction again, which must not cost more on a deeper book.
func BenchmarkUnderQuote(b *testing.B) {
	for _, depth := range []int{1000, 1_000_000} {
		b.Run(strconv.Itoa(depth), func(b *testing.B) {
			s := newSteadyMarket(b, 1, depth)
			pressure := order.Command{Action: order.New, Issue: s.cfg.Issues[0].Code, Side: spec.Buy, Price: spec.Market, Quantity: 2e9}
			s.m.Apply(&pressure)
			add, cancel := pressure, order.Command{Action: order.Cancel, Account: 1}
			add.Account, add.Side, add.Price, add.Quantity = 1, spec.Sell, 1990*yen, 100
			for b.Loop() {
				s.m.Apply(&add)
				s.m.Apply(&cancel)
			}
		})
	}
}

// An auction shares half of what 100 participants bid. It must not cost more for more units.
func BenchmarkAllocation(b *testing.B) {
	const participants = 100
	for _, units := range []int64{10, 10_000, 10_000_000} {
		b.Run(strconv.FormatInt(units, 10), func(b *testing.B) {
			cfg := oneIssue()
			m := newMatcher(b, cfg, &steadyMarket{})
			m.Advance(date.At(9 * time.Hour))
			for b.Loop() {
				m.Apply(&order.Command{Action: order.Halt})
				cmd := order.Command{Action: order.New, Issue: cfg.Issues[0].Code, Side: spec.Sell, Price: 500 * yen, Quantity: units * participants}
				m.Apply(&cmd)
				for i := range int64(participants) {
					cmd.ID, cmd.Participant, cmd.Side, cmd.Quantity = uint64(i+1), order.Participant(i), spec.Buy, units*(i+1)/25+1
					m.Apply(&cmd)
				}
				m.Apply(&order.Command{Action: order.Resume})
				m.Apply(&order.Command{Action: order.CancelAll})
			}
		})
	}
}
