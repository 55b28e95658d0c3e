package book

import (
	"fmt"
	"iter"
	"slices"

	"github.com/kehai/kehai/spec"
)

// Order is an order that rests on a book.
type Order struct {
	ID        uint32
	Side      spec.Side
	Condition spec.Condition
	Price     spec.Price // the limit, or spec.Market
	Quantity  int64      // shares still open
}

// Level sums up the orders of one side at one price.
type Level struct {
	Price    spec.Price // or spec.Market
	Quantity int64      // shares, on-close orders included
	OnClose  int64      // the part of Quantity that waits for the closing auction
	Orders   int
}

// Book is one issue's book as a vendor sees it: every resting order in queue
// order, and the issue's status. It knows no market rules, so it may be crossed.
//
// A Book is not safe for use by several goroutines while one of them applies.
type Book struct {
	queues
	update     uint32
	issue      spec.IssueCode
	hasStatus  bool
	status     spec.Status
	statusTime spec.Time
}

// New returns an empty book with no status.
func New(issue spec.IssueCode) *Book { return &Book{issue: issue} }

// Issue returns the issue's code.
func (b *Book) Issue() spec.IssueCode { return b.issue }

// Status returns the latest status, which is zero before the first.
func (b *Book) Status() spec.Status { return b.status }

// Update returns the update number of the latest transaction.
func (b *Book) Update() uint32 { return b.update }

// Len returns how many orders rest on both sides.
func (b *Book) Len() int { return int(b.ids.count) }

// Apply changes the book by tx, and fills in what MBO leaves out of tx's events.
//
// An error means that tx does not fit the book. The events before the one
// named have been applied: the book is safe to use, but is not the exchange's.
func (b *Book) Apply(tx *Transaction) error {
	b.update = tx.Update
	if tx.HasStatus {
		b.hasStatus, b.status, b.statusTime = true, tx.Status, tx.Time
	}
	for i := 0; i < len(tx.Events); i++ {
		event := &tx.Events[i]
		var problem string
		switch {
		case event.Kind == Added:
			problem = b.add(event, 0)
		case event.Kind == Deleted && b.keepsPlace(tx.Events[i:]):
			place := b.ids.find(event.OrderID)
			event.Quantity = b.describe(event, place)
			i++
			event = &tx.Events[i]
			problem = b.add(event, place)
		default:
			problem = b.reduce(event)
		}
		if problem != "" {
			return fmt.Errorf("issue %s, update %d: %s order %d %s", b.issue, tx.Update, event.Kind, event.OrderID, problem)
		}
	}
	return nil
}

// keepsPlace reports whether events begin with an amendment that stays where
// it is. A flagged order that has no place to take joins the end of its queue.
func (b *Book) keepsPlace(events []Event) bool {
	if len(events) < 2 || !events[0].KeepsPriority || !events[1].KeepsPriority || events[1].Kind != Added {
		return false
	}
	place := b.ids.find(events[0].OrderID)
	if place == 0 {
		return false
	}
	at := &b.levels[b.slots[place].level]
	return at.price == events[1].Price && at.side == events[1].Side && (events[0].Side == 0 || events[0].Side == at.side)
}

// add puts the order in place of another, or at the end of its queue if place is 0.
func (b *Book) add(event *Event, place uint32) (problem string) {
	switch {
	case event.Side != spec.Buy && event.Side != spec.Sell:
		return "has no side"
	case event.Quantity <= 0 || event.Quantity > maxQuantity:
		return fmt.Sprintf("has a quantity of %d", event.Quantity)
	case event.Price <= 0 && event.Price != spec.Market:
		return "has a price of " + event.Price.String()
	}
	b.ids.reserve()
	cell := b.ids.probe(event.OrderID)
	if holder := b.ids.cells[cell].place; holder != 0 && holder != place {
		return "is already on the book"
	}
	if place == 0 {
		place = b.enqueue(event.Side, event.Price)
	} else {
		b.ids.vacate(b.ids.probe(b.slots[place].id))
		cell = b.ids.probe(event.OrderID)
	}
	b.slots[place].id = event.OrderID
	b.ids.fill(cell, event.OrderID, place)
	b.setTerms(place, event.Quantity, event.Condition)
	return ""
}

