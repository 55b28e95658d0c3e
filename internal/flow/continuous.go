package flow

import (
	"cmp"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// What the flow does differently on a continuous market, which has no auctions and no market orders.

// adopted returns config with its issues as the market trades them, at night if night is set.
func adopted(config Config, night bool) Config {
	issues := make([]rules.Issue, len(config.Issues))
	for i, issue := range config.Issues {
		if night {
			issue.BasePrice = cmp.Or(config.NightPrices[issue.Code], issue.BasePrice)
		}
		issues[i] = config.Market.Adopt(issue)
	}
	config.Issues = issues
	return config
}

// SetNightPrices replaces Config.NightPrices, and reports whether that was in time: before the flow had reached the day's close.
func (g *Generator) SetNightPrices(prices map[spec.IssueCode]spec.Price) bool {
	if g.night != nil {
		g.night.NightPrices = prices
	}
	return g.night != nil
}

// beginNight follows the day's close, at which every order expired. An issue with no night price goes on from its last trade.
func (g *Generator) beginNight() {
	config := adopted(*g.night, true)
	g.night, g.resting, g.issuesLeft = nil, g.resting[:0], 0
	config.References = make(map[spec.IssueCode]spec.Price, len(g.sketches))
	for i := range g.sketches {
		s := &g.sketches[i]
		config.References[s.code] = cmp.Or(config.NightPrices[s.code], s.levels[s.last].price)
	}
	var err error
	if g.sketches, g.picker, err = newSketches(config); err != nil {
		g.phase = spec.AfternoonEnded // no issue can take an order at its night price
	}
}

// miss makes an order that dies as it arrives: one that must trade and finds nothing, or a post-only one that would trade.
func (g *Generator) miss(c *order.Command, d dice) bool {
	s, o := g.draft(&d)
	condition, at := [...]spec.Condition{spec.IOC, spec.FOK, spec.PostOnly}[d.roll(3)], s.touch(o.side)
	if condition == spec.PostOnly {
		if at = s.touch(o.side.Opposite()); s.levels[at].open() == 0 {
			return false
		}
	}
	g.newOrder(c, &o, s.levels[at].price)
	c.Condition = condition
	return true
}

// raise amends o by one more unit, which sends it to the back of its queue.
func (s *sketch) raise(c *order.Command, o *restingOrder) bool {
	const mostUnits = 100
	if o.level == farOff || uint32(o.units) >= min(s.maxUnits, mostUnits) {
		return false
	}
	s.leave(o, o.units)
	o.units++
	s.join(o, int(o.level))
	c.Changes, c.Quantity = order.ChangeQuantity, int64(o.units)*s.unit
	return true
}
