package rebuild

import (
	"iter"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
)

// Snapshot steps through the messages that make this state in an empty ITCH, as
// GLIMPSE sends them: T, the start of messages, each L, each R, the reference
// prices, H, Y, the day's other system events, and each book's orders, sells and
// then buys, in priority order. All bear the time of the latest message. The
// closing G is the caller's to add.
//
// Each message is valid until the next, and nothing may be applied meanwhile.
func (r *ITCH) Snapshot() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		var data []byte
		stopped := false
		r.snapshot(func(m itch.Message) {
			if !stopped {
				m.Nanos = r.nanos
				data = m.Append(data[:0])
				stopped = !yield(data)
			}
		})
	}
}

func (r *ITCH) snapshot(emit func(itch.Message)) {
	events := func(opening bool) {
		for _, event := range r.events {
			if opening == (event.State == itch.MessagesStart) {
				emit(event)
			}
		}
	}
	if r.timed {
		emit(itch.Message{Type: itch.TypeSeconds, Seconds: r.seconds})
	}
	events(true)
	for _, band := range r.bands {
		emit(band)
	}
	listings := r.sorted()
	for _, part := range [...]func(*listing) (m itch.Message, has bool){
		func(l *listing) (itch.Message, bool) { return l.directory, l.directory.Type != 0 },
		func(l *listing) (itch.Message, bool) { return l.reference, l.reference.Type != 0 },
		func(l *listing) (itch.Message, bool) {
			return itch.Message{Type: itch.TypeTradingState, State: l.trading}, l.trading != 0
		},
		func(l *listing) (itch.Message, bool) {
			return itch.Message{Type: itch.TypeShortState, State: itch.ShortRestricted}, l.short
		},
	} {
		for _, l := range listings {
			if m, has := part(l); has {
				m.Book, m.Group = l.name, l.group
				emit(m)
			}
		}
	}
	events(false)
	r.snapshotOrders(listings, emit)
}

func (r *ITCH) snapshotOrders(listings []*listing, emit func(itch.Message)) {
	numbers := make(map[[2]uint32]uint64, len(r.orders)) // by listing and ID
	for number, order := range r.orders {
		numbers[[2]uint32{order.listing, idOf(number)}] = number
	}
	for _, l := range listings {
		each := func(o book.Order) bool {
			number := numbers[[2]uint32{l.index, o.ID}]
			order := r.orders[number]
			emit(itch.Message{
				Type: order.added, Order: number, Side: byte(order.side), Quantity: order.quantity, Book: l.name, Group: l.group,
				Price: order.price, Attribution: order.attribution, OrderType: order.orderType,
			})
			return true
		}
		l.book.Orders(spec.Sell)(each)
		l.book.Orders(spec.Buy)(each)
	}
}
