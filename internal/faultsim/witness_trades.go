package faultsim

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// tradeWitness keeps every participant's notices by batch, and what the journal has promised of those batches.
type tradeWitness struct {
	*world
	batches      []*batch // that the journal holds, or may
	acknowledged int      // how many of them are surely in it
	synced       int      // and how many would outlast a power cut
	promised     int      // how many the next start must find

	orders  map[uint64]*order.Notice // the acceptance under each order number
	matches map[uint64]trade
}

type batch struct {
	notices   []order.Notice
	cancelled uint64 // the match number of a trade
}

type trade struct {
	batch *batch
	issue spec.IssueCode
	price spec.Price
}

func newTradeWitness(w *world) *tradeWitness {
	return &tradeWitness{world: w, orders: map[uint64]*order.Notice{}, matches: map[uint64]trade{}}
}

func (t *tradeWitness) begin(op *exchange.Operation) {
	b := &batch{}
	if op != nil && op.Action == order.CancelTrade.String() {
		b.cancelled = op.Match
	}
	t.batches = append(t.batches, b)
}

func (t *tradeWitness) notice(n *order.Notice) {
	b := t.batches[len(t.batches)-1]
	b.notices = append(b.notices, *n)
}

// acknowledge takes every batch so far as stored, and its numbers as used.
func (t *tradeWitness) acknowledge(synced bool) {
	for _, b := range t.batches[t.acknowledged:] {
		for i := range b.notices {
			t.checkNumbers(b, &b.notices[i])
		}
	}
	if t.acknowledged, t.promised = len(t.batches), len(t.batches); synced {
		t.sync()
	}
}

func (t *tradeWitness) checkNumbers(b *batch, n *order.Notice) {
	switch n.Event {
	case order.Accepted:
		if first := t.orders[n.OrderNumber]; first != nil {
			t.fail(Numbers, "order number %d was given at %v, and again at %v", n.OrderNumber, first.Time, n.Time)
		}
		t.orders[n.OrderNumber] = n
	case order.Executed:
		this := trade{b, n.Issue, n.Price}
		if first, used := t.matches[n.MatchNumber]; used && first != this {
			t.fail(Numbers, "match number %d names a second trade at %v", n.MatchNumber, n.Time)
		}
		t.matches[n.MatchNumber] = this
	default:
	}
}

func (t *tradeWitness) sync()     { t.synced = t.acknowledged }
func (t *tradeWitness) cutPower() { t.promised = t.synced }

// recovered takes how many batches a start has found, and reports whether acknowledged ones are gone.
func (t *tradeWitness) recovered(records uint64) (tailLost bool) {
	found := int(records)
	if found < t.promised || found > len(t.batches) {
		t.fail(Kept, "the journal has %d batches, where %d were promised and %d made", found, t.promised, len(t.batches))
	}
	if tailLost = found < t.acknowledged; tailLost {
		t.note("lost tail", t.acknowledged-found, "batches")
	} else if found > t.acknowledged {
		t.note("batch in doubt stands")
	}
	t.batches, t.acknowledged = t.batches[:found], min(t.acknowledged, found)
	t.acknowledge(true)
	return tailLost
}

// fills returns the buyers' side of every trade that stands, in order.
func (t *tradeWitness) fills() (fills []order.Notice) {
	for _, b := range t.batches[:t.acknowledged] {
		if b.cancelled != 0 {
			fills = slices.DeleteFunc(fills, func(n order.Notice) bool { return n.MatchNumber == b.cancelled })
		}
		for _, n := range b.notices {
			if n.Event == order.Executed && n.Side == spec.Buy {
				fills = append(fills, n)
			}
		}
	}
	return fills
}

// checkOrders follows every accepted order, through all restarts, to a notice of its end.
func (t *tradeWitness) checkOrders() {
	open := map[uint64]int64{}
	for _, b := range t.batches {
		for _, n := range b.notices {
			left, known := open[n.OrderNumber]
			switch n.Event {
			case order.Rejected:
				continue
			case order.Accepted:
				left, known = n.Quantity, true
			case order.Amended:
				left = min(left, n.Open)
			default:
				left -= n.Quantity
			}
			if !known || left != n.Open {
				t.fail(Kept, "an order should have %d shares open after the notice %+v", left, n)
			}
			if open[n.OrderNumber] = left; left == 0 {
				delete(open, n.OrderNumber)
			}
		}
	}
	if len(open) > 0 {
		t.fail(Kept, "the owners of orders %v never heard of their end", slices.Sorted(maps.Keys(open)))
	}
}

// checkOHLC sums up the trades without package eod, and compares the file's columns for the whole day.
func (t *tradeWitness) checkOHLC(files disk.FS) {
	content, err := disk.ReadFile(files, dayFile(date, dayfiles.OHLCName))
	t.must(EndOfDay, err)
	rows, fills := strings.Fields(string(content))[1:], t.fills()
	if len(rows) != len(t.day.Issues) {
		t.fail(EndOfDay, "it has %d rows for %d issues", len(rows), len(t.day.Issues))
	}
	for _, issue := range t.day.Issues {
		var prices []spec.Price
		var volume, value spec.Price
		for _, n := range fills {
			if n.Issue == issue.Code {
				prices, volume, value = append(prices, n.Price), volume+spec.Price(n.Quantity), value+n.Price*spec.Price(n.Quantity)
			}
		}
		want := fmt.Sprintf("%v,,,,,0,0,,", issue.Code)
		if volume > 0 {
			want = fmt.Sprintf("%v,%v,%v,%v,%v,%d,%v,%v,", issue.Code,
				prices[0], slices.Max(prices), slices.Min(prices), prices[len(prices)-1], int64(volume), value, (2*value+volume)/(2*volume))
		}
		if !slices.ContainsFunc(rows, func(row string) bool { return strings.HasPrefix(row, want) }) {
			t.fail(EndOfDay, "no row begins %s in\n%s", want, content)
		}
	}
	t.result.Counts["fills summed"] += len(fills)
}
