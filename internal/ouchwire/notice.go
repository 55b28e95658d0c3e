package ouchwire

import (
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
)

// ReadExtended sets a notice from a message of the extension.
func ReadExtended(into *order.Notice, n *ouch.ExtNotice) {
	*into = order.Notice{
		Time: n.Time, ID: n.Order, PreviousID: n.PreviousOrder, Price: n.Price, Quantity: n.Quantity, Open: n.Open,
		OrderNumber: n.OrderNumber, MatchNumber: n.MatchNumber, MatchID: n.MatchID, Issue: n.Issue,
		Event: order.Event(n.Event), Condition: n.Condition, Reason: order.Reason(n.Reason),
		Aggressor: n.Flags&ouch.NoticeAggressor != 0,
	}
	into.Side, into.Short = ParseSide(n.Side)
}

// ReadPlain gives what one plain message says of an order, and no event if it is about none.
func ReadPlain(message []byte, date spec.Date) (n order.Notice, err error) {
	notice := func(event order.Event, timestamp uint64, token, quantity uint32) order.Notice {
		return order.Notice{Event: event, Time: date.At(time.Duration(timestamp)), ID: uint64(token), Quantity: int64(quantity)}
	}
	switch message[0] {
	case ouch.TypeAccepted:
		var m ouch.Accepted
		err = m.Decode(message)
		n = notice(order.Accepted, m.Timestamp, m.Token, m.Quantity)
		n.OrderNumber, n.Issue, n.Price, n.Open, n.Dead = m.OrderNumber, m.Book.Issue(), m.Price.Spec(), n.Quantity, m.State == ouch.Dead
		n.Side, n.Short = ParseSide(m.Side)
		n.Condition = conditionOf(m.TimeInForce, m.MinQuantity >= m.Quantity, m.Display)
	case ouch.TypeReplaced:
		var m ouch.Replaced
		err = m.Decode(message)
		n = notice(order.Amended, m.Timestamp, m.Token, m.Quantity)
		n.OrderNumber, n.Issue, n.Price, n.Open, n.Dead = m.OrderNumber, m.Book.Issue(), m.Price.Spec(), n.Quantity, m.State == ouch.Dead
		n.Side, n.Short = ParseSide(m.Side)
		n.PreviousID, n.Condition = uint64(m.PreviousToken), conditionOf(m.TimeInForce, m.MinQuantity >= m.Quantity, m.Display)
	case ouch.TypeExecuted:
		var m ouch.Executed
		err = m.Decode(message)
		n = notice(order.Executed, m.Timestamp, m.Token, m.Quantity)
		n.Price, n.MatchNumber, n.Aggressor = m.Price.Spec(), m.MatchNumber, m.Liquidity == ouch.Removed
	case ouch.TypeSelfTrade:
		var m ouch.SelfTrade
		err = m.Decode(message)
		n = notice(order.Invalidated, m.Timestamp, m.Token, m.Quantity)
		n.Reason, n.Prevented, n.Price, n.Aggressor = order.OwnOrder, int64(m.Prevented), m.Price.Spec(), m.Liquidity == ouch.Removed
	case ouch.TypeCanceled:
		var m ouch.Canceled
		err = m.Decode(message)
		n = notice(order.Invalidated, m.Timestamp, m.Token, m.Quantity)
		n.Event, n.Reason = removalOf(m.Reason)
	case ouch.TypeRejected:
		var m ouch.Rejected
		err = m.Decode(message)
		n = notice(order.Rejected, m.Timestamp, m.Token, 0)
		n.Reason = faultOf(m.Reason)
	}
	return n, err
}

func conditionOf(timeInForce uint32, allOrNone bool, display byte) spec.Condition {
	switch {
	case timeInForce == ouch.Immediate && allOrNone:
		return spec.FOK
	case timeInForce == ouch.Immediate:
		return spec.IOC
	case display == PostOnly:
		return spec.PostOnly
	default:
		return 0
	}
}

func removalOf(letter byte) (order.Event, order.Reason) {
	switch letter {
	case ouch.ReasonUser:
		return order.Cancelled, 0
	case ouch.ReasonLoggedOff:
		return order.Invalidated, order.LoggedOff
	case ouch.ReasonSupervisor:
		return order.Invalidated, order.ByOperator
	case ouch.ReasonImmediate:
		return order.Expired, order.NotImmediate
	case ouch.ReasonNotNow:
		return order.Expired, order.DayOver
	case ouch.ReasonMatching:
		return order.Expired, 0
	default:
		return order.Invalidated, faultOf(letter)
	}
}

func faultOf(letter byte) order.Reason {
	switch letter {
	case ouch.ReasonPrice:
		return order.PriceRefused
	case ouch.ReasonQuantity:
		return order.QuantityRefused
	case ouch.ReasonNotNow:
		return order.NotNow
	case ouch.ReasonBoard:
		return order.OtherMarket
	case ouch.ReasonMinQuantity:
		return order.BadMinQuantity
	case ouch.ReasonOrderType, ouch.ReasonDisplay:
		return order.BadCondition
	case ouch.ReasonValueCap:
		return order.ValueTooLarge
	case ouch.ReasonShortSale:
		return order.ShortSalePrice
	case ouch.ReasonThrottled:
		return order.Throttled
	case ouch.ReasonHalted:
		return order.OrdersRefused
	case ouch.ReasonUnknownBook:
		return order.UnknownIssue
	default:
		return order.BadField
	}
}
