package subscriber_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// weather is what a simulated network does to the feed.
type weather struct {
	loss, duplication, tcpFailure float64
	jitter, tcpDelay              time.Duration
	resets, strays                bool
}

const stormSteps = 600 // of a millisecond

// storm plays a busy time through the weather. It returns how many packets TCP carried.
func storm(r *rig, dice *rand.Rand, w weather) (fetched int) {
	var arrivals [stormSteps + 200][]func()
	later := func(step int, most time.Duration, arrive func()) {
		step += 1 + dice.IntN(1+int(most/time.Millisecond))
		arrivals[step] = append(arrivals[step], arrive)
	}
	for step := range len(arrivals) {
		r.wait(time.Millisecond)
		for _, arrive := range arrivals[step] {
			arrive()
		}
		if step >= stormSteps {
			continue
		}
		sent := len(r.packets())
		if w.resets && dice.IntN(200) == 0 {
			r.reset()
			sent = 0
		}
		for range dice.IntN(5) {
			r.transact(1 + 8*(dice.IntN(30)/29))
		}
		for _, packet := range r.packets()[sent:] {
			for _, line := range []feed.Line{lineA, lineB} {
				for lost := dice.Float64() < w.loss; !lost; lost = dice.Float64() >= w.duplication {
					later(step, w.jitter, func() { r.raw(line, packet) })
				}
			}
			if w.strays && dice.IntN(300) == 0 {
				r.raw(lineA, stray(packet, uint8(dice.IntN(2)*100), 1_000_000+dice.Uint32N(1<<31)))
			}
		}
		for len(r.pending) > 0 {
			a := r.take()
			if dice.Float64() < w.tcpFailure {
				a.packets, a.result = a.packets[:dice.IntN(len(a.packets)+1)], subscriber.Result{Err: errOutage}
			}
			fetched += len(a.packets)
			later(step, w.tcpDelay, func() { r.give(a) })
		}
	}
	r.machine.CatchUp()
	r.settle()
	r.requireCaughtUp()
	return fetched
}

func TestEveryTransactionComesOnceWhateverTheWeather(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			dice := rand.New(rand.NewPCG(seed, 1))
			w := weather{
				loss: []float64{0, 0.02, 0.1, 0.5, 0.9}[seed%5], duplication: 0.1, jitter: time.Duration(seed%3) * 4 * time.Millisecond,
				tcpDelay: time.Duration(dice.IntN(100)) * time.Millisecond, resets: seed%2 == 0, strays: seed%4 < 2,
			}
			r := joinedRig(t, defaults)
			fetched := storm(r, dice, w)
			r.requireEverything()
			stats := r.stats()
			assert.LessOrEqual(t, fetched, int(stats.Packets), "packets fetched")
			assert.LessOrEqual(t, len(r.asked), stormSteps/10+3*len(r.epochs)+10, "requests")
			if w.loss == 0 && !w.resets && !w.strays {
				assert.Len(t, r.asked, 3, "only the catch-up's")
				assert.Zero(t, stats.Lines[lineA].Lost+stats.Lines[lineB].Lost)
			}
		})
	}
}

// requireOnceAndInOrder allows transactions to be missing, as a snapshot stands in for some.
func requireOnceAndInOrder(t *testing.T, history, delivered []string) {
	t.Helper()
	for _, tx := range delivered {
		at := slices.Index(history, tx)
		require.GreaterOrEqual(t, at, 0, "delivered twice or out of order: %s", tx)
		history = history[at+1:]
	}
}

func TestBooksEndRightThoughTCPFailsAndRoomIsShort(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := newRig(t, subscriber.Limits{MaxGap: 100, MaxHeldBytes: 10_000})
			r.trade(int(seed%3) * 50)
			storm(r, rand.New(rand.NewPCG(seed, 2)), weather{
				loss: 0.3, duplication: 0.1, tcpFailure: 0.3, resets: true, strays: true,
				jitter: 30 * time.Millisecond, tcpDelay: 60 * time.Millisecond,
			})
			r.requireSameBooks()
			requireOnceAndInOrder(t, r.history, r.delivered)
		})
	}
}

// Whatever one datagram holds, the books are right again once the feed has moved on.
func FuzzDatagram(f *testing.F) {
	for _, packet := range newExchange(1).trade(8) {
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		r := joinedRig(t, defaults)
		r.both(r.trade(5)...)
		r.raw(lineA, datagram)
		r.reset()
		r.both(r.packets()...)
		r.settle()
		r.requireSameBooks()
	})
}

// steadyFeed returns a function that gives a Machine an order and its cancel on both lines, out of order on one.
func steadyFeed(tb testing.TB) (play func(), machine *subscriber.Machine) {
	machine, err := subscriber.NewMachine([]uint8{group}, defaults, subscriber.Handler{Transaction: func(uint8, *book.Transaction, *book.Book) {}})
	require.NoError(tb, err)
	header := mbo.Header{Group: group, Issue: spec.MustIssueCode("7203")}
	var add, cancel []byte
	begin := func(packet []byte) []byte {
		header.Sequence++
		header.Update++
		return mbo.Seconds(1).Append(header.Append(packet[:0], 2))
	}
	return func() {
		add = mbo.Add{OrderID: header.Update, Side: spec.Buy, Quantity: 100, Price: spec.Yen}.Append(begin(add))
		cancel = mbo.Delete{OrderID: header.Update - 1, Side: spec.Buy}.Append(begin(cancel))
		machine.Datagram(0, group, lineA, cancel)
		machine.Datagram(0, group, lineA, add)
		machine.Datagram(0, group, lineB, add)
		machine.Datagram(0, group, lineB, cancel)
		machine.Tick(0)
	}, machine
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	play, machine := steadyFeed(t)
	assert.Zero(t, testing.AllocsPerRun(1000, play))
	assert.EqualValues(t, 2002, machine.AppendStats(nil, 0)[0].Transactions)
}

func BenchmarkTwoPacketsOnBothLines(b *testing.B) {
	play, _ := steadyFeed(b)
	b.ReportAllocs()
	for b.Loop() {
		play()
	}
}