// reduce applies a deletion or an execution.
func (b *Book) reduce(event *Event) (problem string) {
	if event.Kind < Deleted || event.Kind > ExecutedUnderQuote {
		return "is in no known kind of event"
	}
	var cell, place uint32
	if b.ids.count > 0 {
		cell = b.ids.probe(event.OrderID)
		place = b.ids.cells[cell].place
	}
	if place == 0 {
		return "is not on the book"
	}
	if event.Side != 0 && event.Side != b.levels[b.slots[place].level].side {
		return "is on the other side"
	}
	open := b.describe(event, place)
	if event.Kind == Deleted {
		event.Quantity = open
	} else if event.Quantity <= 0 || event.Quantity > open {
		return fmt.Sprintf("has %d shares open and cannot fill %d", open, event.Quantity)
	}
	if event.Kind == Executed && event.TradePrice == 0 {
		event.TradePrice = event.Price
	}
	b.setTerms(place, open-event.Quantity, event.Condition)
	if event.Quantity == open {
		b.ids.vacate(cell)
		b.dequeue(place)
	}
	return ""
}

// describe copies the order's terms into event and returns its open quantity.
func (b *Book) describe(event *Event, place uint32) int64 {
	order := &b.slots[place]
	at := &b.levels[order.level]
	event.Side, event.Price, event.Condition = at.side, at.price, order.condition()
	return order.quantity()
}

// Orders steps through one side: market orders first, then the best price
// first, and the orders of one price in queue order.
func (b *Book) Orders(side spec.Side) iter.Seq[Order] {
	return func(yield func(Order) bool) {
		for _, step := range slices.Backward(*b.ladder(side)) {
			at := &b.levels[step.level]
			for place := at.head; place != 0; place = b.slots[place].next {
				order := &b.slots[place]
				if !yield(Order{order.id, at.side, order.condition(), at.price, order.quantity()}) {
					return
				}
			}
		}
	}
}

// Levels steps through one side's prices in the order of Orders. It costs only
// as much as is read, so the top of the book is cheap after every transaction.
func (b *Book) Levels(side spec.Side) iter.Seq[Level] {
	return func(yield func(Level) bool) {
		for _, step := range slices.Backward(*b.ladder(side)) {
			at := &b.levels[step.level]
			if !yield(Level{at.price, at.quantity, at.onClose, int(at.orders)}) {
				return
			}
		}
	}
}

// Snapshot sets tx to the transaction that makes this book from an empty one:
// the status with the time at which it last changed, the update number, and an
// Added event for each order, sells and then buys. It reuses tx.Events.
func (b *Book) Snapshot(tx *Transaction) {
	events := slices.Grow(tx.Events[:0], b.Len())
	for _, side := range [...]spec.Side{spec.Sell, spec.Buy} {
		for o := range b.Orders(side) {
			events = append(events, Event{
				Kind: Added, Side: side, Condition: o.Condition, OrderID: o.ID, Price: o.Price, Quantity: o.Quantity,
			})
		}
	}
	*tx = Transaction{
		Issue: b.issue, Time: b.statusTime, Update: b.update, HasStatus: b.hasStatus, Status: b.status, Events: events,
	}
}

// Equal reports whether both books have the same issue, status and orders,
// queue order included. Update numbers and times are not compared.
func (b *Book) Equal(other *Book) bool {
	if b.issue != other.issue || b.status != other.status || b.Len() != other.Len() {
		return false
	}
	var mine, theirs Transaction
	b.Snapshot(&mine)
	other.Snapshot(&theirs)
	return slices.Equal(mine.Events, theirs.Events)
}

// Clone returns a copy that shares nothing with b.
func (b *Book) Clone() *Book {
	c := *b
	c.ids.cells, c.slots, c.levels = slices.Clone(b.ids.cells), slices.Clone(b.slots), slices.Clone(b.levels)
	c.buys, c.sells = slices.Clone(b.buys), slices.Clone(b.sells)
	return &c
}
