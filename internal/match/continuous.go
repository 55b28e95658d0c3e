package match

import (
	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// This file and the others named continuous_* are the matcher of a market with
// rules.Continuous, which docs/pts.md describes. It shares the books, halts,
// reports and checkpoints. Its issues never gather orders or show a quote.

// arrival is an order that is new or amended, with the terms that count only at that moment.
type arrival struct {
	entry
	least     uint32 // it trades so many shares at once, or none
	selfTrade order.SelfTrade
}

func isImmediate(condition spec.Condition) bool {
	return condition == spec.IOC || condition == spec.FOK
}

func newArrival(o entry, cmd *order.Command) arrival {
	a := arrival{o, min(cmd.MinQuantity, o.open), cmd.SelfTrade}
	if o.condition == spec.FOK {
		a.least = o.open
	}
	return a
}

func (is *issue) crosses(o *entry) bool {
	return is.ladder(o.side).atLeast(o.tick, is.ladder(o.side.Opposite()).best)
}

// deadReason says why a will expire without touching any other order, if it will.
func (m *Matcher) deadReason(is *issue, a *arrival) order.Reason {
	switch {
	case a.open == 0:
		return order.NothingLeft
	case a.condition == spec.PostOnly && is.crosses(&a.entry):
		return order.WouldTrade
	case isImmediate(a.condition) && (!is.crosses(&a.entry) || !m.findsLeast(is, a)):
		return order.NotImmediate
	default:
		return 0
	}
}

// findsLeast reports whether take would trade a's least quantity.
func (m *Matcher) findsLeast(is *issue, a *arrival) bool {
	own, other, missing := is.ladder(a.side), is.ladder(a.side.Opposite()), int64(a.least)
	for t := other.best; missing > 0 && own.atLeast(a.tick, t); t = other.worse(t) {
		queue := m.levelAt(other, t)
		if a.selfTrade == 0 {
			missing -= queue.shares
			continue
		}
		for slot := queue.head; missing > 0 && slot != 0; slot = m.orders.at(slot).next {
			if resting := m.orders.at(slot); resting.participant != a.participant {
				missing -= int64(resting.open)
			} else if a.selfTrade != order.CancelResting {
				return false
			}
		}
	}
	return missing <= 0
}

// admit answers a command with n, and then trades, rests or expires its order.
func (m *Matcher) admit(is *issue, a *arrival, n *order.Notice) {
	dead := m.deadReason(is, a)
	n.Dead = dead != 0
	m.sink.Notice(n)
	if dead != 0 {
		n = m.draft(is, order.Expired, &a.entry)
		n.Open, n.Reason, n.Dead = 0, dead, true
		m.sink.Notice(n)
		return
	}
	deleted := m.take(is, a)
	switch {
	case a.open == 0:
	case isImmediate(a.condition):
		m.tellEnded(is, &a.entry, order.Expired, order.NotImmediate)
	default:
		if deleted {
			m.publish(is) // one order's deletion and another's addition would look like an amendment
		}
		a.condition = spec.Day
		m.store(is, &a.entry)
		m.record(is, book.Added, &a.entry)
	}
}

// take trades a against the other side, and reports whether it also deleted an order there.
func (m *Matcher) take(is *issue, a *arrival) (deleted bool) {
	other := is.ladder(a.side.Opposite())
	for a.open > 0 && is.crosses(&a.entry) {
		slot := m.levelAt(other, other.best).head
		resting := m.orders.at(slot)
		shares := min(a.open, resting.open)
		if a.selfTrade != 0 && resting.participant == a.participant {
			m.preventTrade(is, a, slot, shares)
			deleted = deleted || a.selfTrade != order.CancelIncoming
			continue
		}
		m.tx.Summary.Aggressor, is.halt = a.side, running
		m.trade(is, other.best, int64(shares))
		m.fill(is, slot, shares)
		m.tellExecuted(is, &a.entry, shares, true)
		a.open -= shares
		a.filled += shares
	}
	return deleted
}

// preventTrade ends a, or its participant's resting order in slot, or both.
func (m *Matcher) preventTrade(is *issue, a *arrival, slot, shares uint32) {
	resting := m.orders.at(slot)
	price := is.grid.price(resting.tick)
	tell := func(o *entry, aggressor bool) {
		n := m.draft(is, order.Invalidated, o)
		n.Open, n.Reason, n.Prevented, n.Price, n.Aggressor = 0, order.OwnOrder, int64(shares), price, aggressor
		m.sink.Notice(n)
		m.tx.Summary.Invalidated += int64(o.open)
	}
	if a.selfTrade != order.CancelIncoming {
		m.record(is, book.Deleted, resting)
		tell(resting, false)
		m.remove(is, slot)
	}
	if a.selfTrade != order.CancelResting {
		tell(&a.entry, true)
		a.open = 0
	}
}
