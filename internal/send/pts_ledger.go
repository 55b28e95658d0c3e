package send

import (
	"cmp"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

// ledger words a script's rows as OUCH's requests, and fills in what its messages leave out.
type ledger struct {
	token    uint64              // the highest used
	byNumber map[uint64]*tracked // as the rows that have been sent leave it
	live     map[uint64]*tracked // by token, as the messages that have been read leave it
	flight   []flying            // oldest first
}

// tracked is one of the run's orders.
type tracked struct {
	// As last asked for. total counts the fills.
	token uint64
	asked spec.Price
	total int64

	// As last reported.
	number       uint64 // the script's
	issue        spec.IssueCode
	price        spec.Price
	open, filled int64
	ended        bool
}

// flying is a request that has no answer yet.
type flying struct {
	row, wire order.Command
	group     [4]byte
	order     *tracked
	refusal   order.Reason // if it is not sent, as OUCH would be silent or not see the fault
	retried   bool
}

func newLedger(lastToken uint64) ledger {
	return ledger{token: lastToken, byNumber: map[uint64]*tracked{}, live: map[uint64]*tracked{}}
}

func (l *ledger) inUse(number uint64) bool {
	o := l.byNumber[number]
	return o != nil && !o.ended
}

// dependsOnAnswers reports whether a row can be worded only when all before it have been answered.
func (l *ledger) dependsOnAnswers(row *order.Command) bool {
	if row.Action == order.Amend && l.inUse(row.ID) {
		return row.Changes&order.ChangeQuantity != 0 || row.NewID != row.ID && l.inUse(row.NewID)
	}
	return row.Action == order.New && l.inUse(row.ID)
}

// add puts a row in flight.
func (l *ledger) add(row order.Command, group [4]byte) *flying {
	r := flying{row: row, wire: row, group: group, order: l.byNumber[row.ID]}
	switch o := r.order; {
	case row.Action != order.New && !l.inUse(row.ID):
		r.refusal = order.UnknownOrder
	case row.Action == order.New && l.inUse(row.ID), row.Action == order.Amend && row.NewID != row.ID && l.inUse(row.NewID):
		r.refusal = order.DuplicateID
	case row.Action == order.New:
		l.token++
		r.order = &tracked{token: l.token, asked: row.Price, total: row.Quantity, number: row.ID, issue: row.Issue, price: row.Price, open: row.Quantity}
		r.wire.ID, l.byNumber[row.ID] = l.token, r.order
	case row.Action == order.Cancel:
		r.wire.ID = o.token
	default:
		if row.Changes&order.ChangePrice != 0 {
			o.asked = row.Price
		}
		if row.Changes&order.ChangeQuantity != 0 {
			if o.total = row.Quantity; row.Changes&order.QuantityIncludesFills == 0 {
				o.total += o.filled
			}
		}
		l.token++
		r.wire.ID, r.wire.NewID, r.wire.Price, r.wire.Quantity, r.wire.Changes = o.token, l.token, o.asked, o.total, gateway.WholeReplace
		delete(l.byNumber, row.ID)
		o.token, l.byNumber[cmp.Or(row.NewID, row.ID)] = l.token, o
	}
	l.flight = append(l.flight, r)
	return &l.flight[len(l.flight)-1]
}

// renumber makes a rejected order, which is the latest, a new one in another group.
func (l *ledger) renumber(r *flying, group [4]byte) {
	l.token++
	r.wire.ID, r.order.token, r.group, r.retried = l.token, l.token, group, true
}

// unanswerable holds for the oldest request in flight.
func (r *flying) unanswerable() bool { return r.refusal != 0 || r.order.ended }

// answeredBy takes an answer, and the live order that it names, if any.
func (r *flying) answeredBy(n *order.Notice, of *tracked) bool {
	switch n.Event {
	case order.Accepted:
		return r.row.Action == order.New && n.ID == r.wire.ID && n.Issue == r.row.Issue && n.Price == r.row.Price && n.Quantity == r.row.Quantity
	case order.Rejected:
		return r.row.Action == order.New && n.ID == r.wire.ID
	default:
		return r.row.Action != order.New && of == r.order
	}
}

// follow brings an order up to date with a notice, and completes the notice.
func (l *ledger) follow(o *tracked, n *order.Notice) {
	delete(l.live, cmp.Or(n.PreviousID, n.ID))
	switch n.Issue = o.issue; n.Event {
	case order.Accepted, order.Amended:
		o.price, o.open = n.Price, n.Open
	case order.Executed:
		o.open, o.filled = o.open-n.Quantity, o.filled+n.Quantity
	default:
		n.Price, n.Quantity, o.open = cmp.Or(n.Price, o.price), cmp.Or(n.Quantity, o.open), 0
	}
	if n.Open, o.ended = o.open, o.open <= 0 || n.Dead; !o.ended {
		l.live[n.ID] = o
	}
}

// expire turns the answer for a dead order into the notice that OUCH leaves unsaid.
func expire(n *order.Notice) {
	switch {
	case n.Open == 0:
		n.Reason = order.NothingLeft
	case n.Condition == spec.PostOnly:
		n.Reason = order.WouldTrade
	default:
		n.Reason = order.NotImmediate
	}
	n.Event, n.Open = order.Expired, 0
}
