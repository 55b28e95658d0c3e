package flow

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// take makes an order that trades at once: with part of the best level, or with
// all of one or several levels.
func (g *Generator) take(c *order.Command, d dice) bool {
	g.forgetFilled()
	s, o := g.draft(&d)
	s.drift(g.now, &d)
	s.opened = s.opened || g.continuous
	if s.last != s.centre && d.roll(4) == 0 { // the price leans towards the centre
		if o.side = spec.Sell; s.last < s.centre {
			o.side = spec.Buy
		}
	}
	levels := 0
	if d.roll(4) == 0 {
		levels = 1 + d.nearZero(5)
	}
	units, at, cleared := s.consume(o.side, uint32(o.units), levels)
	if units == 0 {
		return false
	}
	if !s.opened {
		for i := range s.levels {
			s.levels[i].simultaneous = s.levels[i].open() > 0
		}
	}
	g.newOrder(c, &o, s.levels[at].price)
	extra := min(uint32(o.units), s.maxUnits-units)
	// A session's first trade is an auction, in which only a limit order is sure to act as sketched.
	switch style := d.roll(8); {
	case s.opened && style < 4:
		if c.Condition = spec.IOC; cleared {
			units += extra // which also clears whatever others left at these prices
		}
	case g.continuous && style == 4:
		c.Condition = spec.FOK
	case s.opened && style == 4 && !cleared:
		c.Price = spec.Market
	case cleared && extra > 0 && len(g.resting) < cap(g.resting) && s.passThrough(o.side, at):
		o.units = uint16(extra)
		units += extra
		s.join(&o, at)
		g.resting = append(g.resting, o)
	}
	c.Quantity, s.opened = int64(units)*s.unit, true
	return true
}

// consume fills the other side's best levels, as many as asked and as are in
// reach. Asked for none, it fills up to nibble units of the best. It returns
// the units filled, the last level, and whether that level is now empty.
func (s *sketch) consume(side spec.Side, nibble uint32, levels int) (units uint32, at int, cleared bool) {
	step, most, nibbling := direction(side), s.maxUnits, levels == 0
	levels = max(levels, 1)
	low, high := max(s.centre-s.reach, 0), min(s.centre+s.reach, len(s.levels)-1)
	for i := s.touch(side) + step; levels > 0 && units < most && (step > 0 && i <= high || step < 0 && i >= low); i += step {
		l := &s.levels[i]
		if l.open() == 0 {
			continue
		}
		if nibbling && s.opened && !l.simultaneous {
			most = nibble
		}
		filled := min(l.open(), most-units)
		l.fill(filled)
		l.simultaneous = l.simultaneous && l.open() > 0
		units, at, cleared, levels = units+filled, i, l.open() == 0, levels-1
	}
	if units > 0 {
		s.last = at
		s.passThrough(side, at-step)
	}
	return units, at, cleared
}

// passThrough hands the side all levels up to one that the other side has left
// empty, unless the other would then have none.
func (s *sketch) passThrough(side spec.Side, at int) bool {
	split := s.split + at - s.touch(side)
	if split < 1 || split >= len(s.levels) {
		return false
	}
	s.split = split
	return true
}

// pair makes a buy and a sell of one size for an auction, if there is room for
// them. They are keener than all other orders, so the auction fills just those,
// near the last price, and leaves the sketch true.
func (g *Generator) pair(c *order.Command, d dice, room *int, terms func(*sketch, spec.Side, dice) (spec.Price, spec.Condition)) bool {
	if *room <= 0 {
		return false
	}
	*room -= 2
	s, o := g.draft(&d)
	for _, c := range [2]*order.Command{c, &g.answer} {
		o.side, o.participant = o.side.Opposite(), uint8(d.roll(Participants))
		price, condition := terms(s, o.side, g.dice())
		g.newOrder(c, &o, price)
		c.Condition = condition
	}
	return true
}

// crossingTerms suits an order for the coming auction.
func (g *Generator) crossingTerms(s *sketch, side spec.Side, d dice) (spec.Price, spec.Condition) {
	price := spec.Market
	if d.roll(3) == 0 {
		price = s.levels[s.passive(side.Opposite(), &d)].price
	}
	if g.phase != spec.PreClosing && d.roll(3) == 0 {
		return price, spec.OnOpen
	}
	return price, spec.Day
}

// closingTerms suits an order for the session's closing auction.
func closingTerms(s *sketch, side spec.Side, d dice) (spec.Price, spec.Condition) {
	if price, ok := s.farPrice(side, &d); ok && d.roll(4) == 0 {
		return price, spec.Funari // out of reach until it turns into a market order
	}
	return spec.Market, spec.OnClose
}
