package gateway

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

// WholeReplace is the Changes that an amendment needs on the PTS, as OUCH's Replace states every term anew.
const WholeReplace = order.ChangePrice | order.ChangeQuantity | order.QuantityIncludesFills

var errNoSync = errors.New("the PTS has no Sync: OUCH answers requests in their order")

// SetGroup changes the group that new orders name, for a client that logged in
// with one. It belongs to the goroutine that sends.
func (c *Client) SetGroup(group [4]byte) { c.group = group }

// sendPlain sends a term that OUCH cannot carry as one that the venue rejects, so that its answer takes its turn.
func (c *Client) sendPlain(command *order.Command, token uint64) error {
	price, quantity := ouch.PriceOf(command.Price), plainQuantity(command.Quantity)
	if price.Spec() != command.Price {
		price = 0
	}
	timeInForce, minQuantity, display := plainTerms(command)
	switch {
	case max(command.ID, token) > math.MaxUint32:
		return fmt.Errorf("%d is too large for a token of OUCH, which has 32 bits", max(command.ID, token))
	case command.Action == order.New && token == command.ID:
		m := ouch.Enter{
			Token: uint32(token), ClientRef: [10]byte([]byte("          ")), Side: sideLetter(command.Side, command.Short), Quantity: quantity,
			Book: bookOf(command.Issue), Group: c.group, Price: price, TimeInForce: timeInForce, Display: display, MinQuantity: minQuantity,
			Capacity: 'A', Class: '1', Margin: '1',
		}
		c.out = m.Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.EnterBytes))
	case command.Action == order.Amend && token == command.NewID && token != 0 && command.Changes&WholeReplace == WholeReplace:
		m := ouch.Replace{
			Token: uint32(command.ID), NewToken: uint32(token), Quantity: quantity, Price: price,
			TimeInForce: timeInForce, Display: display, MinQuantity: minQuantity,
		}
		c.out = m.Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.ReplaceBytes))
	case command.Action == order.Cancel:
		c.out = (&ouch.Cancel{Token: uint32(command.ID)}).Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.CancelBytes))
	default:
		return fmt.Errorf("OUCH cannot carry this %s: a new order's token is its ID, and an amendment needs a NewID as its token, and WholeReplace", command.Action)
	}
	return c.flushIfFull()
}

// dateOfSession goes by the name, or else by the clock.
func dateOfSession(name string) spec.Date {
	const layout = "20060102"
	day, err := time.Parse(layout, name[:min(len(name), len(layout))])
	if err != nil {
		day = time.Now()
	}
	return spec.TimeOf(day).Date()
}

// decodePlain is decode for a client of the PTS.
func (m *Message) decodePlain(date spec.Date) (err error) {
	n := &m.Notice
	if *n, err = readPlain(m.Bytes, date); n.Event == 0 {
		return m.decode()
	}
	// An invalid Replace is answered by the end of its order, with the reason of a rejection.
	m.Kind, m.Answer = KindNotice, n.Event <= order.Cancelled || n.Event == order.Invalidated && n.Reason.Rejects()
	if m.Answer && n.Event <= order.Amended {
		m.Token = n.ID
	}
	return err
}

// readPlain gives what one plain message says of an order, and no event if it is about none.
func readPlain(message []byte, date spec.Date) (n order.Notice, err error) {
	notice := func(event order.Event, timestamp uint64, token, quantity uint32) order.Notice {
		return order.Notice{Event: event, Time: date.At(time.Duration(timestamp)), ID: uint64(token), Quantity: int64(quantity)}
	}
	switch message[0] {
	case ouch.TypeAccepted:
		var m ouch.Accepted
		err = m.Decode(message)
		n = notice(order.Accepted, m.Timestamp, m.Token, m.Quantity)
		n.OrderNumber, n.Issue, n.Price, n.Open, n.Dead = m.OrderNumber, m.Book.Issue(), m.Price.Spec(), n.Quantity, m.State == ouch.Dead
		n.Side, n.Short = parseSide(m.Side)
		n.Condition = conditionOf(m.TimeInForce, m.MinQuantity >= m.Quantity, m.Display)
	case ouch.TypeReplaced:
		var m ouch.Replaced
		err = m.Decode(message)
		n = notice(order.Amended, m.Timestamp, m.Token, m.Quantity)
		n.OrderNumber, n.Issue, n.Price, n.Open, n.Dead = m.OrderNumber, m.Book.Issue(), m.Price.Spec(), n.Quantity, m.State == ouch.Dead
		n.Side, n.Short = parseSide(m.Side)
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
	case display == postOnly:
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
