package orderentry

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

// userField is a login's name, padded with spaces.
type userField = [soup.UserBytes]byte

func padUser(user string) userField {
	field := userField([]byte("      "))
	copy(field[:], user)
	return field
}

type orderKey struct {
	user userField
	id   uint64
}

// tally works out the status of orders from a day's messages. It forgets an order
// that has ended, unless it is the wanted one, so it is never larger than the book.
type tally struct {
	user   userField
	date   spec.Date
	wanted uint64 // zero for all that are live

	live  map[orderKey]*ouch.ExtStatus
	found map[orderKey]*ouch.ExtStatus // the latest order of each user to have had the wanted number
}

func newTally(user string, date spec.Date, wanted uint64) *tally {
	return &tally{
		user: padUser(user), date: date, wanted: wanted,
		live: map[orderKey]*ouch.ExtStatus{}, found: map[orderKey]*ouch.ExtStatus{},
	}
}

// take reads the stream's next message.
func (t *tally) take(message []byte) error {
	if len(message) == 0 {
		return nil
	}
	m := ouch.ExtCopy{User: t.user}
	var err error
	switch message[0] {
	case ouch.TypeExtCopy:
		err = m.Decode(message)
	case ouch.TypeExtNotice:
		err = m.Notice.Decode(message)
	default:
		m.Notice, err = t.fromPlain(message)
	}
	if err == nil {
		t.apply(m.User, &m.Notice)
	}
	return err
}

// fromPlain gives what apply needs of a plain message, and no event for one that changes no order.
func (t *tally) fromPlain(message []byte) (ouch.ExtNotice, error) {
	n, err := ouchwire.ReadPlain(message, t.date)
	if before := t.live[orderKey{t.user, n.PreviousID}]; before != nil && n.Event == order.Amended && before.Condition != spec.PostOnly {
		n.Condition = cmp.Or(n.Condition, before.Condition)
	}
	if n.Reason = 0; n.Dead && n.Open > 0 { // no more is said of it
		entered := extended(&n, 0, 0)
		t.apply(t.user, &entered)
		n.Event, n.PreviousID = order.Expired, 0
	}
	return extended(&n, 0, 0), err
}

func (t *tally) apply(user userField, n *ouch.ExtNotice) {
	key := orderKey{user, cmp.Or(n.PreviousOrder, n.Order)}
	s := t.live[key]
	switch event := order.Event(n.Event); {
	case event == order.Accepted:
		s = &ouch.ExtStatus{
			User: user, OrderNumber: n.OrderNumber, Issue: n.Issue, Side: n.Side, Condition: n.Condition, Price: n.Price, Open: n.Open,
		}
	case s == nil, event == 0, event == order.Rejected:
		return
	case event == order.Amended:
		s.Condition, s.Price, s.Open, s.OrderNumber = n.Condition, n.Price, n.Open, n.OrderNumber
	case event == order.Executed:
		s.Open, s.Executed = s.Open-n.Quantity, s.Executed+n.Quantity
	default:
		s.Open = 0
	}
	s.Time, s.Event, s.Reason, s.Order = n.Time, n.Event, n.Reason, n.Order
	delete(t.live, key)
	if key.id = n.Order; s.Open > 0 {
		t.live[key] = s
	}
	if key.id == t.wanted {
		t.found[key] = s
	}
}

// result lists the orders asked for, by user and then by the client's number.
func (t *tally) result() []*ouch.ExtStatus {
	orders := t.live
	if t.wanted != 0 {
		orders = t.found
	}
	return slices.SortedFunc(maps.Values(orders), func(a, b *ouch.ExtStatus) int {
		return cmp.Or(bytes.Compare(a.User[:], b.User[:]), cmp.Compare(a.Order, b.Order))
	})
}
