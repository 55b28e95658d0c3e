package flow

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

const (
	// Between its cues an issue has small talk: so many orders at most, of so many units.
	mostSmallOrders, mostSmallUnits = 24, 5
	// An imbalance of more than this outlasts all small talk and the orders for the closes.
	overwhelmingUnits = (mostSmallOrders + 4) * mostSmallUnits
)

// scene is one featured issue.
type scene struct {
	*stage
	random             rand.PCG
	code               spec.IssueCode
	unit               int64
	maxUnits           int64
	ticks              rules.TickTable
	base, lower, upper spec.Price
	centre             spec.Price // what its traders think that it is worth

	cues     []cue // soonest first
	nextBeat spec.Time
	live     []liveOrder // oldest first
	small    []uint64    // the IDs of those that are small talk
}

type liveOrder struct {
	id      uint64
	account order.Account
	side    spec.Side
	price   spec.Price
	open    int64 // shares
}

func newScene(st *stage, issue rules.Issue, seed uint64, role int) *scene {
	s := &scene{
		stage: st, random: *rand.NewPCG(seed, uint64(role)+1), code: issue.Code, unit: issue.Unit,
		maxUnits: int64(maxUnits(st.market, issue)), ticks: st.market.Ticks[issue.TickTable], base: issue.BasePrice,
	}
	s.lower, s.upper = st.market.Limits(issue)
	s.lower = s.ticks.RoundUp(s.lower)
	s.centre = s.clamp(s.ticks.RoundDown(s.base))
	s.nextBeat = s.accepted(s.accepted(0).Add(s.within(2 * s.meanBeat)))
	return s
}

func (s *scene) roll(n int) int {
	d := dice(s.random.Uint64())
	return d.roll(n)
}

func (s *scene) within(most time.Duration) time.Duration {
	return time.Duration(s.roll(int(most/time.Microsecond))) * time.Microsecond
}

func (s *scene) nextTime() spec.Time {
	if len(s.cues) == 0 {
		return s.nextBeat
	}
	return min(s.nextBeat, s.cues[0].at)
}

func (s *scene) act() {
	if len(s.cues) > 0 && s.cues[0].at <= s.nextBeat {
		s.cues[0].act()
		s.cues = s.cues[1:]
		return
	}
	s.talk()
	s.nextBeat = s.accepted(s.nextBeat.Add(s.within(2 * s.meanBeat)))
}

func (s *scene) follow(n *order.Notice) {
	at := slices.IndexFunc(s.live, func(o liveOrder) bool { return o.id == n.ID })
	switch {
	case n.Event == order.Accepted:
		s.live = append(s.live, liveOrder{n.ID, n.Account, n.Side, n.Price, n.Open})
	case n.Open > 0:
		s.live[at].open = n.Open
	default:
		s.live = slices.DeleteFunc(s.live, func(o liveOrder) bool { return o.id == n.ID })
		s.small = slices.DeleteFunc(s.small, func(id uint64) bool { return id == n.ID })
	}
}

func (s *scene) clamp(price spec.Price) spec.Price { return min(max(price, s.lower), s.upper) }

// keener returns the price on the grid that is up to so much keener for the side, within the limits.
func (s *scene) keener(price spec.Price, side spec.Side, by spec.Price) spec.Price {
	if side == spec.Buy {
		return s.clamp(s.ticks.RoundDown(price + by))
	}
	return s.clamp(s.ticks.RoundUp(price - by))
}

// away returns the price so many renewal intervals in the side's direction.
func (s *scene) away(price spec.Price, side spec.Side, intervals int) spec.Price {
	for range intervals {
		price = s.keener(price, side, s.market.Interval(price))
	}
	return price
}

// reach is how far small talk strays from the centre. No two of its prices are more than an interval apart.
func (s *scene) reach() spec.Price { return s.market.Interval(s.away(s.centre, spec.Sell, 1)) / 2 }

