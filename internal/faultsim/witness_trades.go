package faultsim

import (
	"maps"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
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
	cancelled uint64              // the match number of a trade
	tostnet   *exchange.Operation // a trade there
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
	if op != nil && op.Action == exchange.ToSTNeTTrade {
		b.tostnet = op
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
	switch {
	case n.Event == order.Accepted, n.Event == order.Amended && t.day.IsPTS():
		if first := t.orders[n.OrderNumber]; first != nil {
			t.fail(Numbers, "order number %d was given at %v, and again at %v", n.OrderNumber, first.Time, n.Time)
		}
		t.orders[n.OrderNumber] = n
	case n.Event == order.Executed:
		this := trade{b, n.Issue, n.Price}
		if first, used := t.matches[n.MatchNumber]; used && first != this {
			t.fail(Numbers, "match number %d names a second trade at %v", n.MatchNumber, n.Time)
		}
		t.matches[n.MatchNumber] = this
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

type ownOrder struct {
	account order.Account
	id      uint64
}

// checkLoggedOff takes an acceptance on the PTS, by when the orders of a login's earlier connections must have ended.
func (t *tradeWitness) checkLoggedOff(n *order.Notice, open map[uint64]int64) {
	if !t.day.IsPTS() || int(n.Account) >= len(t.logins) {
		return
	}
	l := t.logins[n.Account]
	for _, number := range slices.Sorted(maps.Keys(open)) {
		if old := t.orders[number]; old.Account == n.Account && l.sentOn[old.ID][1] < l.sentOn[n.ID][0] {
			t.fail(Kept, "order %d of %s has outlived its connection, and still rests at %v", old.ID, l.user, n.Time)
		}
	}
}

// checkOrders follows every accepted order, through all restarts, to a notice of its end.
func (t *tradeWitness) checkOrders() {
	open, numbers := map[uint64]int64{}, map[ownOrder]uint64{}
	for _, b := range t.batches {
		for _, n := range b.notices {
			left, known := open[n.OrderNumber]
			switch n.Event {
			case order.Rejected:
				continue
			case order.Accepted:
				left, known = n.Quantity, true
				t.checkLoggedOff(&n, open)
			case order.Amended:
				if left = min(left, n.Open); t.day.IsPTS() { // which gives it a new number, and may raise it
					replaced := numbers[ownOrder{n.Account, n.PreviousID}]
					_, known = open[replaced]
					left = n.Open
					delete(open, replaced)
				}
			default:
				left -= n.Quantity
			}
			if !known || left != n.Open {
				t.fail(Kept, "an order should have %d shares open after the notice %+v", left, n)
			}
			numbers[ownOrder{n.Account, n.ID}] = n.OrderNumber
			if open[n.OrderNumber] = left; left == 0 && (!n.Dead || n.Event == order.Expired) {
				delete(open, n.OrderNumber)
			}
		}
	}
	if len(open) > 0 {
		t.fail(Kept, "the owners of orders %v never heard of their end", slices.Sorted(maps.Keys(open)))
	}
}

// execution is what a feed or a login is told of one side of a trade.
type execution struct {
	order, match uint64
	price        spec.Price
	shares       int64
}

// compareExecutions holds what someone can read to the notices that concern it, each under its number for the order.
func (t *tradeWitness) compareExecutions(who string, got []execution, concerns func(*order.Notice) (id uint64, does bool)) {
	var want []execution
	for _, b := range t.batches {
		for i := range b.notices {
			n := &b.notices[i]
			if id, does := concerns(n); does && n.Event == order.Executed {
				want = append(want, execution{id, n.MatchNumber, n.Price, n.Quantity})
			}
		}
	}
	if !slices.Equal(got, want) {
		t.fail(EndOfDay, "%s has the executions\n%v, and the matcher made\n%v", who, got, want)
	}
	t.result.Counts["executions compared"] += len(want)
}
