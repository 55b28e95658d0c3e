package faultsim

import (
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/tcp/gateway"
)

// plainRequest is what the PTS's gateway makes of an Enter, a Replace or a Cancel.
func (l *login) plainRequest() order.Command {
	c := l.newOrder()
	if len(l.open) > 0 && l.chance(0.4) {
		target := oneOf(l.dice, l.open...)
		if l.chance(0.4) {
			c = order.Command{Action: order.Cancel, ID: target.Order}
		} else {
			c = order.Command{
				Action: order.Amend, ID: target.Order, NewID: l.lastToken, Changes: gateway.WholeReplace | order.ChangeCondition | order.EndIfInvalid,
				Price: oneOf(l.dice, target.Price, l.priceFor(target.Issue)), Quantity: oneOf(l.dice, target.Open, target.Open/2, 2*target.Open), Condition: l.condition(),
			}
		}
	}
	if c.Condition == spec.IOC {
		c.MinQuantity = uint32(oneOf(l.dice, 0, c.Quantity/2, c.Quantity))
	}
	c.SelfTrade = order.SelfTrade(l.IntN(int(order.CancelBoth) + 1))
	// The memo of a plain request, as journals store it: its form, and an Enter's group.
	if c.Memo[0] = 2; c.Action == order.New {
		group := l.bookGroups[0]
		if l.marketTime() >= date.At(l.day.Market.Schedule.MorningClose) {
			group = l.bookGroups[len(l.bookGroups)-1]
		}
		c.Memo[19] = 1 + group - feed.JDayGroup
	}
	return c
}

// isOwedAnswer leaves out the requests that plain OUCH passes over if their order has ended.
func (l *login) isOwedAnswer(r request) bool { return !l.day.IsPTS() || r.command.Action == order.New }

// decodePlain words a message as the extension would.
func (l *login) decodePlain(message []byte) (n ouch.ExtNotice, isNotice bool) {
	of := func(event order.Event, token, quantity uint32, price ouch.Price) {
		n.Event, n.Order, n.Quantity, n.Price = uint8(event), uint64(token), int64(quantity), price.Spec()
		if event <= order.Amended {
			n.Flags, n.Request = ouch.NoticeAnswer, n.Order
		}
	}
	rests := func(state byte, book ouch.Book) {
		if n.Issue = book.Issue(); state == ouch.Live {
			n.Open = n.Quantity
		}
	}
	switch message[0] {
	case ouch.TypeAccepted:
		var m ouch.Accepted
		l.must(Runs, m.Decode(message))
		of(order.Accepted, m.Token, m.Quantity, m.Price)
		rests(m.State, m.Book)
	case ouch.TypeReplaced:
		var m ouch.Replaced
		l.must(Runs, m.Decode(message))
		of(order.Amended, m.Token, m.Quantity, m.Price)
		rests(m.State, m.Book)
		n.PreviousOrder = uint64(m.PreviousToken)
		l.result.Counts["order replaced"]++
	case ouch.TypeRejected:
		var m ouch.Rejected
		l.must(Runs, m.Decode(message))
		of(order.Rejected, m.Token, 0, 0)
	case ouch.TypeExecuted:
		var m ouch.Executed
		l.must(Runs, m.Decode(message))
		of(order.Executed, m.Token, m.Quantity, m.Price)
		n.MatchNumber = m.MatchNumber
	case ouch.TypeSelfTrade:
		var m ouch.SelfTrade
		l.must(Runs, m.Decode(message))
		of(order.Invalidated, m.Token, m.Quantity, 0)
		l.result.Counts["self-trade prevented"]++
	case ouch.TypeCanceled:
		var m ouch.Canceled
		l.must(Runs, m.Decode(message))
		if of(order.Cancelled, m.Token, m.Quantity, 0); m.Reason == ouch.ReasonLoggedOff {
			l.result.Counts["order logged off"]++
		}
	}
	return n, n.Event != 0
}

func (l *login) takePlain(n *ouch.ExtNotice) {
	l.unanswered = slices.DeleteFunc(l.unanswered, func(r request) bool { return r.token == n.Request || r.token < n.Request && !l.isOwedAnswer(r) })
	if order.Event(n.Event) == order.Rejected {
		l.rejected[n.Request] = true
	}
	for i := range l.open {
		if o := &l.open[i]; o.Order == n.PreviousOrder {
			o.Open = 0
		} else if o.Order == n.Order {
			o.Open -= n.Quantity
		}
	}
	l.open = slices.DeleteFunc(append(l.open, *n), func(o ouch.ExtNotice) bool { return o.Open <= 0 })
}
