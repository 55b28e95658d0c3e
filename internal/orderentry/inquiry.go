package orderentry

import (
	"context"

	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

const (
	// maxWaitingInquiries is for each connection, whose further requests are then left unread.
	maxWaitingInquiries = 64
	// maxTallies bounds the processors that inquiries can take from matching.
	maxTallies = 1
)

// inquiry is a question that is answered from stored messages, and never reaches the matcher.
type inquiry struct {
	sessions bool
	order    uint64
}

func isInquiry(message []byte) bool {
	return len(message) > 0 && (message[0] == ouch.TypeExtAskOrders || message[0] == ouch.TypeExtAskSessions)
}

func parseInquiry(message []byte) (inquiry, error) {
	if message[0] == ouch.TypeExtAskSessions {
		return inquiry{sessions: true}, new(ouch.ExtAskSessions).Decode(message)
	}
	var m ouch.ExtAskOrders
	err := m.Decode(message)
	return inquiry{order: m.Order}, err
}

func (c *connection) answerInquiries(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case asked := <-c.inquiries:
			if err := c.answer(ctx, asked); err != nil {
				return err
			}
		}
	}
}

func (c *connection) answer(ctx context.Context, asked inquiry) error {
	sessions := c.server.exchange.Sessions(c.account.Account.Account)
	if len(sessions) == 0 {
		return errDisconnected
	}
	var packets []byte
	var end ouch.ExtAnswered
	for _, session := range sessions {
		name, err := soup.NewSession(session.Name)
		if err != nil {
			return exchangeError{err}
		}
		if end = (ouch.ExtAnswered{Session: name, Next: session.Next}); asked.sessions {
			m := ouch.ExtSession{Session: name, First: session.First, Next: session.Next}
			packets = m.Append(soup.AppendHeader(packets, soup.TypeUnsequenced, ouch.ExtSessionBytes))
		}
	}
	if !asked.sessions {
		orders, err := c.lookUp(ctx, sessions, asked.order)
		if err != nil {
			return exchangeError{err}
		}
		for _, status := range orders {
			packets = status.Append(soup.AppendHeader(packets, soup.TypeUnsequenced, ouch.ExtStatusBytes))
			if len(packets) < ouchwire.MaxWriteBytes/2 {
				continue
			}
			if err := c.writer.Write(ctx, packets); err != nil {
				return err
			}
			packets = packets[:0]
		}
	}
	c.server.inquiries.Add(1)
	return c.writer.Write(ctx, end.Append(soup.AppendHeader(packets, soup.TypeUnsequenced, ouch.ExtAnsweredBytes)))
}

// lookUp reads all the day's sessions, as an order may outlive the one that it was entered in.
func (c *connection) lookUp(ctx context.Context, sessions []Session, wanted uint64) ([]*ouch.ExtStatus, error) {
	t := newTally(c.account.User, sessions[len(sessions)-1].Date, wanted)
	for _, session := range sessions {
		next := session.First
		take := func(message []byte) error {
			if next++; next > session.Next {
				return nil
			}
			return t.take(message)
		}
		for session.Date == t.date && next < session.Next {
			// A turn is one run of messages, so that a long day does not hold up a short one.
			select {
			case c.server.tallies <- struct{}{}:
			case <-ctx.Done():
				return nil, context.Cause(ctx)
			}
			err := c.server.exchange.Notices(ctx, c.account.Account.Account, session.Name, next, take)
			<-c.server.tallies
			if err != nil {
				return nil, err
			}
		}
	}
	return t.result(), nil
}
