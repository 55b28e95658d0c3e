package exchange

import (
	"errors"
	"fmt"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/match"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/gateway"
)

// Orders are refused while enough sequence numbers are left for every resting
// order to be cancelled or filled, and for a day of health checks.
const reservedNumbers = 200_000_000

// Output is what one Input led to. It is valid until the next.
type Output struct {
	Time     spec.Time
	Runs     []recovery.Run
	Maintain bool // routing maintenance is due; it has no number and is not stored
}

// Core is the exchange's state machine. The same inputs give the same bytes.
type Core struct {
	day       *Day
	groups    []uint8
	now       spec.Time
	timetable timetable
	matcher   *match.Matcher
	mbo       *publisher.MBO
	ledger    *gateway.Ledger
	roster    roster
	session   Session
	outboxes  []*outbox // by account; nil unless it is a login
	logins    []*outbox

	files      []FileProgress // by slot
	lastFlowID uint64

	cause    *order.Command
	onNotice func(*order.Notice)
	out      Output
}

// sink is the Core as its matcher sees it.
type sink Core

func newCore(day *Day) (*Core, error) {
	if day == nil || day.Market == nil {
		return nil, errors.New("the day's rules are missing")
	}
	c := &Core{day: day, groups: feed.MBOGroups(), now: day.Date.At(0), ledger: gateway.NewLedger(), session: Session{First: 1}}
	c.timetable = newTimetable(day, c.now-1)
	config := publisher.MBOConfig{Groups: c.groups, Test: day.Test}
	for _, issue := range day.Issues {
		config.Listings = append(config.Listings, publisher.Listing{Issue: issue.Code, Group: issue.Group})
	}
	var err error
	if c.mbo, err = publisher.NewMBO(config); err != nil {
		return nil, err
	}
	c.matcher, err = match.New(c.matcherConfig(), (*sink)(c))
	return c, err
}

func (c *Core) matcherConfig() match.Config {
	return match.Config{Market: c.day.Market, Date: c.day.Date, Issues: c.day.Issues, MaxRestingOrders: c.day.MaxRestingOrders}
}

// Day returns the day's issues and rules, which must not be changed.
func (c *Core) Day() *Day { return c.day }

// Now returns the time up to which everything has been done.
func (c *Core) Now() spec.Time { return c.now }

// NextTimer returns when something next happens by itself, or spec.Never.
func (c *Core) NextTimer() spec.Time { return min(c.timetable.next(), c.matcher.NextTimer()) }

// Phase returns the part of the trading day.
func (c *Core) Phase() spec.Phase { return c.matcher.Phase() }

// Resting returns how many orders rest on the books.
func (c *Core) Resting() int { return c.matcher.Resting() }

// Reboots returns the MBO feed's reboot count.
func (c *Core) Reboots() uint8 { return c.mbo.Reboots() }

// NumbersLeft returns how many more packets the busiest group can send before orders are refused.
func (c *Core) NumbersLeft() int64 { return int64(c.mbo.NumbersLeft()) - reservedNumbers }

// Session returns the gateway's session.
func (c *Core) Session() Session { return c.session }

// Accounts returns the day's accounts by number, which must not be changed.
func (c *Core) Accounts() []Account { return c.roster.accounts }

// Communicating reports whether the feed is between its start and end signals.
func (c *Core) Communicating() bool {
	return c.day.Date.At(c.day.Hours.Start) <= c.now && c.now < c.day.End()
}

// apply runs one batch. It fails only on a batch that no Engine would make.
func (c *Core) apply(in *Input) (*Output, error) {
	c.out = Output{Runs: c.out.Runs[:0]}
	if err := c.applyNotes(&in.notes); err != nil {
		return nil, err
	}
	if err := c.noteProgress(in.File); err != nil {
		return nil, err
	}
	numbersLeft := c.NumbersLeft() > 0
	for i := range in.Commands {
		if i%match.PrefetchWindow == 0 {
			c.matcher.Prefetch(in.Commands[i:])
		}
		command := &in.Commands[i]
		if command.Action.IsOrder() && int(command.Account) >= len(c.outboxes) {
			return nil, fmt.Errorf("an order names account %d, which has not been declared", command.Account)
		}
		if !numbersLeft && command.Refusal == 0 && (command.Action == order.New || command.Action == order.Amend) {
			command.Refusal = order.NumbersUsedUp
		}
		c.applyCommand(command)
	}
	c.advance(in.Until)
	c.matcher.Advance(c.now)
	if c.Communicating() && numbersLeft {
		for _, group := range in.HealthChecks {
			c.mbo.Signal(group, mbo.HealthCheck)
		}
	}

	c.out.Time = c.now
	c.out.Runs = c.mbo.Flush(c.out.Runs)
	for _, login := range c.logins {
		c.out.Runs = login.flush(c.out.Runs)
	}
	return &c.out, nil
}

