package match

import (
	"cmp"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// entry is a live order. A slot whose open quantity is zero holds none.
type entry struct {
	id         uint64
	issue      uint32
	firstID    uint32 // the feed ID that it was entered with
	feedID     uint32
	place      uint32 // the feed ID with which it took its place in time
	open       uint32
	filled     uint32
	prev, next uint32
	tick       tick

	account     order.Account
	participant order.Participant
	rank        uint16 // see pinRanking
	side        spec.Side
	condition   spec.Condition
	short       order.Short
	closing     bool // joined the book for the closing auction
	mark        bool // see checkpoint.mark
}

// waits reports whether o is kept off the ladder until the close.
func (o *entry) waits() bool { return o.condition == spec.OnClose && !o.closing }

// queueTick is where o trades. A funari order keeps its own tick when it becomes a market
// order, and so does an on-close order that a new listing's limits have overtaken.
func (is *issue) queueTick(o *entry) tick {
	switch {
	case !o.closing:
		return o.tick
	case o.condition == spec.Funari || o.tick == is.grid.market(o.side):
		return is.grid.market(o.side)
	case o.side == spec.Buy:
		return min(o.tick, is.grid.limits.high)
	default:
		return max(o.tick, is.grid.limits.low)
	}
}

// store puts a copy of incoming on the book, at the back of its queue.
func (m *Matcher) store(is *issue, incoming *entry) uint32 {
	slot := m.register(incoming)
	m.enqueue(is, slot)
	return slot
}

// register gives a copy of incoming a slot, by which its ID finds it.
func (m *Matcher) register(incoming *entry) uint32 {
	slot := m.orders.take()
	o := m.orders.at(slot)
	*o = *incoming
	o.mark = m.checkpoint.mark
	m.ids.add(o, slot)
	m.resting++
	if m.continuous != nil {
		m.owners.add(o.account, slot)
	}
	return slot
}

// remove takes an order off the book.
func (m *Matcher) remove(is *issue, slot uint32) {
	o := m.orders.at(slot)
	m.dequeue(is, slot)
	m.ids.remove(o, slot)
	o.open = 0
	m.orders.release(slot)
	m.resting--
	if m.continuous != nil {
		m.owners.remove(o.account, slot)
	}
}

// reduce lowers an order's open quantity by less than all of it.
func (m *Matcher) reduce(is *issue, o *entry, shares uint32) {
	m.preserve(o)
	m.count(is, o, -int64(shares))
	o.open -= shares
}

// count adds shares to every total that o is part of, and returns its queue.
func (m *Matcher) count(is *issue, o *entry, shares int64) *level {
	queue := &is.waiting
	if !o.waits() {
		t := is.queueTick(o)
		queue = m.levelAt(is.ladder(o.side), t)
		if o.side == spec.Buy && t > is.referenceTick {
			is.buysAbove += shares
		} else if o.side == spec.Sell && t < is.referenceTick {
			is.sellsBelow += shares
		}
	}
	is.shares += shares
	queue.shares += shares
	return queue
}

func (m *Matcher) enqueue(is *issue, slot uint32) {
	o := m.orders.at(slot)
	if !o.waits() {
		m.occupy(is.ladder(o.side), is.queueTick(o))
	}
	queue := m.count(is, o, int64(o.open))
	o.prev, o.next = queue.tail, 0
	if queue.tail == 0 {
		queue.head = slot
	} else {
		m.orders.at(queue.tail).next = slot
	}
	queue.tail = slot
	is.resting++
	is.conditional += hasCondition(o)
}

func (m *Matcher) dequeue(is *issue, slot uint32) {
	o := m.orders.at(slot)
	m.preserve(o)
	queue := m.count(is, o, -int64(o.open))
	if o.prev == 0 {
		queue.head = o.next
	} else {
		m.orders.at(o.prev).next = o.next
	}
	if o.next == 0 {
		queue.tail = o.prev
	} else {
		m.orders.at(o.next).prev = o.prev
	}
	if queue.head == 0 && !o.waits() {
		m.vacate(is.ladder(o.side), is.queueTick(o))
	}
	is.resting--
	is.conditional -= hasCondition(o)
}

func hasCondition(o *entry) uint32 {
	if o.condition == spec.Day {
		return 0
	}
	return 1
}

// pick is an order in a list that is sorted by key.
type pick struct {
	key  uint64
	slot uint32
}

func sortPicks(picks []pick) []pick {
	slices.SortFunc(picks, func(a, b pick) int { return cmp.Compare(a.key, b.key) })
	return picks
}

func anyOrder(*entry) bool { return true }

// inTimeOrder lists the issue's orders that are wanted, until the next such call.
func (m *Matcher) inTimeOrder(is *issue, wanted func(*entry) bool) []pick {
	return sortPicks(m.collect(is, wanted, func(o *entry) uint64 { return uint64(o.place) }))
}

// bookOrder is the key by which a snapshot lists orders.
func bookOrder(o *entry) uint64 {
	rank := o.tick
	if o.side == spec.Buy {
		rank = 4*maxContinuousTicks - o.tick
	}
	return uint64(rank)<<32 | uint64(o.place)
}

// inBookOrder is like inTimeOrder, in the order of a snapshot.
func (m *Matcher) inBookOrder(is *issue, wanted func(*entry) bool) []pick {
	picks := m.collect(is, wanted, bookOrder)
	// The ladders come in this order already, so mostly only the orders that wait for the close need a place.
	inOrder := min(1, len(picks))
	for inOrder < len(picks) && picks[inOrder-1].key < picks[inOrder].key {
		inOrder++
	}
	m.picked = append(m.picked, sortPicks(picks[inOrder:])...)
	picks, rest := m.picked[:len(picks)], m.picked[len(picks):]
	for to := len(picks) - 1; len(rest) > 0; to-- {
		if last := rest[len(rest)-1]; inOrder > 0 && picks[inOrder-1].key > last.key {
			inOrder--
			picks[to] = picks[inOrder]
		} else {
			picks[to], rest = last, rest[:len(rest)-1]
		}
	}
	return picks
}

func (m *Matcher) collect(is *issue, wanted func(*entry) bool, key func(*entry) uint64) []pick {
	m.picked = m.picked[:0]
	walk := func(queue *level) {
		for slot := queue.head; slot != 0; slot = m.orders.at(slot).next {
			if o := m.orders.at(slot); wanted(o) {
				m.picked = append(m.picked, pick{key(o), slot})
			}
		}
	}
	for _, l := range [...]*ladder{&is.sells, &is.buys} {
		for t := l.best; t != l.none; t = l.worse(t) {
			walk(m.levelAt(l, t))
		}
	}
	walk(&is.waiting)
	return m.picked
}
