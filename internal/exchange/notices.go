package exchange

import (
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

// Session is a SoupBinTCP session, which every login has at the same time.
type Session struct {
	// Epoch is the reboot count under which it was opened. No count is used
	// twice, so neither is a session.
	Epoch uint8  `json:"epoch"`
	First uint64 `json:"first"` // the number of its first notice
}

// Name gives the session's name on a day.
func (s Session) Name(date spec.Date) string {
	return fmt.Sprintf("%s%02X", date.At(0).Std().Format("20060102"), s.Epoch)
}

// Stream names an account's notices in the session.
func (s Session) Stream(account order.Account) recovery.Stream {
	return recovery.Stream{Kind: recovery.Notices, Index: uint16(account), Epoch: uint32(s.Epoch)}
}

// declare takes an account that is new in this batch.
func (c *Core) declare(account Account) error {
	if err := c.roster.restore(account); err != nil {
		return err
	}
	if int(account.Number) != len(c.outboxes) {
		return fmt.Errorf("account %q is declared twice", account.Name)
	}
	if login := c.addOutbox(account); login != nil {
		c.openSession(login, account.Number)
	}
	return nil
}

func (c *Core) addOutbox(account Account) (login *outbox) {
	if account.Source == Login || account.Source == DropCopy {
		login = &outbox{}
		c.linkCopies(login, account)
		c.logins = append(c.logins, login)
	}
	c.outboxes = append(c.outboxes, login)
	return login
}

// linkCopies joins a new login to those of its participant that it copies, or that copy it.
func (c *Core) linkCopies(login *outbox, account Account) {
	for number, other := range c.outboxes {
		switch theirs := &c.roster.accounts[number]; {
		case other == nil || theirs.Participant != account.Participant || theirs.Source == account.Source:
		case account.Source == DropCopy:
			other.copies = append(other.copies, login)
		default:
			login.copies = append(login.copies, other)
		}
	}
}

// openSessions begins a session. What has not been flushed from the one before is dropped.
func (c *Core) openSessions(session Session) {
	c.session = session
	for _, login := range c.logins {
		c.openSession(login, order.Account(login.run.Stream.Index))
	}
}

func (c *Core) openSession(login *outbox, account order.Account) {
	login.run = recovery.Run{Stream: c.session.Stream(account), First: c.session.First}
	login.put(c.ledger.AppendStartOfDay(nil, c.now))
}

// tellLogins sends every login the market message for an operator's action.
func (c *Core) tellLogins(action order.Action, issue spec.IssueCode) {
	c.tell(gateway.MarketMessage{Time: c.now, Action: action, Issue: issue})
}

// tellSchedule is tellLogins for an action that sets when orders are accepted and
// when trading restarts. spec.Never stands for not today.
func (c *Core) tellSchedule(action order.Action, ordersFrom, tradingFrom spec.Time) {
	c.tell(gateway.MarketMessage{Time: c.now, Action: action, OrdersFrom: ordersFrom, TradingFrom: tradingFrom})
}

func (c *Core) tell(m gateway.MarketMessage) {
	for _, login := range c.logins {
		if !c.day.IsPTS() || c.roster.accounts[login.run.Stream.Index].Source == DropCopy { // OUCH itself has no such message
			login.put(c.ledger.AppendMarket(login.run.Data, m))
		}
	}
}

// notify puts a notice in its login's stream, if it has one, and in the drop copies.
func (c *Core) notify(n *order.Notice) {
	login := c.outboxes[n.Account]
	if login == nil {
		return
	}
	login.put(c.ledger.AppendNotice(login.run.Data, n, c.cause))
	for _, copied := range login.copies {
		copied.put(c.ledger.AppendCopy(copied.run.Data, c.roster.accounts[n.Account].Name, n, c.cause))
	}
}

// Notice implements match.Sink.
func (s *sink) Notice(n *order.Notice) {
	(*Core)(s).notify(n)
	if n.Large {
		s.out.LargeOrders = append(s.out.LargeOrders, *n)
	}
	if n.Event == order.Executed {
		fill := trades.Fill{Notice: *n, Afternoon: s.matcher.Phase() >= spec.AfternoonAcceptance}
		s.trades.put(fill.Append(s.trades.run.Data))
	}
	if s.onNotice != nil {
		s.onNotice(n)
	}
}

// outbox collects one stream's messages for the batch.
type outbox struct {
	run    recovery.Run
	copies []*outbox // the drop copies of a login
}

// put takes the run's data with one more message on it, or with none.
func (o *outbox) put(longer []byte) {
	if size := len(longer) - len(o.run.Data); size > 0 {
		o.run.Data, o.run.Sizes = longer, append(o.run.Sizes, uint16(size))
	}
}

// flush appends what was put, if anything, to runs. It is valid until the next put.
func (o *outbox) flush(runs []recovery.Run) []recovery.Run {
	run := o.run
	if len(run.Sizes) == 0 {
		return runs
	}
	o.run = recovery.Run{Stream: run.Stream, First: run.Next(), Sizes: run.Sizes[:0], Data: run.Data[:0]}
	return append(runs, run)
}

// DescribeLarge says in words what one of an Output's LargeOrders is.
func (c *Core) DescribeLarge(n *order.Notice) string {
	return fmt.Sprintf("at %v participant %q entered order %d to %v %d shares of %v, over %d%% of those listed: confirm it with the participant",
		n.Time, c.roster.accounts[n.Account].ParticipantName, n.ID, n.Side, n.Quantity, n.Issue, c.day.Market.AlarmOrderPercent)
}
