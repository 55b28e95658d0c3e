package match

import (
	"cmp"
	"math"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// applyContinuous takes the commands in which a continuous market differs, and reports whether cmd was one.
func (m *Matcher) applyContinuous(cmd *order.Command) bool {
	switch cmd.Action {
	case order.New:
		m.enterContinuous(cmd)
	case order.Amend:
		m.replace(cmd)
	case order.LogOff:
		m.logOff(cmd)
	default:
		return false
	}
	return true
}

func (m *Matcher) enterContinuous(cmd *order.Command) {
	is := m.issueOf(&cmd.Issue)
	o := entry{id: cmd.ID, account: cmd.Account, participant: cmd.Participant, side: cmd.Side, condition: cmd.Condition, short: cmd.Short}
	if reason := m.checkEntry(is, &o, cmd); reason != 0 {
		m.reject(cmd, reason)
		return
	}
	m.preserveIssue(is)
	id := is.takeOrderID(cmd.FeedID)
	o.issue, o.firstID, o.feedID, o.place = is.index, id, id, id
	a, n := newArrival(o, cmd), m.draft(is, order.Accepted, &o)
	n.Large = o.open > is.alarmQuantity
	m.admit(is, &a, n)
	m.publish(is)
}

// checkEntry gives o its price and quantity, or says why the new order is rejected.
func (m *Matcher) checkEntry(is *issue, o *entry, cmd *order.Command) (reason order.Reason) {
	if is == nil {
		return cmp.Or(cmd.Refusal, order.UnknownIssue)
	}
	switch reason = m.checkOpen(is, cmd); {
	case reason != 0:
		return reason
	case is.halt.stopsMatching():
		return order.IssueHalted
	case hasBadSide(cmd):
		return order.BadField
	}
	if o.tick, reason = is.checkTerms(cmd, cmd.Condition, cmd.Price, cmd.Quantity); reason != 0 {
		return reason
	}
	switch reason = m.checkExposure(is, o, cmd.Quantity, cmd.LargeValue); {
	case reason != 0:
		return reason
	case m.find(cmd.Account, cmd.ID) != 0:
		return order.DuplicateID
	case !isImmediate(cmd.Condition) && m.resting >= m.maxResting:
		return order.BookFull
	case is.lastOrderID == math.MaxUint32, is.lastMatchID >= math.MaxUint32-is.resting:
		return order.NumbersUsedUp
	}
	o.open = uint32(cmd.Quantity)
	return 0
}

// checkTerms checks what must hold of every order and amendment.
func (is *issue) checkTerms(cmd *order.Command, condition spec.Condition, price spec.Price, shares int64) (tick, order.Reason) {
	switch {
	case cmd.SelfTrade > order.CancelBoth:
		return 0, order.BadField
	case price == spec.Market, condition != spec.Day && condition != spec.PostOnly && !isImmediate(condition):
		return 0, order.BadCondition
	}
	t, reason := is.checkPrice(cmd.Side, price)
	countsFills := cmd.Action == order.Amend && cmd.Changes&order.QuantityIncludesFills != 0 // and there may be none
	switch {
	case reason != 0:
	case !is.wholeUnits(shares) && (shares != 0 || !countsFills):
		reason = order.BadQuantity
	case cmd.MinQuantity != 0 && (!isImmediate(condition) || int64(cmd.MinQuantity) > shares):
		reason = order.BadMinQuantity
	}
	return t, reason
}

// checkExposure checks what must hold for o, with so many shares open, to take a new place on the book.
func (m *Matcher) checkExposure(is *issue, o *entry, open int64, largeValue bool) order.Reason {
	maxValue := m.continuous.MaxValue
	if largeValue {
		maxValue = m.continuous.MaxLargeValue
	}
	switch {
	case open > int64(is.maxQuantity), open+int64(o.filled) > rules.MaxQuantity:
		return order.QuantityTooLarge
	case open > int64(maxValue/is.grid.price(o.tick)):
		return order.ValueTooLarge
	case o.short == order.ShortSale && is.restricted && !is.mayShortAt(o.tick):
		return order.ShortSalePrice
	case is.shares-int64(o.open)+open > maxIssueShares:
		return order.BookFull
	default:
		return 0
	}
}

// replace handles an amendment, which gives the order a new number.
func (m *Matcher) replace(cmd *order.Command) {
	slot := m.find(cmd.Account, cmd.ID)
	if slot == 0 {
		m.reject(cmd, cmp.Or(cmd.Refusal, order.UnknownOrder))
		return
	}
	o := m.orders.at(slot)
	is, amended := &m.issues[o.issue], *o
	overtaken, reason := m.checkReplacement(is, &amended, cmd)
	// An exchange that can store or number nothing more must leave its books as they are.
	stuck := reason == order.StorageFailed || reason == order.NumbersUsedUp
	if reason != 0 && (cmd.Changes&order.EndIfInvalid == 0 || stuck) {
		m.rejectChange(is, o, reason)
		return
	}
	m.preserveIssue(is)
	switch {
	case reason != 0:
		m.end(is, slot, order.Invalidated, reason)
	case overtaken:
		m.end(is, slot, order.Cancelled, 0)
	default:
		amended.feedID = is.takeOrderID(cmd.FeedID)
		amended.firstID = amended.feedID
		m.substitute(is, slot, newArrival(amended, cmd))
	}
	m.publish(is)
}

// checkReplacement changes o, which is a copy of the order, as cmd asks. overtaken is set if it has already filled more than that.
func (m *Matcher) checkReplacement(is *issue, o *entry, cmd *order.Command) (overtaken bool, reason order.Reason) {
	const known = order.ChangePrice | order.ChangeQuantity | order.ChangeCondition | order.QuantityIncludesFills | order.EndIfInvalid
	if reason = m.checkOpen(is, cmd); reason != 0 || cmd.Changes&^known != 0 {
		return false, cmp.Or(reason, order.BadField)
	}
	before, price, shares, filled := *o, is.grid.price(o.tick), int64(o.open), int64(0)
	if cmd.Changes&order.ChangeCondition != 0 {
		o.condition = cmd.Condition
	}
	if cmd.Changes&order.ChangePrice != 0 {
		price = cmd.Price
	}
	if cmd.Changes&order.ChangeQuantity != 0 {
		if shares = cmd.Quantity; cmd.Changes&order.QuantityIncludesFills != 0 {
			filled = int64(o.filled)
		}
	}
	if o.tick, reason = is.checkTerms(cmd, o.condition, price, shares); reason != 0 || shares < filled {
		return reason == 0, reason
	}
	open := shares - filled
	if open > 0 && (o.tick != before.tick || open > int64(before.open)) {
		if reason = m.checkExposure(is, o, open, cmd.LargeValue); reason != 0 {
			return false, reason
		}
	}
	if o.open, o.id = uint32(open), cmp.Or(cmd.NewID, o.id); o.id != before.id && m.find(o.account, o.id) != 0 {
		return false, order.DuplicateID
	}
	if is.lastOrderID == math.MaxUint32 {
		return false, order.NumbersUsedUp
	}
	return false, 0
}

// substitute puts a in the stead of the order in slot.
func (m *Matcher) substitute(is *issue, slot uint32, a arrival) {
	o := m.orders.at(slot)
	n := m.draft(is, order.Amended, &a.entry)
	n.PreviousID = o.id
	keepsPriority := a.tick == o.tick && 0 < a.open && a.open <= o.open && !isImmediate(a.condition)
	m.record(is, book.Deleted, o).KeepsPriority = keepsPriority
	if !keepsPriority {
		m.remove(is, slot)
		a.place = a.feedID
		m.admit(is, &a, n)
		return
	}
	m.sink.Notice(n)
	m.reduce(is, o, o.open-a.open)
	m.ids.remove(o, slot)
	o.id, o.firstID, o.feedID = a.id, a.firstID, a.feedID
	m.ids.add(o, slot)
	m.record(is, book.Added, o).KeepsPriority = true
}

// logOff invalidates an account's orders, issue by issue and the oldest first. It gets no answer.
func (m *Matcher) logOff(cmd *order.Command) {
	if cmd.Refusal != 0 {
		return
	}
	m.picked = m.picked[:0]
	for slot := m.owners.newest[cmd.Account]; slot != 0; slot = m.owners.at(slot).older {
		o := m.orders.at(slot)
		m.picked = append(m.picked, pick{uint64(o.issue)<<32 | uint64(o.place), slot})
	}
	picks := sortPicks(m.picked)
	for i, p := range picks {
		is := &m.issues[p.key>>32]
		m.preserveIssue(is)
		m.end(is, p.slot, order.Invalidated, order.LoggedOff)
		if i+1 == len(picks) || picks[i+1].key>>32 != p.key>>32 {
			m.publish(is)
		}
	}
}
