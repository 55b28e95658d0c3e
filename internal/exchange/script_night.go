package exchange

import (
	"maps"

	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/spec"
)

// flowNight is what the flow has been told of the night's base prices.
type flowNight struct {
	generator *flow.Generator // nil unless the market has a night session
	prices    map[spec.IssueCode]spec.Price
	day       *Day // new prices replace the Engine's
}

func (c *Core) nightPrices() map[spec.IssueCode]spec.Price {
	if !c.day.hasNight() {
		return nil
	}
	prices := make(map[spec.IssueCode]spec.Price, len(c.day.Issues))
	for i := range c.day.Issues {
		prices[c.day.Issues[i].Code] = c.matcher.Closing(i).NightBase
	}
	return prices
}

// flowMissedNightPrices passes new night prices on, and reports whether the flow has begun its night without them.
func (s *Script) flowMissedNightPrices() bool {
	night := &s.night
	if night.generator == nil || night.day == s.engine.day {
		return false
	}
	before := night.prices
	night.day, night.prices = s.engine.day, s.engine.nightPrices()
	return !maps.Equal(before, night.prices) && !night.generator.SetNightPrices(night.prices)
}
