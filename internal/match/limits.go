package match

import (
	"cmp"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// Limits returns the base price and daily limits in force for the issue at this
// index of Config.Issues. A new listing's limits are zero until its first trade,
// which becomes its base price; a reboot takes that back.
func (m *Matcher) Limits(issue int) (base, lower, upper spec.Price) {
	is, listed := &m.issues[issue], m.Listed(issue)
	if is.firstPrice == 0 && listed.NewListing {
		return listed.BasePrice, 0, 0
	}
	return cmp.Or(is.firstPrice, listed.BasePrice), is.grid.lower, is.grid.upper
}

// Reference returns the price of the last trade or quote of the issue at this index of Config.Issues, or else its base price.
func (m *Matcher) Reference(issue int) spec.Price { return m.issues[issue].reference }

// Closing returns what the next day inherits from the issue at this index of
// Config.Issues, for rules.Market.NextDay. It is final once the day has ended.
func (m *Matcher) Closing(issue int) rules.Closing {
	is := &m.issues[issue]
	c := rules.Closing{Date: m.date, Close: is.close, Low: is.low, High: is.high, Quote: is.finalQuote, LeftOver: is.leftOver}
	if is.triggered {
		c.ShortTrigger = is.shortTrigger
	}
	if m.continuous != nil {
		c.NightBase = m.nightBases[issue]
	}
	return c
}

// takeFirstPrice follows an auction. No order that has joined a close may be left, as the limits decide where those queue.
func (m *Matcher) takeFirstPrice(is *issue) {
	if is.firstPrice == 0 && m.listed[is.index].NewListing {
		m.setBase(is, is.lastPrice)
		m.setTriggered(is, false)
	}
}

// setBase sets what follows from the base price. firstPrice is zero unless a new listing has traded.
func (m *Matcher) setBase(is *issue, firstPrice spec.Price) {
	listed := m.Listed(int(is.index))
	is.firstPrice, is.shortTrigger = firstPrice, m.market.ShortTrigger(cmp.Or(firstPrice, listed.BasePrice))
	if firstPrice != 0 {
		is.grid.setLimits(m.market.LimitsAround(listed, firstPrice))
	} else if listed.NewListing {
		is.grid.setLimits(spec.Yen, rules.MaxPrice)
	}
	m.setRanges(is)
}
