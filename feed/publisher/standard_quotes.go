package publisher

import (
	"cmp"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// The sides, as they index arrays of two.
const (
	asks = iota
	bids
)

func sideIndex(side spec.Side) int {
	if side == spec.Buy {
		return bids
	}
	return asks
}

var sides = [2]struct {
	side                  spec.Side
	level, market, beyond standard.Parts
}{
	asks: {spec.Sell, standard.AskLevel, standard.AskMarket, standard.Over},
	bids: {spec.Buy, standard.BidLevel, standard.BidMarket, standard.Under},
}

// view says how the first level is shown.
type view struct {
	// price, unless it is zero, gathers the orders at it and better into one level.
	price spec.Price
	flags [2]standard.QuoteFlag
}

func evenView(price spec.Price, flag standard.QuoteFlag) view {
	return view{price, [2]standard.QuoteFlag{flag, flag}}
}

// quoteOf returns the side and the flag of the quote that a method shows, if it shows one.
func quoteOf(method spec.Method, halted bool) (side int, flag standard.QuoteFlag) {
	special, sequential := standard.SpecialQuote, standard.SequentialQuote
	if halted {
		special, sequential = standard.HaltedSpecialQuote, standard.HaltedSequentialQuote
	}
	switch method {
	case spec.SellSpecialQuote:
		return asks, special
	case spec.BuySpecialQuote:
		return bids, special
	case spec.SellSequentialQuote:
		return asks, sequential
	case spec.BuySequentialQuote:
		return bids, sequential
	default:
		return 0, 0
	}
}

// view returns the one that the issue's status calls for.
func (is *standardIssue) view() view {
	if is.status.Method == spec.Zaraba {
		return evenView(0, standard.Ordinary)
	}
	side, flag := quoteOf(cmp.Or(is.haltedQuote, is.status.Method), is.haltedQuote != 0)
	if flag != 0 && is.reaches(side, rankOf(sides[side].side, is.centre)) {
		return is.quoteView(side, flag)
	}
	price := crossingPrice(&is.depths[asks].ladder, &is.depths[bids].ladder, is.centre)
	if price == 0 && is.status.Method == 0 {
		return evenView(0, standard.Ordinary)
	}
	return evenView(price, standard.BeforeOpening)
}

func (is *standardIssue) reaches(side int, r rank) bool {
	best, found := is.depths[side].best()
	return found && best >= r
}

func (is *standardIssue) quoteView(side int, flag standard.QuoteFlag) view {
	v := evenView(is.centre, standard.Ordinary)
	if is.board.Prices.Open.Price == 0 {
		v = evenView(is.centre, standard.BeforeOpening)
	}
	v.flags[side] = flag
	return v
}

// closingView shows what a closing trade has left. Only a stop allocation or a
// special execution leaves orders that are priced better than the trade.
func (is *standardIssue) closingView() view {
	for side, limit := range [2]spec.Price{asks: is.terms.lower, bids: is.terms.upper} {
		switch {
		case !is.reaches(side, rankOf(sides[side].side, is.centre)+1):
		case is.centre == limit:
			return is.quoteView(side, standard.SpecialQuote)
		default:
			return is.quoteView(side, standard.AfterSpecialExecution)
		}
	}
	return evenView(0, standard.Ordinary)
}

// draw brings one side of the board up to date, and returns the parts that changed.
func (is *standardIssue) draw(side int, v view, now *standard.Clock) (changed standard.Parts) {
	from, parts, onto := &is.depths[side].ladder, &sides[side], &is.board.Asks
	if side == bids {
		onto = &is.board.Bids
	}
	var gathered rung
	left, beyond := len(from.rungs), from.limit
	if v.price != 0 {
		gathered.rank = rankOf(parts.side, v.price)
		left, gathered.shares = from.from(gathered.rank)
		beyond -= gathered.shares - from.market
	}
	flag := v.flags[side]
	for i := range onto.Levels {
		var want rung
		switch {
		case i == 0 && gathered.shares > 0:
			want = gathered
		case left > 0:
			left--
			want = from.rungs[left]
			beyond -= want.shares
		default:
			flag = 0
		}
		level, price, shares := &onto.Levels[i], want.rank.price(), standard.Fit(want.shares)
		if level.Price != price || level.Quantity != shares || level.Flag != flag {
			changed |= parts.level << i
			level.Price, level.Quantity, level.Flag, level.Time = price, shares, flag, *now
			if flag == 0 {
				level.Time = standard.Clock{}
			}
		}
		flag = standard.Ordinary
	}
	if setTotal(&onto.Market, from.market, now) {
		changed |= parts.market
	}
	if setTotal(&onto.Beyond, beyond, now) {
		changed |= parts.beyond
	}
	return changed
}

func setTotal(total *standard.Total, shares int64, now *standard.Clock) (changed bool) {
	if shares = standard.Fit(shares); shares == total.Value {
		return false
	}
	if *total = (standard.Total{}); shares > 0 {
		*total = standard.Total{Value: shares, Time: *now}
	}
	return true
}

// quotedParts returns the parts of the board's quotes that are not empty.
func quotedParts(b *standard.Board) (parts standard.Parts) {
	for side, shown := range [2]*standard.Side{asks: &b.Asks, bids: &b.Bids} {
		for i := 0; i < standard.Depth && shown.Levels[i].Flag != 0; i++ {
			parts |= sides[side].level << i
		}
		if shown.Market.Value != 0 {
			parts |= sides[side].market
		}
		if shown.Beyond.Value != 0 {
			parts |= sides[side].beyond
		}
	}
	return parts
}
