package match

import (
	"cmp"
	"math"
	"slices"

	"github.com/kehai/kehai/book/order"
)

// group is a part of the queue at one price. The parts come in this order.
type group uint8

const (
	openingGroup group = iota // simultaneous: came before the opening price, or the first after a halt
	timedGroup
	closingGroup // simultaneous: joined for the closing auction
)

func (is *issue) groupOf(o *entry) group {
	switch {
	case is.gathering:
		return openingGroup
	case o.closing:
		return closingGroup
	case o.place <= is.simultaneous:
		return openingGroup
	default:
		return timedGroup
	}
}

// fillLevel executes shares, which the level at t has, in the current trade.
func (m *Matcher) fillLevel(is *issue, l *ladder, t tick, shares int64) {
	queue := m.levelAt(l, t)
	whole := shares == queue.shares
	for shares > 0 {
		o := m.orders.at(queue.head)
		g := is.groupOf(o)
		if whole || g == timedGroup || o.next == 0 || is.groupOf(m.orders.at(o.next)) != g {
			part := min(shares, int64(o.open))
			m.fill(is, queue.head, uint32(part))
			shares -= part
			continue
		}
		if g == closingGroup || !l.ration.isFor(t) {
			m.rankGroup(is, l, t, g)
		}
		shares -= m.deal(is, l.ration, shares)
	}
}

// rankGroup makes the side's ration for group g, which heads the level at t.
func (m *Matcher) rankGroup(is *issue, l *ladder, t tick, g group) {
	r := l.newRation()
	m.addGroup(is, r, m.levelAt(l, t), g)
	r.rank(g == openingGroup)
	r.tick, r.standing = t, g == openingGroup
}

func (m *Matcher) addGroup(is *issue, r *ration, queue *level, g group) {
	for slot := queue.head; slot != 0 && is.groupOf(m.orders.at(slot)) == g; slot = m.orders.at(slot).next {
		r.add(m.orders.at(slot), slot)
	}
}

// pinRanking comes before o is changed by anything but a trade. The ranking at a price is
// that of the opening, but is worked out only when a trade needs it. So if o is
// about to alter the totals, every order of its group takes a note of its rank.
func (m *Matcher) pinRanking(is *issue, o *entry) {
	if is.gathering || o.rank != 0 || o.waits() || is.groupOf(o) != openingGroup {
		return
	}
	r := &m.ranking
	r.clear()
	m.addGroup(is, r, m.levelAt(is.ladder(o.side), o.tick), openingGroup)
	r.rank(false)
	for i, who := range r.members {
		for _, c := range r.claims[who.next:who.end] {
			ranked := m.orders.at(c.slot)
			m.preserve(ranked)
			ranked.rank = uint16(min(i+1, math.MaxUint16))
		}
	}
	is.pinned = true
}

func (m *Matcher) unpinRankings(is *issue) {
	if !is.pinned {
		return
	}
	for _, p := range m.collect(is, func(o *entry) bool { return o.rank != 0 }, func(*entry) uint64 { return 0 }) {
		o := m.orders.at(p.slot)
		m.preserve(o)
		o.rank = 0
	}
	is.pinned = false
}

// ration shares trades among simultaneous orders. A side needs only one: a
// price is not reached until every simultaneous order at a better one is gone.
type ration struct {
	standing bool // the ranking and the turn carry on into later trades at tick
	tick     tick
	claims   []claim // by participant, then time
	members  []member
	// turns is a ring of the members that may still have orders, from the one whose turn it is.
	turns        []int
	front, count int
	served       []int // the members that have a part in this trade
}

// claim is an order as it was when ranked. Cancels leave claims behind, to be skipped when met.
type claim struct {
	slot, place uint32
	open        uint32
	dealt       uint32 // shares, in this trade
	participant order.Participant
	rank        uint16
	closing     bool
}

// member is a participant, whose claims are claims[next:end].
type member struct {
	participant order.Participant
	rank        uint16
	firstPlace  uint32
	total       int64
	next, end   int
	served      bool
	servedFrom  int
}

func (r *ration) isFor(t tick) bool { return r != nil && r.standing && r.tick == t }

func (r *ration) clear() {
	if r != nil {
		*r = ration{claims: r.claims[:0], members: r.members[:0], turns: r.turns[:0], served: r.served[:0]}
	}
}

func (l *ladder) newRation() *ration {
	if l.ration == nil {
		l.ration = new(ration)
	}
	l.ration.clear()
	return l.ration
}

func (r *ration) add(o *entry, slot uint32) {
	r.claims = append(r.claims, claim{
		slot: slot, place: o.place, open: o.open, participant: o.participant, rank: o.rank, closing: o.closing,
	})
}

// rank puts the participants in turn: the largest total first, then the one who ordered first.
// With pinned, ranks that the orders have noted go before that.
func (r *ration) rank(pinned bool) {
	slices.SortFunc(r.claims, func(a, b claim) int {
		return cmp.Or(cmp.Compare(a.participant, b.participant), cmp.Compare(a.place, b.place))
	})
	for i, c := range r.claims {
		if i == 0 || c.participant != r.claims[i-1].participant {
			r.turns = append(r.turns, len(r.members))
			r.members = append(r.members, member{participant: c.participant, firstPlace: c.place, next: i})
		}
		last := &r.members[len(r.members)-1]
		last.total += int64(c.open)
		last.end = i + 1
		if pinned {
			last.rank = c.rank
		}
	}
	slices.SortFunc(r.members, func(a, b member) int {
		return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(b.total, a.total), cmp.Compare(a.firstPlace, b.firstPlace))
	})
	r.count = len(r.members)
}

// inTurn returns the index of the member that is n turns away.
func (r *ration) inTurn(n int) *int { return &r.turns[(r.front+n)%len(r.turns)] }

// deal fills up to shares, as if one unit went to each participant in turn, and
// returns how many it filled. It deals all the whole rounds that are left at
// once, and again with what those who ran out could not take. Each pass about
// halves the units or the members, so the size of the trade hardly matters.
func (m *Matcher) deal(is *issue, r *ration, shares int64) int64 {
	unit, left := int64(is.unit), shares
	for left > 0 && r.count > 0 {
		portion := max(1, left/unit/int64(r.count)) * unit
		for n := r.count; n > 0 && left > 0; n-- {
			index := *r.inTurn(0)
			r.front, r.count = (r.front+1)%len(r.turns), r.count-1
			got := m.serve(is, r, index, portion)
			left -= got
			if got == portion {
				*r.inTurn(r.count) = index
				r.count++
			}
		}
	}
	for _, index := range r.served {
		who := &r.members[index]
		for i := who.servedFrom; i < min(who.next+1, who.end); i++ {
			if c := &r.claims[i]; c.dealt > 0 {
				m.fill(is, c.slot, c.dealt)
				c.dealt = 0
			}
		}
		who.served = false
	}
	r.served = r.served[:0]
	return shares - left
}

// serve sets up to shares aside for a member's orders, oldest first, and returns how many.
func (m *Matcher) serve(is *issue, r *ration, index int, shares int64) (got int64) {
	who := &r.members[index]
	if !who.served {
		who.served, who.servedFrom = true, who.next
		r.served = append(r.served, index)
	}
	for ; who.next < who.end; who.next++ {
		c := &r.claims[who.next]
		o := m.orders.at(c.slot)
		if o.issue != is.index || o.place != c.place || o.closing != c.closing {
			continue
		}
		part := min(shares-got, int64(o.open-c.dealt))
		c.dealt += uint32(part)
		if got += part; got == shares {
			break
		}
	}
	return got
}
