package rebuild

import (
	"fmt"
	"math"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/ouch"
)

// resting is what E, D and U leave out of an order, and what a snapshot must repeat.
type resting struct {
	listing         uint32
	price, quantity uint32
	side            spec.Side
	added           byte // the type of the message that brought it: A or F
	orderType       byte
	attribution     [4]byte
}

func idOf(number uint64) uint32 { return uint32(number % ouch.NumbersPerIssue) }

func (r *ITCH) event(kind book.EventKind, number uint64, order resting) *book.Event {
	r.tx.Events = append(r.tx.Events, book.Event{
		Kind: kind, Side: order.side, OrderID: idOf(number), Price: ouch.Price(order.price).Spec(), Quantity: int64(order.quantity),
	})
	return &r.tx.Events[len(r.tx.Events)-1]
}

// checkNew says what is wrong with an order that A, F or U brings, if anything.
func (r *ITCH) checkNew(l *listing, number uint64, order resting) error {
	var problem string
	switch _, taken := r.orders[number]; {
	case taken:
		problem = "is already on a book"
	case number == 0:
		problem = "has the number of a reference price"
	case number%ouch.NumbersPerIssue > math.MaxUint32:
		problem = fmt.Sprintf("ends in ten digits above %d, the highest ID that a book holds", uint32(math.MaxUint32))
	case order.side != spec.Buy && order.side != spec.Sell:
		problem = fmt.Sprintf("has a side of %q", byte(order.side))
	case order.quantity == 0 || order.quantity > ouch.MaxQuantity:
		problem = fmt.Sprintf("has a quantity of %d", order.quantity)
	case order.price == 0 || order.price > uint32(ouch.MaxPrice):
		problem = "has a price of " + ouch.Price(order.price).Spec().String()
	default:
		return nil
	}
	return fmt.Errorf("issue %s: added order %d %s", l.book.Issue(), number, problem)
}

// enter applies a transaction that ends by adding an order which checkNew has passed.
func (r *ITCH) enter(l *listing, number uint64, order resting) error {
	if l.book.Apply(&r.tx) != nil {
		return fmt.Errorf("issue %s: added order %d ends in the same ten digits as another on the book", l.book.Issue(), number)
	}
	r.orders[number] = order
	return nil
}

// add applies A or F, and returns the listing if its book changed.
func (r *ITCH) add(m *itch.Message) (*listing, error) {
	l, err := r.listing(m)
	if err != nil {
		return nil, err
	}
	if !r.restate(l) { // it changes only if this is the first that is heard of the book
		r.begin(l)
	}
	if m.Order == 0 {
		if l.reference = *m; !r.tx.HasStatus {
			return nil, nil
		}
		return l, nil
	}
	order := resting{
		listing: l.index, price: m.Price, quantity: m.Quantity, side: spec.Side(m.Side),
		added: m.Type, orderType: m.OrderType, attribution: m.Attribution,
	}
	if err := r.checkNew(l, m.Order, order); err != nil {
		return nil, err
	}
	if len(r.orders) >= r.maxOrders {
		return nil, fmt.Errorf("issue %s: order %d is one more than the %d that a group may hold", l.book.Issue(), m.Order, r.maxOrders)
	}
	r.event(book.Added, m.Order, order)
	return l, r.enter(l, m.Order, order)
}

// change applies E, D or U.
func (r *ITCH) change(m *itch.Message) (*listing, error) {
	order, found := r.orders[m.Order]
	if !found {
		verb := map[byte]string{itch.TypeExecuted: "executed", itch.TypeDeleted: "deleted", itch.TypeReplaced: "replaced"}[m.Type]
		return nil, fmt.Errorf("%s order %d is not on any book", verb, m.Order)
	}
	l := r.listings[order.listing]
	r.begin(l)
	switch m.Type {
	case itch.TypeExecuted:
		return l, r.execute(l, m, order)
	case itch.TypeReplaced:
		return l, r.replace(l, m, order)
	default:
		delete(r.orders, m.Order)
		r.event(book.Deleted, m.Order, order)
		return l, l.book.Apply(&r.tx)
	}
}

func (r *ITCH) execute(l *listing, m *itch.Message, order resting) error {
	if m.Quantity == 0 || m.Quantity > order.quantity {
		return fmt.Errorf("issue %s: executed order %d has %d shares open and cannot fill %d", l.book.Issue(), m.Order, order.quantity, m.Quantity)
	}
	if order.quantity -= m.Quantity; order.quantity == 0 {
		delete(r.orders, m.Order)
	} else {
		r.orders[m.Order] = order
	}
	fill := r.event(book.Executed, m.Order, order)
	fill.Quantity, fill.MatchID = int64(m.Quantity), idOf(m.Match)
	err := l.book.Apply(&r.tx)
	r.tx.HasSummary, r.tx.Summary = true, spec.Summary{
		Aggressor: order.side.Opposite(), Volume: fill.Quantity, LastPrice: fill.Price, MatchID: fill.MatchID,
		BestOffer: best(&l.book, spec.Sell), BestBid: best(&l.book, spec.Buy),
	}
	return err
}

func best(b *book.Book, side spec.Side) spec.Price {
	for level := range b.Levels(side) {
		return level.Price
	}
	return 0
}

func (r *ITCH) replace(l *listing, m *itch.Message, old resting) error {
	order := old
	order.price, order.quantity = m.Price, m.Quantity
	if err := r.checkNew(l, m.NewOrder, order); err != nil {
		return err
	}
	keeps := order.price == old.price && order.quantity <= old.quantity
	r.event(book.Deleted, m.Order, old).KeepsPriority = keeps
	r.event(book.Added, m.NewOrder, order).KeepsPriority = keeps
	err := r.enter(l, m.NewOrder, order)
	if err == nil || !keeps { // a book that refuses an order leaves the one whose place it was to take
		delete(r.orders, m.Order)
	}
	return err
}
