package book

import (
	"math"
	"slices"

	"github.com/kehai/kehai/spec"
)

const (
	conditionBits = 8
	maxQuantity   = math.MaxInt64 >> conditionBits
)

// queues stores a book's orders. Everything is linked by index, so that the
// garbage collector has nothing to trace. Index 0 stands for none.
type queues struct {
	ids                 idTable
	slots               []slot
	levels              []level
	buys, sells         []rung // the best last, as that is where prices come and go
	freeSlot, freeLevel uint32 // lists through slot.next and level.head
}

type slot struct {
	terms      int64 // the quantity, above the condition
	id         uint32
	level      uint32
	prev, next uint32
}

func (s *slot) quantity() int64           { return s.terms >> conditionBits }
func (s *slot) condition() spec.Condition { return spec.Condition(s.terms) }

// level has head and tail at its two ends, so that reading both fetches all of it.
type level struct {
	head, orders      uint32
	price             spec.Price
	quantity, onClose int64
	side              spec.Side
	tail              uint32
}

// rung places a level in its side's ladder.
type rung struct {
	rank  int64 // higher is better
	level uint32
}

func rankOf(side spec.Side, price spec.Price) int64 {
	switch {
	case price == spec.Market:
		return math.MaxInt64
	case side == spec.Buy:
		return int64(price) - 1 // below a market order, whatever the price
	default:
		return -int64(price)
	}
}

func (q *queues) ladder(side spec.Side) *[]rung {
	if side == spec.Buy {
		return &q.buys
	}
	return &q.sells
}

// search returns the index of the first rung that has at least this rank.
func search(ladder []rung, rank int64) int {
	low, high := 0, len(ladder)
	for low < high {
		if middle := int(uint(low+high) >> 1); ladder[middle].rank < rank {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// levelAt finds the level of a price, or opens it.
func (q *queues) levelAt(side spec.Side, price spec.Price) uint32 {
	ladder, rank := q.ladder(side), rankOf(side, price)
	at := search(*ladder, rank)
	if at < len(*ladder) && (*ladder)[at].rank == rank {
		return (*ladder)[at].level
	}
	index := q.freeLevel
	if index == 0 {
		index = extend(&q.levels)
	}
	q.freeLevel = q.levels[index].head
	q.levels[index] = level{price: price, side: side}
	*ladder = slices.Insert(*ladder, at, rung{rank, index})
	return index
}

// enqueue returns an empty slot at the end of a price's queue.
func (q *queues) enqueue(side spec.Side, price spec.Price) uint32 {
	index := q.levelAt(side, price)
	place := q.freeSlot
	if place == 0 {
		place = extend(&q.slots)
	}
	q.freeSlot = q.slots[place].next
	at := &q.levels[index]
	q.slots[place] = slot{level: index, prev: at.tail}
	if at.tail == 0 {
		at.head = place
	} else {
		q.slots[at.tail].next = place
	}
	at.tail = place
	at.orders++
	return place
}

// setTerms changes an order and its level's totals together.
func (q *queues) setTerms(place uint32, quantity int64, condition spec.Condition) {
	order := &q.slots[place]
	at := &q.levels[order.level]
	at.quantity += quantity - order.quantity()
	if order.condition() == spec.OnClose {
		at.onClose -= order.quantity()
	}
	if condition == spec.OnClose {
		at.onClose += quantity
	}
	order.terms = quantity<<conditionBits | int64(condition)
}

// dequeue frees a slot whose quantity is zero, and its level if that is then empty.
func (q *queues) dequeue(place uint32) {
	order := &q.slots[place]
	at := &q.levels[order.level]
	if order.prev == 0 {
		at.head = order.next
	} else {
		q.slots[order.prev].next = order.next
	}
	if order.next == 0 {
		at.tail = order.prev
	} else {
		q.slots[order.next].prev = order.prev
	}
	order.next, q.freeSlot = q.freeSlot, place
	if at.orders--; at.orders == 0 {
		ladder := q.ladder(at.side)
		i := search(*ladder, rankOf(at.side, at.price))
		*ladder = slices.Delete(*ladder, i, i+1)
		at.head, q.freeLevel = q.freeLevel, order.level
	}
}

// extend adds a zero element to pool and returns its index, which is never 0.
func extend[T slot | level](pool *[]T) uint32 {
	var zero T
	if len(*pool) == 0 {
		*pool = append(make([]T, 0, 8), zero)
	}
	*pool = append(*pool, zero)
	return uint32(len(*pool) - 1)
}