// enter sends so many units as one order, or as several if the issue's listed shares are few.
func (s *scene) enter(c order.Command, units int64) {
	c.Action, c.Issue = order.New, s.code
	c.Account = order.Account(s.roll(Participants))
	c.Participant = order.Participant(c.Account)
	for ; units > 0; units -= s.maxUnits {
		c.ID, c.Quantity = s.plain.nextID, min(units, s.maxUnits)*s.unit
		s.plain.nextID++
		s.send(c)
	}
}

// crowd sends so many units or a few more, from several participants.
func (s *scene) crowd(side spec.Side, price spec.Price, units int64) {
	for units > 0 {
		part := int64(5 + s.roll(45))
		s.enter(order.Command{Side: side, Price: price}, part)
		units -= part
	}
}

func (s *scene) operate(action order.Action) { s.send(order.Command{Action: action, Issue: s.code}) }

// talk sends or cancels a small order near the centre. Its short sales take no heed of the restriction.
func (s *scene) talk() {
	if len(s.small) == mostSmallOrders {
		o := s.live[slices.IndexFunc(s.live, func(o liveOrder) bool { return o.id == s.small[0] })]
		s.send(order.Command{Action: order.Cancel, Issue: s.code, ID: o.id, Account: o.account, Participant: order.Participant(o.account)})
		return
	}
	c := order.Command{Side: [...]spec.Side{spec.Buy, spec.Sell}[s.roll(2)]}
	towards := c.Side.Opposite()
	if s.roll(3) == 0 {
		towards = c.Side
	}
	c.Price = s.keener(s.centre, towards, s.reach()*spec.Price(s.roll(9))/8)
	if c.Side == spec.Sell {
		c.Short = [8]order.Short{order.ShortSale, order.ShortSale, order.ShortExempt}[s.roll(8)]
	}
	s.small = append(s.small, s.plain.nextID)
	s.enter(c, min(int64(1+s.roll(mostSmallUnits)), s.maxUnits))
}

// unitsAgainst returns what a side's order at a price could trade with.
func (s *scene) unitsAgainst(side spec.Side, price spec.Price) (units int64) {
	for _, o := range s.live {
		if o.side != side && (o.price == spec.Market || (price-o.price)*spec.Price(direction(side)) >= 0) {
			units += o.open / s.unit
		}
	}
	return units
}

// press sends market orders that only those waiting at the target can fill, so that a special quote walks there.
func (s *scene) press(side spec.Side, target spec.Price) {
	s.crowd(side, spec.Market, s.unitsAgainst(side, target)+overwhelmingUnits)
	s.crowd(side.Opposite(), target, s.unitsAgainst(side.Opposite(), target)+overwhelmingUnits)
	s.centre = target
}

// lockUp sends market buys that nobody fills, so that a special quote walks to the limit and stays.
func (s *scene) lockUp() {
	s.crowd(spec.Buy, spec.Market, s.unitsAgainst(spec.Buy, s.upper)+3*overwhelmingUnits)
	s.centre = s.upper
}

// sweep lays a ladder of orders over three intervals and takes it at one go, which a sequential trade quote interrupts.
func (s *scene) sweep(side spec.Side) {
	const mostRungs = 32
	end := s.away(s.centre, side, 3)
	step := max(s.reach(), (max(s.centre, end)-min(s.centre, end))/mostRungs, 1)
	for price := s.centre; price != end; {
		if side == spec.Buy {
			price = min(s.ticks.RoundUp(price+step), end)
		} else {
			price = max(s.ticks.RoundDown(price-step), end)
		}
		s.enter(order.Command{Side: side.Opposite(), Price: price}, int64(1+s.roll(mostSmallUnits)))
	}
	s.enter(order.Command{Side: side, Price: end}, s.unitsAgainst(side, end))
	s.centre = end
}

// orderForTheClose sends on each side a funari order that is out of reach until then, and an on-close order to meet it.
func (s *scene) orderForTheClose() {
	for _, side := range [...]spec.Side{spec.Buy, spec.Sell} {
		units := int64(1 + s.roll(mostSmallUnits))
		s.enter(order.Command{Side: side, Price: s.away(s.centre, side.Opposite(), 2), Condition: spec.Funari}, units)
		s.enter(order.Command{Side: side.Opposite(), Price: spec.Market, Condition: spec.OnClose}, units)
	}
}
