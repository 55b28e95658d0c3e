package match

import (
	"cmp"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
)

// number makes a per-issue ID unique in the market: the issue's position from
// 1, then the ID in ten decimal digits.
func (is *issue) number(id uint32) uint64 {
	return uint64(is.index+1)*ouch.NumbersPerIssue + uint64(id)
}

// publish ends the transaction that is being built, and sends it unless it is empty.
func (m *Matcher) publish(is *issue) {
	tx := &m.tx
	if m.updateStatus(is) {
		tx.HasStatus, tx.Status = true, is.shown
	}
	switch {
	case !tx.HasSummary:
		tx.Summary.Invalidated = 0
	case m.acceptsOrders():
		tx.Summary.BestOffer, tx.Summary.BestBid = is.bestLimit(&is.sells), is.bestLimit(&is.buys)
	}
	if tx.HasStatus || len(tx.Events) > 0 {
		tx.Issue, tx.Time = is.code, m.now
		m.sink.Transaction(int(is.index), tx)
		events := tx.Events[:0]
		*tx = book.Transaction{}
		tx.Events = events
	}
}

func (is *issue) bestLimit(l *ladder) spec.Price {
	t := l.best
	if t == is.grid.market(l.side) {
		t = l.worse(t)
	}
	if t == l.none {
		return 0
	}
	return is.grid.price(t)
}

// appendEvent adds an event for all of o's open shares to tx. It fills the
// event in place, as draft does a notice, because copying fresh fields stalls the processor.
func (is *issue) appendEvent(tx *book.Transaction, kind book.EventKind, o *entry) *book.Event {
	tx.Events = append(tx.Events, book.Event{})
	e := &tx.Events[len(tx.Events)-1]
	e.Kind, e.Side, e.OrderID, e.Price, e.Quantity = kind, o.side, o.feedID, is.grid.price(o.tick), int64(o.open)
	if o.condition != spec.IOC { // MBO has no value for it
		e.Condition = o.condition
	}
	return e
}

// record adds an event to the transaction that is being built.
func (m *Matcher) record(is *issue, kind book.EventKind, o *entry) *book.Event {
	return is.appendEvent(&m.tx, kind, o)
}

// draft returns a notice about o as it stands, for the caller to finish and send.
func (m *Matcher) draft(is *issue, event order.Event, o *entry) *order.Notice {
	n := &m.notice
	*n = order.Notice{}
	n.Time, n.Event, n.Issue = m.now, event, is.code
	n.ID, n.OrderNumber, n.Account, n.Participant = o.id, is.number(o.firstID), o.account, o.participant
	n.Price, n.Quantity, n.Open = is.grid.price(o.tick), int64(o.open), int64(o.open)
	n.Side, n.Condition, n.Short = o.side, o.condition, o.short
	return n
}

// reject answers a command that names no live order.
func (m *Matcher) reject(cmd *order.Command, reason order.Reason) {
	m.notice = order.Notice{
		Time: m.now, Event: order.Rejected, Reason: reason, ID: cmd.ID, Account: cmd.Account, Participant: cmd.Participant,
	}
	if n := &m.notice; cmd.Action != order.Amend && cmd.Action != order.Cancel {
		n.Issue, n.Price, n.Quantity = cmd.Issue, cmd.Price, cmd.Quantity
		n.Side, n.Condition, n.Short = cmd.Side, cmd.Condition, cmd.Short
	}
	m.sink.Notice(&m.notice)
}

// rejectChange answers an amendment or a cancel that leaves o as it is.
func (m *Matcher) rejectChange(is *issue, o *entry, reason order.Reason) {
	n := m.draft(is, order.Rejected, o)
	n.Reason = reason
	m.sink.Notice(n)
}

// tellEnded tells o's owner that its open shares are gone.
func (m *Matcher) tellEnded(is *issue, o *entry, event order.Event, reason order.Reason) {
	n := m.draft(is, event, o)
	n.Open, n.Reason = 0, reason
	m.sink.Notice(n)
	if event != order.Cancelled {
		m.tx.Summary.Invalidated += int64(o.open)
	}
}

// end takes a resting order off the book, and tells the feed and its owner.
func (m *Matcher) end(is *issue, slot uint32, event order.Event, reason order.Reason) {
	o := m.orders.at(slot)
	m.record(is, book.Deleted, o)
	m.tellEnded(is, o, event, reason)
	m.remove(is, slot)
}

// trade starts a trade at one price, whose fills follow.
func (m *Matcher) trade(is *issue, t tick, volume int64) {
	price, summary := is.grid.price(t), &m.tx.Summary
	switch {
	case price > is.lastPrice:
		summary.Direction, is.uptick = spec.Up, true
	case price < is.lastPrice:
		summary.Direction, is.uptick = spec.Down, false
	default:
		summary.Direction = spec.Same
	}
	is.lastPrice, is.close, is.low, is.high = price, price, min(cmp.Or(is.low, price), price), max(is.high, price)
	if price <= is.shortTrigger {
		is.triggered, is.restricted = true, true
	}
	is.lastMatchID++
	m.setReference(is, price)
	m.tx.HasSummary = true
	summary.Volume += volume
	summary.LastPrice, summary.MatchID = price, is.lastMatchID
}

// tellExecuted tells o's owner of its part in the current trade, before o is changed.
func (m *Matcher) tellExecuted(is *issue, o *entry, shares uint32, aggressor bool) {
	n := m.draft(is, order.Executed, o)
	n.Price, n.Quantity, n.Open, n.Aggressor = is.lastPrice, int64(shares), int64(o.open-shares), aggressor
	n.MatchID, n.MatchNumber = is.lastMatchID, is.number(is.lastMatchID)
	m.sink.Notice(n)
}

// fill executes shares of a resting order in the current trade.
func (m *Matcher) fill(is *issue, slot, shares uint32) {
	kind := book.ExecutedInAuction
	if m.tx.Summary.Aggressor != 0 {
		kind = book.Executed
	} else if is.quote != 0 {
		kind = book.ExecutedUnderQuote
	}
	o := m.orders.at(slot)
	event := m.record(is, kind, o)
	event.Quantity, event.TradePrice, event.MatchID = int64(shares), is.lastPrice, is.lastMatchID
	m.tellExecuted(is, o, shares, false)
	if shares == o.open {
		m.remove(is, slot)
		return
	}
	m.reduce(is, o, shares)
	o.filled += shares
}
