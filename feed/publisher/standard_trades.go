package publisher

import (
	"cmp"
	"math"
	"math/bits"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// trade is the executions at one price.
type trade struct {
	price  spec.Price
	shares [2]int64 // of each side: an auction reports both, continuous trading the resting one
}

func tradePrice(e *book.Event) spec.Price { return cmp.Or(e.TradePrice, e.Price) }

// tally adds up trades exactly.
type tally struct {
	shares    uint64
	high, low uint64 // the sum of price x shares
}

func (t *tally) add(price spec.Price, shares int64) {
	high, low := bits.Mul64(uint64(price), uint64(shares))
	low, carry := bits.Add64(t.low, low, 0)
	t.shares, t.high, t.low = t.shares+uint64(shares), t.high+high+carry, low
}

// quotient divides the sum plus extra, and stops at the highest int64.
func (t *tally) quotient(extra, divisor uint64) int64 {
	low, carry := bits.Add64(t.low, extra, 0)
	if t.high+carry >= divisor {
		return math.MaxInt64
	}
	quotient, _ := bits.Div64(t.high+carry, low, divisor)
	return int64(min(quotient, math.MaxInt64))
}

func (t *tally) wholeYen() int64 { return t.quotient(0, uint64(spec.Yen)) }

func (t *tally) average() spec.Price { return spec.Price(t.quotient(t.shares/2, t.shares)) }

// record puts a trade on the board, and returns what a message must say of it.
func (is *standardIssue) record(t *trade, anchor spec.Price, now *standard.Clock) standard.Changes {
	b, shares, second := &is.board, max(t.shares[asks], t.shares[bids]), now.WholeSeconds()
	changes := standard.Changes{Sent: standard.TradeParts | standard.StatusPart}
	switch last := b.Prices.Current.Price; {
	case last == 0:
		changes.Move = standard.NoDirection
	case t.price > last:
		changes.Move = standard.Up
	case t.price < last:
		changes.Move = standard.Down
	default:
		changes.Move = standard.Same
	}
	changes.Flagged = is.extend(&b.Prices, t.price, now)
	is.extend(&is.dayPrices, t.price, now)
	b.Prices.Anchor, is.centre = t.price == anchor, t.price

	is.day.add(t.price, shares)
	is.session.add(t.price, shares)
	b.Volume = standard.Total{Value: standard.Fit(int64(is.day.shares)), Time: second}
	b.Turnover = standard.Total{Value: standard.Fit(is.day.wholeYen()), Time: second}
	b.VWAP = standard.Stamped{Price: is.day.average(), Time: second}
	b.SessionVWAP = standard.Stamped{Price: is.session.average(), Time: second}
	return changes
}

// extend takes a trade's price into p, and returns which of open, high and low it changed.
func (is *standardIssue) extend(p *standard.Prices, price spec.Price, now *standard.Clock) (changed standard.Parts) {
	first, stamped := p.Open.Price == 0, standard.Stamped{Price: price, Time: now.WholeSeconds()}
	if first {
		p.Open, changed = stamped, standard.OpenPart
	}
	if first || price > p.High.Price {
		p.High, p.LimitUp, changed = stamped, price == is.terms.upper, changed|standard.HighPart
	}
	if first || price < p.Low.Price {
		p.Low, p.LimitDown, changed = stamped, price == is.terms.lower, changed|standard.LowPart
	}
	p.Current, p.Closing = standard.Stamped{Price: price, Time: *now}, 0
	return changed
}

// close marks how the session ended, and reports whether it had a price to mark.
func (is *standardIssue) close(how standard.Closing) bool {
	for _, p := range [...]*standard.Prices{&is.board.Prices, &is.dayPrices} {
		if p.Open.Price != 0 {
			p.Closing = how
		}
	}
	return is.board.Prices.Closing != 0
}

// beginSession blanks what covers one session only.
func (is *standardIssue) beginSession(session standard.Session) (changes standard.Changes) {
	b := &is.board
	if b.Prices.Open.Price != 0 {
		changes.Flagged = standard.OpenPart | standard.HighPart | standard.LowPart
		changes.Sent = changes.Flagged | standard.VWAPPart
	}
	b.Session, b.Prices, b.SessionVWAP, is.session = session, standard.Prices{}, standard.Stamped{}, tally{}
	return changes
}

// allDayParts are the tags of an all-day message.
const allDayParts = standard.StatusPart | standard.TradeParts

func (is *standardIssue) appendAllDay(dst []byte) []byte {
	b := is.board
	b.Prices = is.dayPrices
	return b.Append(dst, standard.AllDay, 0, standard.Changes{Sent: allDayParts})
}
