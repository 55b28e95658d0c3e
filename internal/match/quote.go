package match

import (
	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

func quoteSide(quote spec.Method) spec.Side {
	switch quote {
	case spec.BuySpecialQuote, spec.BuySequentialQuote:
		return spec.Buy
	case spec.SellSpecialQuote, spec.SellSequentialQuote:
		return spec.Sell
	default:
		return 0
	}
}

func (m *Matcher) showQuote(is *issue, quote spec.Method, at tick) {
	is.quote = quote
	m.setReference(is, is.grid.price(at))
	switch {
	case quote == spec.BuySequentialQuote || quote == spec.SellSequentialQuote:
		m.setTimer(is, m.now.Add(m.market.SequentialQuote))
	case at == is.grid.limit(quoteSide(quote)):
		m.setTimer(is, spec.Never)
	default:
		m.setTimer(is, m.now.Add(m.market.QuoteRenewal))
	}
}

func (m *Matcher) dropQuote(is *issue) {
	if is.quote != 0 {
		is.quote = 0
		m.setTimer(is, spec.Never)
	}
}

// betweenRenewals is where an auction may trade: within an interval, and not past a quote.
func (is *issue) betweenRenewals() span {
	allowed := is.oneInterval
	if side := quoteSide(is.quote); side == spec.Buy {
		allowed.high = is.referenceTick
	} else if side == spec.Sell {
		allowed.low = is.referenceTick
	}
	return allowed
}

// retest follows a change to the book of an issue that may be waiting for an auction.
func (m *Matcher) retest(is *issue) {
	if (is.gathering || is.quote != 0) && m.canTrade(is) {
		m.seekPrice(is, is.betweenRenewals(), quoteSide(is.quote))
	}
}

// seekPrice holds an auction if it has an allowed price, and otherwise shows
// the quote that the book calls for. A quote on the standing side stays where it is.
func (m *Matcher) seekPrice(is *issue, allowed span, standing spec.Side) {
	switch c := m.cross(is, allowed); {
	case c.valid:
		m.restart(is, c)
	case c.heavy == 0:
		m.dropQuote(is)
	case c.heavy == standing:
	case c.heavy == spec.Buy:
		is.anchorUntil = 0
		m.showQuote(is, spec.BuySpecialQuote, allowed.high)
	default:
		is.anchorUntil = 0
		m.showQuote(is, spec.SellSpecialQuote, allowed.low)
	}
}

// offerToAuction lets an IOC order into the auction that the issue waits for, if that makes it succeed.
func (m *Matcher) offerToAuction(is *issue, o *entry) {
	slot := m.store(is, o)
	c := m.cross(is, is.betweenRenewals())
	if !c.valid {
		m.tellEnded(is, o, order.Expired, order.NotImmediate)
		m.remove(is, slot)
		return
	}
	m.record(is, book.Added, o)
	m.restart(is, c)
	if m.orders.at(slot).open > 0 {
		m.end(is, slot, order.Expired, order.NotImmediate)
	}
}