func (c *Core) applyCommand(command *order.Command) {
	c.advance(command.Time)
	if command.Action.IsOrder() {
		switch c.roster.accounts[command.Account].Source {
		case Login:
			if !c.ledger.Admit(command) {
				return
			}
			c.matcher.Advance(c.now) // so that no timer's notice passes for this command's answer
		case Flow:
			c.lastFlowID = max(c.lastFlowID, command.ID, command.NewID)
		case OrderFile:
		}
	}
	c.cause = command
	c.matcher.Apply(command)
	c.cause = nil
}

// advance does the feed's duties up to a time, each after what the market did by then.
func (c *Core) advance(to spec.Time) {
	for ; len(c.timetable) > 0 && c.timetable[0].at <= to; c.timetable = c.timetable[1:] {
		c.now = c.timetable[0].at
		c.matcher.Advance(c.now)
		c.perform(c.timetable[0].duty)
	}
	c.now = max(c.now, to)
}

func (c *Core) perform(d duty) {
	switch d {
	case maintainRoutes:
		c.out.Maintain = true
	case startCommunication:
		c.signalAll(mbo.CommunicationStart)
	case checkHealth:
		c.signalAll(mbo.HealthCheck)
	case endCommunication:
		c.signalAll(mbo.CommunicationEnd)
		for _, login := range c.logins {
			login.put(c.ledger.AppendEndOfDay(login.run.Data, c.now))
		}
	}
}

func (c *Core) signalAll(signal mbo.Signal) {
	for _, group := range c.groups {
		c.mbo.Signal(group, signal)
	}
}

func (c *Core) applyNotes(n *notes) error {
	if r := n.Restart; r != nil {
		if r.TailInDoubt {
			c.matcher.SkipIDs()
			c.session = Session{Epoch: r.Reboots, First: 1}
			for _, login := range c.logins {
				c.openSession(login, order.Account(login.run.Stream.Index))
			}
		}
		c.mbo.Reset(r.Reboots, c.matcher.Snapshot)
	}
	for _, account := range n.Accounts {
		if err := c.roster.restore(account); err != nil {
			return err
		}
		if int(account.Number) != len(c.outboxes) {
			return fmt.Errorf("account %q is declared twice", account.Name)
		}
		if login := c.addOutbox(account); login != nil {
			c.openSession(login, account.Number)
		}
	}
	return nil
}

func (c *Core) addOutbox(account Account) (login *outbox) {
	if account.Source == Login {
		login = &outbox{}
		c.logins = append(c.logins, login)
	}
	c.outboxes = append(c.outboxes, login)
	return login
}

func (c *Core) openSession(login *outbox, account order.Account) {
	login.run = recovery.Run{Stream: c.session.Stream(account), First: c.session.First}
	login.put(c.ledger.AppendStartOfDay(nil, c.now))
}

func (c *Core) noteProgress(p FileProgress) error {
	switch {
	case p.Rows == 0:
	case p.Slot < uint64(len(c.files)):
		c.files[p.Slot] = p
	case p.Slot == uint64(len(c.files)):
		c.files = append(c.files, p)
	default:
		return fmt.Errorf("order file %d is played before file %d", p.Slot, len(c.files))
	}
	return nil
}

// Transaction implements match.Sink.
func (s *sink) Transaction(issue int, tx *book.Transaction) { s.mbo.Publish(issue, tx) }

// Notice implements match.Sink.
func (s *sink) Notice(n *order.Notice) {
	if n.Event == order.Rejected && !s.cause.Action.IsOrder() {
		n.Account = operatorAccount
	} else if login := s.outboxes[n.Account]; login != nil {
		login.put(s.ledger.AppendNotice(login.run.Data, n, s.cause))
	}
	if s.onNotice != nil {
		s.onNotice(n)
	}
}
