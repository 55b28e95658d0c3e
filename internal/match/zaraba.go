package match

import (
	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// arrive trades an order that is new, or has lost its priority, and rests or expires what is left.
func (m *Matcher) arrive(is *issue, o *entry) {
	o.closing = m.phase == spec.PreClosing
	zaraba := m.inZaraba(is)
	if zaraba && !o.waits() {
		m.sweep(is, o)
	}
	switch {
	case o.open == 0:
	case o.condition != spec.IOC:
		m.store(is, o)
		m.record(is, book.Added, o)
		m.retest(is)
	case !zaraba && m.canTrade(is):
		m.offerToAuction(is, o)
	default:
		m.tellEnded(is, o, order.Expired, order.NotImmediate)
	}
}

// sweep trades o against the other side, best price first, until a brake stops it.
func (m *Matcher) sweep(is *issue, o *entry) {
	own, other := is.ladder(o.side), is.ladder(o.side.Opposite())
	ownRun := is.twoInterval
	// A market order with no counterpart goes on to other.none, which is past every brake.
	for o.open > 0 && (own.atLeast(o.tick, other.best) || o.tick == is.grid.market(o.side)) {
		t, run := other.best, ownRun
		anchored := m.now < is.anchorUntil
		if anchored {
			run = span{max(run.low, is.anchorSpan.low), min(run.high, is.anchorSpan.high)}
		}
		if quote, at := is.brake(t, run); quote != 0 {
			if o.condition != spec.IOC {
				m.showQuote(is, quote, at)
			}
			return
		}
		shares := uint32(min(int64(o.open), m.levelAt(other, t).shares))
		m.tx.Summary.Aggressor = o.side
		m.trade(is, t, int64(shares))
		if !anchored {
			is.anchor, is.anchorSpan, is.anchorUntil = is.reference, is.twoInterval, m.now.Add(m.market.SequentialQuote)
			m.tx.Summary.Anchor = is.anchor
		}
		m.fillLevel(is, other, t, int64(shares))
		m.tellExecuted(is, o, shares, true)
		o.open -= shares
		o.filled += shares
	}
}

// brake returns the quote to show instead of a trade at t, if any. run is how far a run of trades may go.
func (is *issue) brake(t tick, run span) (spec.Method, tick) {
	step := is.oneInterval
	switch {
	case t > run.high && run.high <= step.high && run.high < is.grid.limits.high:
		return spec.BuySequentialQuote, run.high
	case t > step.high:
		return spec.BuySpecialQuote, step.high
	case t < run.low && run.low >= step.low && run.low > is.grid.limits.low:
		return spec.SellSequentialQuote, run.low
	case t < step.low:
		return spec.SellSpecialQuote, step.low
	default:
		return 0, 0
	}
}
