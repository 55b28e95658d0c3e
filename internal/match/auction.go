package match

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// crossing is the outcome of testing an auction.
type crossing struct {
	valid  bool      // the auction can be held at tick
	tick   tick      // if not valid, the end of the allowed span that heavy pushes past
	volume int64     // what could trade at tick
	heavy  spec.Side // the side with shares left over, if any
}

// cross finds the valid price that is nearest to the reference price. The valid
// prices lie next to each other, so it is the first that a walk from there meets.
// Under a quote that still stands, the walk takes no step.
func (m *Matcher) cross(is *issue, allowed span) crossing {
	if is.buys.best < is.sells.best {
		for _, l := range [...]*ladder{&is.buys, &is.sells} {
			if l.best == is.grid.market(l.side) {
				return crossing{tick: allowed.edge(l.side), heavy: l.side}
			}
		}
		return crossing{}
	}
	t, above, below := is.referenceTick, is.buysAbove, is.sellsBelow
	for {
		buys, sells := above+m.sharesAt(&is.buys, t), below+m.sharesAt(&is.sells, t)
		switch {
		case above > sells && t < allowed.high:
			t++
			above, below = above-m.sharesAt(&is.buys, t), sells
		case below > buys && t > allowed.low:
			t--
			above, below = buys, below-m.sharesAt(&is.sells, t)
		default:
			c := crossing{valid: above <= sells && below <= buys, tick: t, volume: min(buys, sells)}
			if buys > sells {
				c.heavy = spec.Buy
			} else if sells > buys {
				c.heavy = spec.Sell
			}
			return c
		}
	}
}

// restart holds the auction after which trading is continuous.
func (m *Matcher) restart(is *issue, c crossing) {
	if len(m.tx.Events) > 0 {
		m.publish(is) // MBO puts executions before additions, so the order that set this off goes first
	}
	opening := !is.opened
	m.auction(is, c)
	m.dropQuote(is)
	if is.gathering {
		is.gathering, is.simultaneous = false, is.lastOrderID
	}
	is.halt = running
	m.takeFirstPrice(is)
	if opening && is.conditional > 0 {
		for _, p := range m.inBookOrder(is, func(o *entry) bool { return o.condition == spec.OnOpen }) {
			m.end(is, p.slot, order.Expired, order.AuctionOver)
		}
	}
}

// auction executes a crossing, with the fills in MBO's order: first those of
// the side that has shares left over, then buys, then sells.
func (m *Matcher) auction(is *issue, c crossing) {
	is.opened, is.anchorUntil = true, 0
	m.trade(is, c.tick, c.volume)
	switch {
	case !c.valid && c.tick == is.grid.limit(c.heavy):
		m.allocateAtLimit(is, is.ladder(c.heavy), c)
	case !c.valid:
		m.executeByTime(is, is.ladder(c.heavy), c)
	case c.heavy == spec.Buy && c.volume > is.buysAbove:
		m.fillLevel(is, &is.buys, c.tick, c.volume-is.buysAbove)
	case c.heavy == spec.Sell && c.volume > is.sellsBelow:
		m.fillLevel(is, &is.sells, c.tick, c.volume-is.sellsBelow)
	}
	for _, l := range [...]*ladder{&is.buys, &is.sells} {
		if l.side == c.heavy && !c.valid {
			continue
		}
		t := c.tick
		if l.side == c.heavy || !l.has(t) {
			t = l.better(t)
		}
		for ; t != l.none; t = l.better(t) {
			m.fillLevel(is, l, t, m.sharesAt(l, t))
		}
	}
}

// allocateAtLimit is the heavy side of a stop allocation: its market orders and
// those at the daily limit are all simultaneous.
func (m *Matcher) allocateAtLimit(is *issue, l *ladder, c crossing) {
	r := l.newRation()
	for t := l.best; t != l.none && l.atLeast(t, c.tick); t = l.worse(t) {
		for slot := m.levelAt(l, t).head; slot != 0; slot = m.orders.at(slot).next {
			r.add(m.orders.at(slot), slot)
		}
	}
	r.rank(false)
	m.deal(is, r, c.volume)
}

// executeByTime is the heavy side of a special execution, where price gives no priority.
func (m *Matcher) executeByTime(is *issue, l *ladder, c crossing) {
	left := c.volume
	eligible := m.inTimeOrder(is, func(o *entry) bool { return o.side == l.side && l.atLeast(is.queueTick(o), c.tick) })
	for i := 0; left > 0; i++ {
		shares := min(left, int64(m.orders.at(eligible[i].slot).open))
		m.fill(is, eligible[i].slot, uint32(shares))
		left -= shares
	}
}
