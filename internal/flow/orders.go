package flow

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// The mix of commands, in thousandths. Adds are the rest.
const (
	mixTotal  = 1000
	mixTake   = 60 // orders that trade at once, or before an auction cross the book
	mixClose  = 2  // on-close and funari orders, or on the PTS orders that die as they arrive
	mixAmend  = 80
	mixCancel = 90 // on empty books
	// mixCancelFull more are cancels on full books, where they just outnumber adds.
	mixCancelFull = 345
)

// choose sets *c to a command that suits the phase.
func (g *Generator) choose(c *order.Command) {
	for {
		d := g.dice()
		var done bool
		switch mix := d.roll(mixTotal); {
		case mix < mixTake && g.trading:
			done = g.take(c, d)
		case mix < mixTake:
			done = g.pair(c, d, &g.auctionRoom, g.crossingTerms)
		case mix < mixTake+mixClose && g.continuous:
			done = g.miss(c, d)
		case mix < mixTake+mixClose:
			done = g.pair(c, d, &g.closeRoom, closingTerms)
		case mix < mixTake+mixClose+mixAmend:
			done = g.amend(c, d)
		case (mix-mixTake-mixClose-mixAmend-mixCancel)*cap(g.resting) < mixCancelFull*len(g.resting), len(g.resting) == cap(g.resting):
			done = g.cancel(c, d)
		default:
			done = g.add(c, d)
		}
		if done {
			return
		}
	}
}

// draft picks the issue, side, size and participant of a new order.
func (g *Generator) draft(d *dice) (*sketch, restingOrder) {
	issue := g.nextIssue()
	s := &g.sketches[issue]
	return s, restingOrder{
		issue: issue, level: farOff, side: [2]spec.Side{spec.Buy, spec.Sell}[d.roll(2)],
		units: uint16(s.units(d)), participant: uint8(d.roll(Participants)),
	}
}

// newOrder gives o an ID, and sets *c to it as a day order.
func (g *Generator) newOrder(c *order.Command, o *restingOrder, price spec.Price) {
	o.id = g.nextID
	g.nextID++
	g.command(c, order.New, o)
	c.Side, c.Price, c.Quantity = o.side, price, int64(o.units)*g.sketches[o.issue].unit
}

func (g *Generator) command(c *order.Command, action order.Action, o *restingOrder) {
	*c = order.Command{}
	c.Action, c.ID, c.Issue = action, o.id, g.sketches[o.issue].code
	c.Account, c.Participant = order.Account(o.participant), order.Participant(o.participant)
}

func (g *Generator) add(c *order.Command, d dice) bool {
	s, o := g.draft(&d)
	var price spec.Price
	far := d.roll(10) == 0
	if far {
		price, far = s.farPrice(o.side, &d)
	}
	if !far {
		price = s.join(&o, s.passive(o.side, &d))
	}
	g.newOrder(c, &o, price)
	if g.continuous && d.roll(8) == 0 {
		c.Condition = spec.PostOnly
	}
	g.resting = append(g.resting, o)
	return true
}

// pickResting picks an order to cancel or amend, most often a recent one. If it
// may have been filled, the order is forgotten and there is none.
func (g *Generator) pickResting(d *dice) (*sketch, *restingOrder) {
	const recent = 512
	if len(g.resting) == 0 {
		return nil, nil
	}
	o := &g.resting[len(g.resting)-1-d.roll(min(len(g.resting), recent))]
	if d.roll(8) == 0 {
		o = g.nextInTurn()
	}
	if s := &g.sketches[o.issue]; s.untouched(o) {
		return s, o
	}
	g.forget(o)
	return nil, nil
}

func (g *Generator) forget(o *restingOrder) {
	last := len(g.resting) - 1
	*o, g.resting = g.resting[last], g.resting[:last]
}

// forgetFilled looks over a few orders in turn, so that filled ones do not count towards the target for long.
func (g *Generator) forgetFilled() {
	const few = 5
	for range min(few, len(g.resting)) {
		if o := g.nextInTurn(); !g.sketches[o.issue].untouched(o) {
			g.forget(o)
		}
	}
}

func (g *Generator) cancel(c *order.Command, d dice) bool {
	s, o := g.pickResting(&d)
	if o == nil {
		return false
	}
	g.command(c, order.Cancel, o)
	s.leave(o, o.units)
	g.forget(o)
	return true
}

func (g *Generator) amend(c *order.Command, d dice) bool {
	s, o := g.pickResting(&d)
	if o == nil {
		return false
	}
	g.command(c, order.Amend, o)
	if g.continuous && d.roll(4) == 0 {
		return s.raise(c, o)
	}
	if o.units > 1 && d.roll(2) == 0 {
		cut := uint16(1 + d.roll(int(o.units)-1))
		s.leave(o, cut)
		o.units -= cut
		c.Changes, c.Quantity = order.ChangeQuantity, int64(o.units)*s.unit
		return true
	}
	at := s.passive(o.side, &d)
	if at == int(o.level) {
		return false
	}
	s.leave(o, o.units)
	c.Changes, c.Price = order.ChangePrice, s.join(o, at)
	return true
}
