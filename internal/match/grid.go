package match

import (
	"fmt"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// tick numbers the prices within an issue's daily limits, from 1 to grid.top.
// A new listing has all the ticks that fit, and its limits come to lie among them.
// Market sells are at 0 and market buys at top+1, so they compare like any price.
type tick int32

// maxTicks bounds a ladder's memory. TSE's widest day has about 4,000.
// The PTS's ticks stop growing with the price, so its dearest issues have 3,125,001 if both limits are widened.
const (
	maxTicks           = 1 << 17
	maxContinuousTicks = 1 << 22
)

// span is a range of ticks, both ends included.
type span struct{ low, high tick }

// edge returns the end that side pushes towards.
func (s span) edge(side spec.Side) tick {
	if side == spec.Buy {
		return s.high
	}
	return s.low
}

// grid converts between an issue's prices and ticks.
type grid struct {
	top          tick
	lower, upper spec.Price // the daily limits
	rows         []gridRow
	limits       span // the same in ticks
}

// gridRow is a run of evenly spaced prices.
type gridRow struct {
	first, last, step   spec.Price
	firstTick, lastTick tick
}

func newGrid(market *rules.Market, listed rules.Issue) (grid, error) {
	var g grid
	g.lower, g.upper = market.Limits(listed)
	table := market.Ticks[listed.TickTable]
	if listed.NewListing {
		g.lower, g.upper = spec.Yen, table.RoundDown(rules.MaxPrice)
	}
	from, most := g.lower, tick(maxTicks)
	if market.Continuous != nil {
		most = maxContinuousTicks
	}
	for _, row := range table {
		first, last := table.RoundUp(from), min(row.UpTo, g.upper)
		if first > last {
			continue
		}
		count := (last-first)/row.Tick + 1
		if room := spec.Price(most - g.top); count > room && listed.NewListing && listed.BasePrice < first+(room-1)*row.Tick {
			count, last = room, first+(room-1)*row.Tick
			g.upper = last
		} else if count > room {
			return grid{}, fmt.Errorf("issue %s has more than %d prices between %s and %s: use wider ticks or narrower limits",
				listed.Code, most, g.lower, g.upper)
		}
		g.rows = append(g.rows, gridRow{first, first + (count-1)*row.Tick, row.Tick, g.top + 1, g.top + tick(count)})
		g.top += tick(count)
		from = last + 1
	}
	switch {
	case market.Continuous == nil:
		g.setLimits(g.lower, g.upper)
	case g.top == 0:
		return grid{}, fmt.Errorf("issue %s has no price between %s and %s: use finer ticks or wider limits", listed.Code, g.lower, g.upper)
	default:
		g.limits = span{1, g.top} // its limits are only bounds, and may lie off the grid
	}
	return g, nil
}

func (g *grid) setLimits(lower, upper spec.Price) {
	g.limits = span{g.roundUp(lower), g.roundUp(upper)}
	g.lower, g.upper = lower, g.price(g.limits.high)
}

// find returns the first tick at or above price, within the limits, and whether it is exactly price.
func (g *grid) find(price spec.Price) (t tick, exact bool) {
	for i := range g.rows {
		row := &g.rows[i]
		if price <= row.first {
			return row.firstTick, price == row.first
		}
		if price <= row.last {
			steps := (price - row.first + row.step - 1) / row.step
			return row.firstTick + tick(steps), row.first+steps*row.step == price
		}
	}
	return g.top, false
}

func (g *grid) roundUp(price spec.Price) tick {
	t, _ := g.find(price)
	return t
}

// nearest returns the tick that is nearest to price, and of two the higher.
func (g *grid) nearest(price spec.Price) tick {
	t, exact := g.find(price)
	if !exact && t > g.limits.low && price-g.price(t-1) < g.price(t)-price {
		return t - 1
	}
	return t
}

func (g *grid) price(t tick) spec.Price {
	for i := range g.rows {
		if row := &g.rows[i]; row.firstTick <= t && t <= row.lastTick {
			return row.first + spec.Price(t-row.firstTick)*row.step
		}
	}
	return spec.Market
}

func (g *grid) market(side spec.Side) tick { return span{0, g.top + 1}.edge(side) }

// limit returns the daily limit that side pushes towards.
func (g *grid) limit(side spec.Side) tick { return g.limits.edge(side) }

// around returns the ticks within distance of centre. Both ends are rounded up,
// as quotes are, but a tick wider than distance does not stop a price from falling.
func (g *grid) around(centre, distance spec.Price) span {
	low := min(g.roundUp(centre-distance), g.roundUp(centre)-1)
	return span{max(low, g.limits.low), min(g.roundUp(centre+distance), g.limits.high)}
}
