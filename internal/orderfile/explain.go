package orderfile

import (
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// explain emits the commands behind a whole transaction.
func (r *issueReplay) explain() {
	// What leaves the book as the phase changes has expired.
	scheduled := r.HasStatus && r.status.Phase != 0 && r.Status.Phase != r.status.Phase
	if r.HasStatus {
		r.explainFlag()
		r.status = r.Status
	}
	if !scheduled && r.invalidatesAll() {
		r.cancelAll()
		return
	}
	for events := r.Events; len(events) > 0; {
		first, used := events[0], 1
		switch {
		case first.Kind == book.Added:
			r.add(first)
		case first.Kind == book.ExecutedInAuction:
			r.fill(first)
		case first.Kind == book.Executed:
			used = r.take(nil, events)
		case scheduled || r.lapses(first):
			delete(r.orders, first.OrderID)
		case len(events) > 1 && events[1].Kind == book.Added && events[1].Side == first.Side:
			r.replace(first.OrderID, events[1])
			used = 2
		case len(events) > 1 && events[1].Kind == book.Executed && events[1].Side != first.Side:
			used += r.take(&first, events[1:])
		default:
			r.cancel(first.OrderID)
		}
		events = events[used:]
	}
}

// invalidatesAll reports whether the transaction empties the book, and cannot be a participant's cancel.
func (r *issueReplay) invalidatesAll() bool {
	refused := r.status.Flag == spec.OrdersRefused || r.status.Phase == spec.MorningEnded
	return len(r.Events) == len(r.orders) && (len(r.Events) > 1 || refused) && r.status.Phase != spec.AfternoonEnded &&
		!slices.ContainsFunc(r.Events, func(e book.Event) bool { return e.Kind != book.Deleted || r.orders[e.OrderID].side == 0 })
}

func (r *issueReplay) cancelAll() {
	if len(r.orders) > 0 {
		clear(r.orders)
		r.emit(order.Command{Action: order.CancelAll})
	}
}

// lapses reports whether a deletion is an expiry that does not come with a change of phase.
func (r *issueReplay) lapses(deleted book.Event) bool {
	return r.status.Phase == spec.MorningEnded || r.status.Phase == spec.AfternoonEnded ||
		r.status.Method == spec.Zaraba && r.orders[deleted.OrderID].condition == spec.OnOpen
}

// explainFlag emits the operator's action behind a change of status flag.
func (r *issueReplay) explainFlag() {
	if now := stoppage(r.Status.Flag); now != stoppage(r.status.Flag) {
		r.emit(order.Command{Action: now})
	}
}

func stoppage(flag spec.Flag) order.Action {
	switch flag {
	case spec.Halted, spec.Suspended:
		return order.Halt
	case spec.OrdersRefused:
		return order.RefuseOrders
	default:
		return order.Resume
	}
}

func (r *issueReplay) add(added book.Event) {
	old, known := r.orders[added.OrderID]
	r.rest(added)
	switch {
	case !known:
		r.enter(added)
	case added.Quantity < old.quantity: // a snapshot, after fills or a cut that the capture lacks
		r.emit(order.Command{Action: order.Amend, ID: r.idOf(added.OrderID), Changes: order.ChangeQuantity, Quantity: added.Quantity})
	}
}

func (r *issueReplay) idOf(feedID uint32) uint64 { return r.firstID | uint64(feedID) }

// rest notes what is on the book after an A tag.
func (r *issueReplay) rest(added book.Event) {
	r.orders[added.OrderID] = resting{added.Price, added.Quantity, added.Side, added.Condition, r.group.resets}
}

// enter emits a new order. One with no order ID never rested, and goes by its match ID.
func (r *issueReplay) enter(e book.Event) {
	id := r.idOf(e.OrderID)
	if e.Kind != book.Added {
		id = takerID | r.idOf(e.MatchID)
	}
	r.emit(order.Command{
		Action: order.New, ID: id, FeedID: e.OrderID, Side: e.Side, Price: e.Price, Quantity: e.Quantity, Condition: e.Condition,
	})
}

func (r *issueReplay) cancel(feedID uint32) {
	if _, known := r.orders[feedID]; !known {
		r.unknown.Add(r.where)
		return
	}
	delete(r.orders, feedID)
	r.emit(order.Command{Action: order.Cancel, ID: r.idOf(feedID)})
}

func (r *issueReplay) replace(oldID uint32, added book.Event) {
	r.amend(oldID, added)
	r.rest(added)
}

// amend emits what turns an order into another: an amendment if there is one
// with the same effect on priority, and otherwise a cancel and a new order.
func (r *issueReplay) amend(oldID uint32, to book.Event) {
	old, known := r.orders[oldID]
	c := order.Command{Action: order.Amend, ID: r.idOf(oldID), FeedID: to.OrderID}
	if to.Kind == book.Added {
		c.NewID = r.idOf(to.OrderID)
	} else if to.Condition = spec.Day; old.condition == spec.Funari && to.Price != spec.Market {
		to.Condition = spec.Funari // it filled at once, so the feed does not say
	}
	losesPriority := to.Price != old.price
	if losesPriority {
		c.Changes, c.Price = order.ChangePrice, to.Price
	}
	if to.Condition != old.condition {
		c.Changes, c.Condition = c.Changes|order.ChangeCondition, to.Condition
		losesPriority = losesPriority || waitsForClose(old.condition) || waitsForClose(to.Condition)
	}
	if to.Quantity != old.quantity || c.Changes == 0 {
		c.Changes, c.Quantity = c.Changes|order.ChangeQuantity, to.Quantity
	}
	if !known || to.Quantity > old.quantity || !to.KeepsPriority && !losesPriority {
		r.cancel(oldID)
		r.enter(to)
		return
	}
	delete(r.orders, oldID)
	r.emit(c)
}

func waitsForClose(c spec.Condition) bool { return c == spec.OnClose || c == spec.Funari }

// fill takes an execution off its order, and returns the order's price.
func (r *issueReplay) fill(e book.Event) (price spec.Price, known bool) {
	o, known := r.orders[e.OrderID]
	if !known {
		r.unknown.Add(r.where)
	} else if o.quantity -= e.Quantity; o.quantity > 0 {
		r.orders[e.OrderID] = o
	} else {
		delete(r.orders, e.OrderID)
	}
	return o.price, known
}

// take emits the order, or the amendment of one, that caused the fills with
// which events begin. It returns how many events that explains.
func (r *issueReplay) take(amended *book.Event, events []book.Event) (used int) {
	taker := book.Event{Side: events[0].Side.Opposite(), Condition: spec.IOC, MatchID: events[0].MatchID}
	for ; used < len(events) && events[used].Side != taker.Side; used++ {
		if e := events[used]; e.Kind == book.Deleted {
			r.cancel(e.OrderID) // invalidated on the way, which the matcher would not do by itself
		} else if e.Kind != book.Executed {
			break
		} else if price, known := r.fill(e); known {
			taker.Price, taker.Quantity = price, taker.Quantity+e.Quantity
		}
	}
	if used < len(events) && events[used].Kind == book.Added && events[used].Side == taker.Side {
		filled := taker.Quantity
		taker, used = events[used], used+1
		defer r.rest(taker)
		taker.Quantity += filled
	}
	switch {
	case taker.Quantity > 0 && amended != nil:
		r.amend(amended.OrderID, taker)
	case taker.Quantity > 0:
		r.enter(taker)
	case amended != nil:
		r.cancel(amended.OrderID)
	}
	return used
}
