package match

import (
	"cmp"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// issue is one issue's book and trading state.
type issue struct {
	code          spec.IssueCode
	index         uint32
	lastOrderID   uint32
	lastMatchID   uint32
	resting       uint32
	conditional   uint32 // resting orders that have a condition
	shares        int64  // open in all resting orders
	unit          uint32
	maxQuantity   uint32
	alarmQuantity uint32
	simultaneous  uint32 // orders with a place up to this came before the opening price

	halt       halt
	quote      spec.Method // the quote shown, or zero
	gathering  bool        // the next price is made by auction, and until then all orders are simultaneous
	opened     bool        // this session has had its opening price
	restricted bool        // the short-selling price restriction is in force
	uptick     bool        // lastPrice is above the last different price
	mark       bool        // see checkpoint.mark

	// An auction is tested outwards from the reference price, so the shares that
	// are priced through it are kept up to date.
	referenceTick tick
	buysAbove     int64
	sellsBelow    int64

	shown spec.Status
	grid  grid
	buys  ladder
	sells ladder

	waiting level // on-close orders, until the close draws near

	reference        spec.Price // the last trade or quote, or else the base price
	oneInterval      span       // around reference
	twoInterval      span
	lastPrice        spec.Price // the last trade, or else the base price
	shortTrigger     spec.Price
	close, low, high spec.Price // of the whole day, whatever reboots it had

	anchor      spec.Price // of the sequential trade quote
	anchorUntil spec.Time
	anchorSpan  span

	shownAt  spec.Time
	due      spec.Time // when the quote moves on, or a halt or the wait for its auction ends
	timerPos int

	causes     causes
	applyBy    spec.Time // the last moment to apply for an erroneous order's trades to be cancelled
	refused    bool      // orders were refused at some time in the halt
	triggered  bool      // a trade of today started the restriction
	pinned     bool      // some order has a rank
	lastQuote  spec.Side // of the quote that pre-closing took down
	leftOver   spec.Side // see rules.Closing
	finalQuote spec.Price
	firstPrice spec.Price // of a new listing
}

func (m *Matcher) list(is *issue, index int, listed rules.Issue) error {
	if err := m.market.CheckIssue(listed); err != nil {
		return err
	}
	g, err := newGrid(m.market, listed)
	if err != nil {
		return err
	}
	*is = issue{
		code: listed.Code, index: uint32(index), unit: uint32(listed.Unit),
		gathering: m.continuous == nil, lastPrice: listed.BasePrice, causes: noCauses(), due: spec.Never, timerPos: index,
	}
	m.setQuantities(is, listed)
	m.setGrid(is, g, listed.BasePrice)
	m.setBase(is, 0)
	m.setTriggered(is, false)
	return nil
}

func (m *Matcher) setQuantities(is *issue, listed rules.Issue) {
	is.maxQuantity, is.alarmQuantity = rules.MaxQuantity, rules.MaxQuantity
	if shares := listed.ListedShares; shares > 0 {
		is.maxQuantity = uint32(min(rules.MaxQuantity, percentOf(shares, m.market.MaxOrderPercent)))
		is.alarmQuantity = uint32(min(rules.MaxQuantity, percentOf(shares, m.market.AlarmOrderPercent)))
	}
}

// setGrid gives an issue that has no orders its prices.
func (m *Matcher) setGrid(is *issue, g grid, reference spec.Price) {
	is.grid, is.buys, is.sells = g, newLadder(spec.Buy, g.top), newLadder(spec.Sell, g.top)
	is.reference, is.referenceTick = 0, g.nearest(reference)
	m.setReference(is, reference)
}

func (is *issue) ladder(side spec.Side) *ladder {
	if side == spec.Buy {
		return &is.buys
	}
	return &is.sells
}

func (m *Matcher) setReference(is *issue, price spec.Price) {
	if price == is.reference {
		return
	}
	to := is.grid.nearest(price)
	for ; is.referenceTick < to; is.referenceTick++ {
		is.sellsBelow += m.sharesAt(&is.sells, is.referenceTick)
		is.buysAbove -= m.sharesAt(&is.buys, is.referenceTick+1)
	}
	for ; is.referenceTick > to; is.referenceTick-- {
		is.buysAbove += m.sharesAt(&is.buys, is.referenceTick)
		is.sellsBelow -= m.sharesAt(&is.sells, is.referenceTick-1)
	}
	is.reference = price
	m.setRanges(is)
}

func (m *Matcher) setRanges(is *issue) {
	interval := m.market.Interval(is.reference)
	is.oneInterval = is.grid.around(is.reference, interval)
	is.twoInterval = is.grid.around(is.reference, 2*interval)
}

// gather drops any quote and makes all of the issue's orders simultaneous until its next auction.
func (m *Matcher) gather(is *issue) {
	m.dropQuote(is)
	is.gathering, is.lastQuote = m.continuous == nil, 0
	m.unpinRankings(is)
	is.buys.ration.clear()
	is.sells.ration.clear()
}

func (m *Matcher) acceptsOrders() bool {
	return m.phase != 0 && m.phase != spec.MorningEnded && m.phase != spec.AfternoonEnded
}

// canTrade reports whether an order that arrives now could trade at once.
func (m *Matcher) canTrade(is *issue) bool {
	return (m.phase == spec.MorningTrading || m.phase == spec.AfternoonTrading) && !is.halt.stopsMatching()
}

func (m *Matcher) inZaraba(is *issue) bool { return !is.gathering && is.quote == 0 && m.canTrade(is) }

// updateStatus brings is.shown up to date, and reports whether it changed.
func (m *Matcher) updateStatus(is *issue) bool {
	var method spec.Method
	var centre spec.Price
	switch {
	case m.inZaraba(is):
		method = spec.Zaraba
	case m.continuous != nil && m.acceptsOrders():
		method = spec.Zaraba // a halt shows in the flag alone
	case m.acceptsOrders():
		method, centre = cmp.Or(is.quote, spec.Itayose), is.reference
	case m.phase == 0:
		return false
	}
	// Comparing field by field is much faster than building a Status for every command.
	shown, flag := &is.shown, haltFlags[is.halt]
	if shown.Method == method && shown.CentrePrice == centre && shown.Phase == m.phase && shown.Flag == flag &&
		shown.ShortRestricted == is.restricted {
		return false
	}
	*shown = spec.Status{Phase: m.phase, Flag: flag, ShortRestricted: is.restricted, Method: method, CentrePrice: centre}
	is.shownAt = m.now
	return true
}
