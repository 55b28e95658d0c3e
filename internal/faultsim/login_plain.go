package faultsim

import (
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/ouchwire"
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
	told, err := ouchwire.ReadPlain(message, date)
	l.must(Runs, err)
	n = ouch.ExtNotice{
		Event: uint8(told.Event), Order: told.ID, PreviousOrder: told.PreviousID, Issue: told.Issue,
		Price: told.Price, Quantity: told.Quantity, MatchNumber: told.MatchNumber,
	}
	if !told.Dead {
		n.Open = told.Open
	}
	if told.Event == order.Accepted || told.Event == order.Rejected || told.Event == order.Amended {
		n.Flags, n.Request = ouch.NoticeAnswer, n.Order
	}
	switch {
	case told.Event == order.Amended:
		l.result.Counts["order replaced"]++
	case told.Reason == order.OwnOrder:
		l.result.Counts["self-trade prevented"]++
	case told.Reason == order.LoggedOff:
		l.result.Counts["order logged off"]++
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
