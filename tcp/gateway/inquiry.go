package gateway

import (
	"context"
	"errors"
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

// InquirySession stands for a session's name in a login that only makes inquiries.
// It gets no stream, cannot order, and leaves the account's other login alone.
const InquirySession = "INQUIRY"

// Session is an account's stream in one session.
type Session struct {
	Name        string // 1 to 10 ASCII characters; a later session's sorts later
	First, Next uint64 // the number of its first message, and the one after its last so far
}

// OrderStatus is an order as its latest notice left it. It is live while shares are Open.
type OrderStatus struct {
	Time   spec.Time // of that notice
	Event  order.Event
	Reason order.Reason

	ID, OrderNumber uint64
	Issue           spec.IssueCode
	Side            spec.Side
	Short           order.Short
	Condition       spec.Condition
	Price           spec.Price
	Open, Executed  int64 // shares
}

// AskOrders buffers an inquiry about the day's latest order with this ID, or about
// every live order if it is zero. The answer is a KindStatus message for each
// order, and then KindAnswered. It may leave out requests that are yet to be answered.
func (c *Client) AskOrders(id uint64) error {
	c.out = (&ouch.ExtAskOrders{Order: id}).Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.ExtAskOrdersBytes))
	return c.flushIfFull()
}

// AskSessions buffers an inquiry whose answer is a KindSession message for each
// session that can be read, oldest first, and then KindAnswered.
func (c *Client) AskSessions() error {
	c.out = new(ouch.ExtAskSessions).Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.ExtAskSessionsBytes))
	return c.flushIfFull()
}

// Sessions lists an account's sessions, oldest first, over a connection of its
// own. The last is the current one.
func Sessions(ctx context.Context, address string, login Login) (sessions []Session, err error) {
	const most = 4096 // far more than a gateway keeps
	err = inquire(ctx, address, login, (*Client).AskSessions, func(m *Message) error {
		if sessions = append(sessions, m.Session); len(sessions) > most {
			return fmt.Errorf("the gateway lists more than %d sessions", most)
		}
		return nil
	})
	return sessions, err
}

// Orders hands over the answer to AskOrders, over a connection of its own.
func Orders(ctx context.Context, address string, login Login, id uint64, each func(user string, status *OrderStatus) error) error {
	ask := func(c *Client) error { return c.AskOrders(id) }
	return inquire(ctx, address, login, ask, func(m *Message) error { return each(m.User, &m.Status) })
}

func inquire(ctx context.Context, address string, login Login, ask func(*Client) error, each func(*Message) error) error {
	login.Session = InquirySession
	c, err := Dial(ctx, address, login)
	if err != nil {
		return err
	}
	defer func() { _ = c.Close() }()
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	var m Message
	for err = errors.Join(ask(c), c.Flush()); err == nil; err = each(&m) {
		if err = c.Receive(&m); err != nil || m.Kind == KindAnswered {
			break
		}
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

func (m *Message) decodeAnswer() (err error) {
	switch m.Bytes[0] {
	case ouch.TypeExtStatus:
		var s ouch.ExtStatus
		err = s.Decode(m.Bytes)
		m.Kind, m.User, m.Status = KindStatus, ouchwire.TrimUser(s.User), OrderStatus{
			Time: s.Time, Event: order.Event(s.Event), Reason: order.Reason(s.Reason), ID: s.Order, OrderNumber: s.OrderNumber,
			Issue: s.Issue, Condition: s.Condition, Price: s.Price, Open: s.Open, Executed: s.Executed,
		}
		m.Status.Side, m.Status.Short = ouchwire.ParseSide(s.Side)
	case ouch.TypeExtSession:
		var s ouch.ExtSession
		err = s.Decode(m.Bytes)
		m.Kind, m.Session = KindSession, Session{Name: soup.Session(s.Session).String(), First: s.First, Next: s.Next}
	case ouch.TypeExtAnswered:
		var end ouch.ExtAnswered
		err = end.Decode(m.Bytes)
		m.Kind, m.Session = KindAnswered, Session{Name: soup.Session(end.Session).String(), Next: end.Next}
	}
	return err
}
