package match_test

import (
	"cmp"
	"math"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// This file has the naive matcher's prices and allocation.

// keenness is larger for the better of two prices on a side.
func keenness(side spec.Side, p spec.Price) int64 {
	switch {
	case p == spec.Market:
		return math.MaxInt64
	case side == spec.Buy:
		return int64(p)
	default:
		return -int64(p)
	}
}

func (o *naiveOrder) limit() spec.Price {
	if o.late && o.Condition == spec.Funari {
		return spec.Market
	}
	return cmp.Or(o.clamped, o.Price)
}

func (o *naiveOrder) active() bool { return o.late || o.Condition != spec.OnClose }

func (o *naiveOrder) accepts(p spec.Price) bool {
	return o.active() && keenness(o.Side, o.limit()) >= keenness(o.Side, p)
}

func (is *naiveIssue) continuous() bool { return is.trading() && !is.needsAuction && is.quote == 0 }

func (is *naiveIssue) roundUp(p spec.Price) spec.Price {
	return is.cfg.Market.Ticks[is.TickTable].RoundUp(p)
}

// reach returns the price that is some intervals from p, either way.
func (is *naiveIssue) reach(p, intervals spec.Price) spec.Price {
	return is.roundUp(min(max(p+intervals*is.cfg.Market.Interval(p), is.lower), is.upper))
}

// willing returns the side's orders that would trade at p, in time order.
func (is *naiveIssue) willing(side spec.Side, p spec.Price) (orders []*naiveOrder) {
	for _, o := range is.orders {
		if o.Side == side && o.accepts(p) {
			orders = append(orders, o)
		}
	}
	return orders
}

func (is *naiveIssue) at(side spec.Side, p spec.Price) []*naiveOrder {
	return slices.DeleteFunc(is.willing(side, p), func(o *naiveOrder) bool { return o.limit() != p })
}

func total(orders []*naiveOrder) (shares int64) {
	for _, o := range orders {
		shares += o.Quantity
	}
	return shares
}

func (is *naiveIssue) bestLimit(side spec.Side) (best spec.Price) {
	for _, o := range is.orders {
		if o.Side == side && o.active() && o.limit() != spec.Market && (best == 0 || o.accepts(best)) {
			best = o.limit()
		}
	}
	return best
}

func (is *naiveIssue) place(o *naiveOrder) {
	o.early, o.late, o.clamped = false, is.phase == spec.PreClosing, 0
	continuous := is.continuous()
	if continuous && o.active() {
		is.takeLiquidity(o)
	}
	if o.Quantity == 0 {
		return
	}
	is.orders = append(is.orders, o)
	if o.Condition == spec.IOC {
		if low, high := is.allowed(false); continuous || !is.trading() || !is.auctionWithin(low, high) {
			is.forget(o)
			is.drop(o, order.Expired, order.NotImmediate)
			return
		}
	}
	is.tx.Events = append(is.tx.Events, o.event(book.Added))
	is.tryAuction(false)
	if o.Condition == spec.IOC && o.Quantity > 0 {
		is.drop(o, order.Expired, order.NotImmediate)
	}
}

func (is *naiveIssue) takeLiquidity(o *naiveOrder) {
	before := is.reference
	for o.Quantity > 0 {
		p := is.bestLimit(o.Side.Opposite())
		if p == 0 && o.Price == spec.Market {
			p = map[spec.Side]spec.Price{spec.Buy: math.MaxInt64, spec.Sell: -2}[o.Side]
		}
		if p == 0 || !o.accepts(p) {
			return
		}
		anchors := []spec.Price{before}
		if is.anchor != 0 && is.now.Sub(is.anchorAt) < is.cfg.Market.SequentialQuote {
			anchors = append(anchors, is.anchor)
		}
		if quote, at := is.nearestBrake(p, anchors); quote != 0 {
			if o.Condition != spec.IOC {
				is.show(quote, at)
			}
			return
		}
		resting := is.at(o.Side.Opposite(), p)
		shares := min(o.Quantity, total(resting))
		is.tx.Summary.Aggressor = o.Side
		is.startTrade(p, shares)
		if len(anchors) == 1 {
			is.anchor, is.anchorAt, is.tx.Summary.Anchor = p, is.now, p
		}
		is.share(resting, shares)
		is.execute(o, shares, true)
	}
}

func (is *naiveIssue) nearestBrake(p spec.Price, anchors []spec.Price) (quote spec.Method, at spec.Price) {
	sign, special, sequential, limit := spec.Price(1), spec.BuySpecialQuote, spec.BuySequentialQuote, is.upper
	if p < is.reference {
		sign, special, sequential, limit = -1, spec.SellSpecialQuote, spec.SellSequentialQuote, is.prices[0]
	}
	if edge := is.reach(is.reference, sign); sign*p > sign*edge {
		quote, at = special, edge
	}
	for _, anchor := range anchors {
		if edge := is.reach(anchor, 2*sign); sign*p > sign*edge && edge != limit && (quote == 0 || sign*edge <= sign*at) {
			quote, at = sequential, edge
		}
	}
	return quote, at
}

func (is *naiveIssue) show(quote spec.Method, at spec.Price) {
	is.quote, is.reference, is.quoteUntil = quote, at, is.now.Add(is.cfg.Market.QuoteRenewal)
	if quote >= spec.SellSequentialQuote {
		is.quoteUntil = is.now.Add(is.cfg.Market.SequentialQuote)
	}
	if quote == spec.BuySpecialQuote && at == is.upper || quote == spec.SellSpecialQuote && at == is.prices[0] {
		is.quoteUntil = 0
	}
}

// auctionPrice returns the valid price nearest to the reference; with none, a
// price past the limit that unfilled market orders push towards, or else zero.
func (is *naiveIssue) auctionPrice() (best spec.Price) {
	centre := is.reference
	distance := func(p spec.Price) spec.Price { return max(p-centre, centre-p) }
	for _, p := range is.candidates() {
		var buys, sells, buysThrough, sellsThrough int64
		for _, o := range is.orders {
			if !o.accepts(p) {
				continue
			}
			all, through := &buys, &buysThrough
			if o.Side == spec.Sell {
				all, through = &sells, &sellsThrough
			}
			if *all += o.Quantity; o.limit() != p {
				*through += o.Quantity
			}
		}
		if sells >= buysThrough && buys >= sellsThrough && min(buys, sells) > 0 && (best == 0 || distance(p) <= distance(best)) {
			best = p
		}
	}
	switch {
	case total(is.at(spec.Buy, spec.Market)) > total(is.willing(spec.Sell, is.upper)):
		return is.upper + 1
	case total(is.at(spec.Sell, spec.Market)) > total(is.willing(spec.Buy, is.lower)):
		return is.lower - 1
	default:
		return best
	}
}

// candidates returns the prices worth trying, in rising order. An issue without limits
// has too many, but a valid price nearest to the reference is next to it or has an order.
func (is *naiveIssue) candidates() []spec.Price {
	if !is.unlimited {
		return is.prices
	}
	prices := []spec.Price{is.cfg.Market.Ticks[is.TickTable].RoundDown(is.reference), is.roundUp(is.reference)}
	for _, o := range is.orders {
		if o.Price != spec.Market {
			prices = append(prices, o.Price)
		}
	}
	slices.Sort(prices)
	return slices.Compact(prices)
}

func (is *naiveIssue) auctionWithin(low, high spec.Price) bool {
	p := is.auctionPrice()
	return low <= p && p <= high
}

func (is *naiveIssue) allowed(renewal bool) (low, high spec.Price) {
	low, high = is.reach(is.reference, -1), is.reach(is.reference, 1)
	switch {
	case renewal || is.quote == 0:
		return low, high
	case is.quote == spec.BuySpecialQuote || is.quote == spec.BuySequentialQuote:
		return low, is.reference
	default:
		return is.reference, high
	}
}

func (is *naiveIssue) tryAuction(renewal bool) {
	if !is.trading() || is.continuous() {
		return
	}
	low, high := is.allowed(renewal)
	buying := is.quote == spec.BuySpecialQuote || is.quote == spec.BuySequentialQuote
	switch p := is.auctionPrice(); {
	case p == 0:
		is.quote, is.quoteUntil = 0, 0
	case p > high:
		if renewal || !buying {
			is.anchor = 0
			is.show(spec.BuySpecialQuote, high)
		}
	case p < low:
		if renewal || buying || is.quote == 0 {
			is.anchor = 0
			is.show(spec.SellSpecialQuote, low)
		}
	default:
		if len(is.tx.Events) > 0 {
			is.send()
		}
		is.auction(p, nil)
		for _, o := range is.listed() {
			if o.early = o.early || is.needsAuction; o.Condition == spec.OnOpen {
				is.drop(o, order.Expired, order.AuctionOver)
			}
		}
		for _, o := range is.orders {
			if key := [2]int64{int64(o.Side), int64(o.Price)}; is.needsAuction && o.active() && is.turns[key] == nil {
				is.turns[key] = rank(is.at(o.Side, o.Price))
			}
		}
		is.quote, is.quoteUntil, is.needsAuction, is.flag = 0, 0, false, 0
		is.takeFirstPrice()
	}
}

func (is *naiveIssue) closingAuction() {
	intervals := spec.Price(1)
	if is.phase == spec.AfternoonEnded {
		intervals = 2
	}
	p := is.auctionPrice()
	edge := min(max(p, is.reach(is.reference, -intervals)), is.reach(is.reference, intervals))
	trades, quote := is.closing.Close != 0, cmp.Or(is.quote, is.quoteAtPreClosing)
	surplus := cmp.Compare(total(is.willing(spec.Buy, edge)), total(is.willing(spec.Sell, edge)))
	switch {
	case p == edge:
		is.auction(p, nil)
	case p == 0 || intervals == 1:
	case edge == is.upper || edge == is.prices[0]:
		is.auction(edge, func(orders []*naiveOrder, shares int64) { is.dealUnits(orders, rank(orders), shares) })
	default:
		is.auction(edge, is.fillInOrder)
	}
	switch buying := quote == spec.BuySpecialQuote || quote == spec.BuySequentialQuote; {
	case intervals == 1:
	case is.tx.Summary.Volume > 0 && !trades:
		is.closing.LeftOver = map[int]spec.Side{1: spec.Buy, -1: spec.Sell}[surplus]
	case is.tx.Summary.Volume == 0 && quote != 0 && p != 0 && buying == (p > edge):
		is.closing.Quote = is.reference
	}
}

// auction trades at p. If it is given, ration shares out the heavy side in place of price priority.
func (is *naiveIssue) auction(p spec.Price, ration func([]*naiveOrder, int64)) {
	buys, sells := total(is.willing(spec.Buy, p)), total(is.willing(spec.Sell, p))
	volume := min(buys, sells)
	if volume == 0 {
		return
	}
	is.startTrade(p, volume)
	is.opened, is.anchor = true, 0
	heavy := map[int]spec.Side{1: spec.Buy, -1: spec.Sell}[cmp.Compare(buys, sells)]
	if ration != nil {
		ration(is.willing(heavy, p), volume)
	} else if heavy != 0 {
		is.share(is.at(heavy, p), total(is.at(heavy, p))-(max(buys, sells)-volume))
	}
	for _, side := range []spec.Side{spec.Buy, spec.Sell} {
		orders := lateLast(is.willing(side, p))
		slices.SortStableFunc(orders, func(a, b *naiveOrder) int {
			return cmp.Compare(keenness(side, a.limit()), keenness(side, b.limit()))
		})
		for _, o := range orders {
			if side != heavy || ration == nil && o.limit() != p {
				is.execute(o, o.Quantity, false)
			}
		}
	}
}

func only(orders []*naiveOrder, wanted func(*naiveOrder) bool) []*naiveOrder {
	return slices.DeleteFunc(slices.Clone(orders), func(o *naiveOrder) bool { return !wanted(o) })
}

func lateLast(orders []*naiveOrder) []*naiveOrder {
	return append(only(orders, func(o *naiveOrder) bool { return !o.late }), only(orders, func(o *naiveOrder) bool { return o.late })...)
}

// share executes shares among the orders of one price.
func (is *naiveIssue) share(orders []*naiveOrder, shares int64) {
	if shares == total(orders) {
		is.fillInOrder(lateLast(orders), shares)
		return
	}
	first := only(orders, func(o *naiveOrder) bool { return is.needsAuction || o.early && !o.late })
	timed := only(orders, func(o *naiveOrder) bool { return !is.needsAuction && !o.early && !o.late })
	last := only(orders, func(o *naiveOrder) bool { return !is.needsAuction && o.late })
	if part := min(shares, total(first)); part > 0 {
		key := [2]int64{int64(first[0].Side), int64(first[0].limit())}
		if is.turns[key] == nil {
			is.turns[key] = rank(first)
		}
		is.turns[key] = is.dealUnits(first, is.turns[key], part)
		shares -= part
	}
	part := min(shares, total(timed))
	is.fillInOrder(timed, part)
	is.dealUnits(last, rank(last), shares-part)
}

func (is *naiveIssue) fillInOrder(orders []*naiveOrder, shares int64) {
	for _, o := range orders {
		if part := min(shares, o.Quantity); part > 0 {
			is.execute(o, part, false)
			shares -= part
		}
	}
}

func rank(orders []*naiveOrder) (turns []order.Participant) {
	totals := map[order.Participant]int64{}
	for _, o := range orders {
		if totals[o.Participant] == 0 {
			turns = append(turns, o.Participant)
		}
		totals[o.Participant] += o.Quantity
	}
	slices.SortStableFunc(turns, func(a, b order.Participant) int { return cmp.Compare(totals[b], totals[a]) })
	return turns
}

// dealUnits gives one unit to each participant in turn, and returns the turns as they then stand.
func (is *naiveIssue) dealUnits(orders []*naiveOrder, turns []order.Participant, shares int64) []order.Participant {
	dealt, start := map[*naiveOrder]int64{}, slices.Clone(turns)
	for ; shares > 0; turns = append(turns[1:], turns[0]) {
		if i := slices.IndexFunc(orders, func(o *naiveOrder) bool { return o.Participant == turns[0] && dealt[o] < o.Quantity }); i >= 0 {
			dealt[orders[i]] += is.Unit
			shares -= is.Unit
		}
	}
	for _, participant := range start {
		for _, o := range orders {
			if o.Participant == participant && dealt[o] > 0 {
				is.execute(o, dealt[o], false)
			}
		}
	}
	return turns
}

func (is *naiveIssue) startTrade(p spec.Price, shares int64) {
	is.matchID++
	summary := &is.tx.Summary
	summary.Direction = []spec.Direction{spec.Down, spec.Same, spec.Up}[1+cmp.Compare(p, is.last)]
	summary.Volume, summary.LastPrice, summary.MatchID = summary.Volume+shares, p, is.matchID
	is.last, is.reference, is.trades = p, p, append(is.trades, p)
	is.closing.Close, is.closing.Low, is.closing.High = p, min(p, cmp.Or(is.closing.Low, p)), max(p, is.closing.High)
}

func (is *naiveIssue) execute(o *naiveOrder, shares int64, aggressor bool) {
	o.executed += shares
	if o.Quantity -= shares; o.Quantity == 0 {
		is.forget(o)
	}
	notice := is.notice(o, order.Executed)
	notice.Price, notice.Quantity, notice.Aggressor = is.last, shares, aggressor
	notice.MatchID, notice.MatchNumber = is.matchID, uint64(is.index+1)*1e10+uint64(is.matchID)
	is.sink.Notice(&notice)
	event := o.event(book.ExecutedInAuction)
	event.Quantity, event.TradePrice, event.MatchID = shares, is.last, is.matchID
	if is.quote != 0 {
		event.Kind = book.ExecutedUnderQuote
	} else if is.tx.Summary.Aggressor != 0 {
		event.Kind = book.Executed
	}
	if !aggressor {
		is.tx.Events = append(is.tx.Events, event)
	}
}
