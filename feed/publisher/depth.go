package publisher

import (
	"math"
	"slices"
	"sort"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
)

// rank is a buy's price, or a sell's negated: on either side, higher is better.
type rank int64

func (r rank) price() spec.Price { return spec.Price(max(r, -r)) }

// marketRank is that of market orders.
const marketRank rank = math.MaxInt64

func rankOf(side spec.Side, price spec.Price) rank {
	switch {
	case price == spec.Market:
		return marketRank
	case side == spec.Sell:
		return rank(-price)
	default:
		return rank(price)
	}
}

type rung struct {
	rank   rank
	shares int64
}

// ladder is the shares at each price of one side.
type ladder struct {
	rungs  []rung // the best last, where most changes are
	limit  int64  // the shares of all rungs
	market int64
}

func (l *ladder) add(r rank, shares int64) {
	if r == marketRank {
		l.market += shares
		return
	}
	l.limit += shares
	i := l.place(r)
	if i == len(l.rungs) || l.rungs[i].rank != r {
		l.rungs = slices.Insert(l.rungs, i, rung{r, shares})
	} else if l.rungs[i].shares += shares; l.rungs[i].shares == 0 {
		l.rungs = slices.Delete(l.rungs, i, i+1)
	}
}

// place returns how many rungs are worse than r. It looks first among the best, which the board keeps in the cache.
func (l *ladder) place(r rank) int {
	const nearRungs = 32
	i := len(l.rungs)
	for far := max(i-nearRungs, 0); i > far; i-- {
		if l.rungs[i-1].rank < r {
			return i
		}
	}
	return sort.Search(i, func(i int) bool { return l.rungs[i].rank >= r })
}

// from returns how many rungs are worse than r, and the shares of all other orders.
func (l *ladder) from(r rank) (worse int, shares int64) {
	worse, shares = len(l.rungs), l.market
	for ; worse > 0 && l.rungs[worse-1].rank >= r; worse-- {
		shares += l.rungs[worse-1].shares
	}
	return worse, shares
}

func (l *ladder) best() (r rank, found bool) {
	if l.market > 0 || len(l.rungs) == 0 {
		return marketRank, l.market > 0
	}
	return l.rungs[len(l.rungs)-1].rank, true
}

// depth is one side of an issue's book, without its single orders.
type depth struct {
	ladder  // what the board shows
	onClose ladder
	funari  ladder // at their limits
}

// apply counts an event. closing says whether the closing auction's orders have joined the board.
func (d *depth) apply(e *book.Event, closing bool) {
	r, shares := rankOf(e.Side, e.Price), e.Quantity
	if e.Kind != book.Added {
		shares = -shares
	}
	switch e.Condition {
	case spec.OnClose:
		if d.onClose.add(r, shares); !closing {
			return
		}
	case spec.Funari:
		if d.funari.add(r, shares); closing {
			r = marketRank
		}
	}
	d.add(r, shares)
}

// joinClose brings on-close orders onto the board and makes funari orders market
// orders, if sign is 1. If it is -1 it undoes that.
func (d *depth) joinClose(sign int64) {
	d.market += sign * (d.onClose.market + d.funari.limit)
	for _, at := range d.onClose.rungs {
		d.add(at.rank, sign*at.shares)
	}
	for _, at := range d.funari.rungs {
		d.add(at.rank, -sign*at.shares)
	}
}

// crossingPrice returns the price nearest to centre at which an auction would
// fill every order that is priced better. Where market orders cannot all be
// filled, it is the furthest price with an order. It is zero if nothing crosses.
func crossingPrice(asks, bids *ladder, centre spec.Price) spec.Price {
	ask, hasAsk := asks.best()
	bid, hasBid := bids.best()
	if !hasAsk || !hasBid || bid < -ask {
		return 0
	}
	if higher := push(bids, asks, rank(centre)).price(); higher != centre {
		return higher
	}
	return push(asks, bids, rank(-centre)).price()
}

// push raises r, a rank of heavy's, until light can fill all that heavy has above it.
func push(heavy, light *ladder, r rank) rank {
	h, above := heavy.from(r + 1)
	l, offered := light.from(-r)
	for above > offered && (h < len(heavy.rungs) || l > 0) {
		if r = marketRank; h < len(heavy.rungs) {
			r = heavy.rungs[h].rank
		}
		if l > 0 && -light.rungs[l-1].rank <= r {
			l--
			r, offered = -light.rungs[l].rank, offered+light.rungs[l].shares
		}
		if h < len(heavy.rungs) && heavy.rungs[h].rank == r {
			above -= heavy.rungs[h].shares
			h++
		}
	}
	return r
}
