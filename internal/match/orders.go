package match

import (
	"cmp"
	"math"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// maxIssueShares keeps any transaction's volume within the six bytes of MBO's K tag.
const maxIssueShares = 1<<48 - 1

// enter handles a new order.
func (m *Matcher) enter(cmd *order.Command) {
	is := m.issueOf(&cmd.Issue)
	t, reason := m.checkNew(is, cmd)
	if reason != 0 {
		m.reject(cmd, reason)
		return
	}
	m.preserveIssue(is)
	id := is.takeOrderID(cmd.FeedID)
	var o entry
	o.id, o.account, o.participant, o.issue = cmd.ID, cmd.Account, cmd.Participant, is.index
	o.firstID, o.feedID, o.place = id, id, id
	o.side, o.tick, o.open, o.condition, o.short = cmd.Side, t, uint32(cmd.Quantity), cmd.Condition, cmd.Short
	n := m.draft(is, order.Accepted, &o)
	n.Large = o.open > is.alarmQuantity
	m.sink.Notice(n)
	m.arrive(is, &o)
	m.publish(is)
}

func (is *issue) takeOrderID(wanted uint32) uint32 {
	is.lastOrderID = max(is.lastOrderID+1, wanted)
	return is.lastOrderID
}

func (m *Matcher) checkNew(is *issue, cmd *order.Command) (tick, order.Reason) {
	if is == nil {
		return 0, cmp.Or(cmd.Refusal, order.UnknownIssue)
	}
	if reason := m.checkOpen(is, cmd); reason != 0 {
		return 0, reason
	}
	if hasBadSide(cmd) {
		return 0, order.BadField
	}
	if !is.allows(cmd.Condition, cmd.Price) {
		return 0, order.BadCondition
	}
	t, reason := is.checkPrice(cmd.Side, cmd.Price)
	switch {
	case reason != 0:
	case !is.wholeUnits(cmd.Quantity):
		reason = order.BadQuantity
	case cmd.Quantity > int64(is.maxQuantity):
		reason = order.QuantityTooLarge
	case cmd.Short != 0 && m.refusesShort(is, cmd.Short, cmd.Condition, t):
		reason = order.ShortSalePrice
	case m.find(cmd.Account, cmd.ID) != 0:
		reason = order.DuplicateID
	case cmd.Condition != spec.IOC && m.resting >= m.maxResting, is.shares+cmd.Quantity > maxIssueShares:
		reason = order.BookFull
	case is.lastOrderID == math.MaxUint32, is.lastMatchID >= math.MaxUint32-is.resting:
		// Every trade finishes an order, so one match ID in hand for each is enough.
		reason = order.NumbersUsedUp
	}
	return t, reason
}

// hasBadSide reports whether a new order is none of a buy, a sell and the two kinds of short sale.
func hasBadSide(cmd *order.Command) bool {
	return cmd.Side != spec.Sell && (cmd.Side != spec.Buy || cmd.Short != 0) || cmd.Short > order.ShortExempt
}

// checkOpen says why the issue takes no command from participants just now.
func (m *Matcher) checkOpen(is *issue, cmd *order.Command) order.Reason {
	switch {
	case cmd.Refusal != 0:
		return cmd.Refusal
	case !m.acceptsOrders():
		return order.MarketClosed
	case is.halt == refusing:
		return order.OrdersRefused
	default:
		return 0
	}
}

func (is *issue) allows(condition spec.Condition, price spec.Price) bool {
	switch condition {
	case spec.Day, spec.OnClose, spec.IOC:
		return true
	case spec.OnOpen:
		return !is.opened
	case spec.Funari:
		return price != spec.Market
	default:
		return false
	}
}

func (is *issue) checkPrice(side spec.Side, price spec.Price) (tick, order.Reason) {
	if price == spec.Market {
		return is.grid.market(side), 0
	}
	if price < is.grid.lower || price > is.grid.upper {
		return 0, order.OutsideLimits
	}
	t, exact := is.grid.find(price)
	if !exact {
		return 0, order.OffTick
	}
	return t, 0
}

func (is *issue) wholeUnits(shares int64) bool { return shares > 0 && shares%int64(is.unit) == 0 }

// change handles an amendment or a cancel.
func (m *Matcher) change(cmd *order.Command) {
	slot := m.find(cmd.Account, cmd.ID)
	if slot == 0 {
		m.reject(cmd, cmp.Or(cmd.Refusal, order.UnknownOrder))
		return
	}
	o := m.orders.at(slot)
	is := &m.issues[o.issue]
	var amended entry // with nothing open, it is a cancel
	reason := m.checkOpen(is, cmd)
	if reason == 0 && cmd.Action == order.Amend {
		amended = *o
		reason = m.checkAmendment(is, &amended, cmd)
	}
	if reason != 0 {
		m.rejectChange(is, o, reason)
		return
	}
	m.preserveIssue(is)
	if o.place <= is.simultaneous && o.rank == 0 {
		m.pinRanking(is, o)
	}
	if amended.open == 0 {
		m.end(is, slot, order.Cancelled, 0)
		m.retest(is)
	} else {
		amended.feedID = is.takeOrderID(cmd.FeedID)
		m.amend(is, slot, &amended)
	}
	m.publish(is)
}

// checkAmendment changes o, which is a copy of the order, as cmd asks.
func (m *Matcher) checkAmendment(is *issue, o *entry, cmd *order.Command) (reason order.Reason) {
	const known = order.ChangePrice | order.ChangeQuantity | order.ChangeCondition | order.QuantityIncludesFills
	if cmd.Changes&^known != 0 {
		return order.BadField
	}
	before := *o
	if cmd.Changes&order.ChangeCondition != 0 {
		o.condition = cmd.Condition
	}
	// An order that stops waiting for the close has its price checked as a new one would.
	stopsWaiting := before.waits() && !o.waits()
	if cmd.Changes&order.ChangePrice != 0 {
		o.tick, reason = is.checkPrice(o.side, cmd.Price)
	} else if stopsWaiting {
		_, reason = is.checkPrice(o.side, is.grid.price(o.tick))
	}
	if reason != 0 {
		return reason
	}
	frozen := o.condition != before.condition || o.condition == spec.Funari && o.tick != before.tick
	if o.condition == spec.IOC || !is.allows(o.condition, is.grid.price(o.tick)) || frozen && m.phase == spec.PreClosing {
		return order.BadCondition
	}
	if cmd.Changes&order.ChangeQuantity != 0 {
		if !is.wholeUnits(cmd.Quantity) {
			return order.BadQuantity
		}
		open := cmd.Quantity
		if cmd.Changes&order.QuantityIncludesFills != 0 {
			open = max(0, open-int64(o.filled))
		}
		if open > int64(o.open) {
			return order.QuantityRaised
		}
		o.open = uint32(open)
	}
	if o.open > 0 && (o.tick != before.tick || stopsWaiting) && m.refusesShort(is, o.short, o.condition, o.tick) {
		return order.ShortSalePrice
	}
	if o.id = cmp.Or(cmd.NewID, o.id); o.id != before.id && m.find(o.account, o.id) != 0 {
		return order.DuplicateID
	}
	if is.lastOrderID == math.MaxUint32 {
		return order.NumbersUsedUp
	}
	return 0
}

func (m *Matcher) amend(is *issue, slot uint32, amended *entry) {
	o := m.orders.at(slot)
	n := m.draft(is, order.Amended, amended)
	n.PreviousID = o.id
	m.sink.Notice(n)

	keepsPriority := amended.tick == o.tick &&
		(amended.condition == o.condition || max(amended.condition, o.condition) == spec.OnOpen)
	m.record(is, book.Deleted, o).KeepsPriority = keepsPriority
	if !keepsPriority {
		m.remove(is, slot)
		amended.place, amended.rank = amended.feedID, 0
		m.arrive(is, amended)
		return
	}
	m.reduce(is, o, o.open-amended.open)
	if amended.id != o.id {
		m.ids.remove(o, slot)
		o.id = amended.id
		m.ids.add(o, slot)
	}
	is.conditional += hasCondition(amended) - hasCondition(o)
	o.feedID, o.condition = amended.feedID, amended.condition
	m.record(is, book.Added, o).KeepsPriority = true
	m.retest(is)
}
