package match

import (
	"math/bits"

	"github.com/kehai/kehai/spec"
)

// level is the queue of orders at one price: a list through entry.prev and entry.next.
type level struct {
	head, tail uint32
	shares     int64
}

const pageLevels = 4

// page is a cache line of neighbouring levels. It exists only while one of them has orders.
type page [pageLevels]level

// ladder is one side of a book, indexed by tick.
type ladder struct {
	side      spec.Side
	direction tick // in which prices get better: 1 or -1
	best      tick // none if the side is empty
	none      tick // just past the worst tick, so that it crosses nothing
	occupied  []uint64
	pages     []uint32
	ration    *ration
}

func newLadder(side spec.Side, top tick) ladder {
	none := span{-1, top + 2}.edge(side.Opposite())
	return ladder{
		side: side, direction: span{-1, 1}.edge(side), best: none, none: none,
		occupied: make([]uint64, (top+1)/64+1), pages: make([]uint32, (top+1)/pageLevels+1),
	}
}

func (l *ladder) has(t tick) bool { return l.occupied[uint32(t)/64]&(1<<(uint32(t)%64)) != 0 }

// atLeast reports whether a is as good a price for this side as b.
func (l *ladder) atLeast(a, b tick) bool { return (a-b)*l.direction >= 0 }

// worse returns the next occupied tick behind t, or l.none.
func (l *ladder) worse(t tick) tick {
	if l.side == spec.Buy {
		return l.below(t)
	}
	return l.above(t)
}

// better returns the next occupied tick ahead of t, or l.none.
func (l *ladder) better(t tick) tick {
	if l.side == spec.Buy {
		return l.above(t)
	}
	return l.below(t)
}

func (l *ladder) above(t tick) tick {
	mask := ^uint64(1) << (t % 64)
	for word := int(t / 64); word < len(l.occupied); word, mask = word+1, ^uint64(0) {
		if set := l.occupied[word] & mask; set != 0 {
			return tick(word*64 + bits.TrailingZeros64(set))
		}
	}
	return l.none
}

func (l *ladder) below(t tick) tick {
	mask := uint64(1)<<(t%64) - 1
	for word := int(t / 64); word >= 0; word, mask = word-1, ^uint64(0) {
		if set := l.occupied[word] & mask; set != 0 {
			return tick(word*64 + bits.Len64(set) - 1)
		}
	}
	return l.none
}

// levelAt returns an occupied level. Any other is empty, and must not be changed.
func (m *Matcher) levelAt(l *ladder, t tick) *level {
	return &m.pages.at(l.pages[uint32(t)/pageLevels])[uint32(t)%pageLevels]
}

func (m *Matcher) sharesAt(l *ladder, t tick) int64 {
	if !l.has(t) {
		return 0
	}
	return m.levelAt(l, t).shares
}

// occupy makes sure that the level at t exists.
func (m *Matcher) occupy(l *ladder, t tick) {
	if l.has(t) {
		return
	}
	if l.pages[t/pageLevels] == 0 {
		l.pages[t/pageLevels] = m.pages.take() // a page is released with all its levels zero
	}
	l.occupied[t/64] |= 1 << (t % 64)
	if l.atLeast(t, l.best) {
		l.best = t
	}
}

// vacate forgets the level at t, which has lost its last order.
func (m *Matcher) vacate(l *ladder, t tick) {
	l.occupied[t/64] &^= 1 << (t % 64)
	if slot := &l.pages[t/pageLevels]; *m.pages.at(*slot) == (page{}) {
		m.pages.release(*slot)
		*slot = 0
	}
	if t == l.best {
		l.best = l.worse(t)
	}
}
