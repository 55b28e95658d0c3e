package exchange

import (
	"fmt"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// Output is what one Input led to. It is valid until the next.
type Output struct {
	Time        spec.Time
	Runs        []recovery.Run
	Multicast   []recovery.Run // those of Runs that go on the lines
	LargeOrders []order.Notice // accepted, but so large a share of their issue that the operator must confirm them
	Refused     []string       // why each of an order file's actions was not possible
	Maintain    bool           // routing maintenance is due; it has no number and is not stored

	operated bool // an order file's command was no order
}

// Core is the exchange's state machine. The same inputs give the same bytes.
type Core struct {
	day       *Day
	now       spec.Time
	timetable timetable
	matcher   *match.Matcher
	feeds     *feeds
	indices   *indices
	ledger    *orderentry.Ledger
	roster    roster
	session   Session
	outboxes  []*outbox // by account; nil unless it is a login
	logins    []*outbox
	trades    outbox
	matches   matches
	triggers  matches // those that have reached the short-sale trigger; nil but on a PTS
	access    Access
	muted     bool                    // multicast is off
	elsewhere map[spec.IssueCode]bool // the issues of other parts

	references  *References
	newListings []int         // places in the day's issues
	nextIssues  []rules.Issue // of the next business day, once this one has closed
	// revision rises whenever the day's files may have to change. It is not stored.
	revision int
	rebooted int // how often since this Core was made

	tostnet        *tostnet.Market // nil if it is off
	onlyToSTNeT    bool
	tostnetOutcome tostnet.Outcome
	onOutcome      func(*tostnet.Outcome)

	files      []FileProgress // by slot
	lastFlowID uint64

	cause    *order.Command
	onNotice func(*order.Notice)
	out      Output
}

// sink is the Core as its matcher sees it.
type sink Core

func newCore(day *Day) (c *Core, err error) {
	if day == nil || day.Market == nil {
		return nil, errNoDay
	}
	c = &Core{
		day: day, now: day.Date.At(0), ledger: day.newLedger(), session: Session{First: 1},
		trades: outbox{run: recovery.Run{Stream: trades.Stream, First: 1}}, matches: make(matches, len(day.Issues)),
	}
	if day.IsPTS() {
		c.triggers = make(matches, len(day.Issues))
	}
	c.timetable, c.elsewhere = newTimetable(day, c.now-1), day.elsewhere()
	if c.matcher, err = match.New(c.day.matcherConfig(), (*sink)(c)); err != nil {
		return nil, err
	}
	if c.indices, err = newIndices(day); err != nil {
		return nil, err
	}
	c.reviseReferences(1)
	if c.feeds, err = newFeeds(day); err == nil {
		c.openToSTNeT(nil)
	}
	return c, err
}

func (d *Day) matcherConfig() match.Config {
	return match.Config{Market: d.Market, Date: d.Date, Issues: d.Issues, MaxRestingOrders: d.MaxRestingOrders}
}

// Day returns the day's issues and rules, which must not be changed.
func (c *Core) Day() *Day { return c.day }

// Now returns the time up to which everything has been done.
func (c *Core) Now() spec.Time { return c.now }

// NextTimer returns when something next happens by itself, or spec.Never.
func (c *Core) NextTimer() spec.Time {
	return min(c.timetable.next(), c.matcher.NextTimer(), c.nextValuation().at)
}

// Phase returns the part of the trading day.
func (c *Core) Phase() spec.Phase { return c.matcher.Phase() }

// IssueStatus returns the status of the issue at this index of the day's.
func (c *Core) IssueStatus(issue int) spec.Status { return c.matcher.Status(issue) }

// Resting returns how many orders rest on the books.
func (c *Core) Resting() int { return c.matcher.Resting() }

// Reboots returns the MBO feed's reboot count.
func (c *Core) Reboots() uint8 { return c.feeds.mbo.Reboots() }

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
	c.out = Output{Runs: c.out.Runs[:0], Multicast: c.out.Multicast[:0], LargeOrders: c.out.LargeOrders[:0]}
	if err := c.applyNotes(&in.notes); err != nil {
		return nil, err
	}
	if !in.notes.empty() {
		c.describeOnITCH()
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
		if command.Action == request {
			if err := c.applyRequest(in, command); err != nil {
				return nil, err
			}
			continue
		}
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
	c.announceFirstPrices()
	if c.Communicating() && numbersLeft {
		for _, group := range in.HealthChecks {
			c.feeds.checkHealth(group, c.now)
		}
	}

	c.out.Time = c.now
	c.flush()
	return &c.out, nil
}

func (c *Core) applyCommand(command *order.Command) {
	c.advance(command.Time)
	if !command.Action.IsOrder() {
		if c.matcher.Advance(c.now); command.Action == order.LogOff {
			c.matcher.Apply(command)
			return
		}
		c.operateFromFile(command)
		c.out.operated = true
		return
	}
	account := &c.roster.accounts[command.Account]
	switch account.Source {
	case Login:
		if !c.ledger.Admit(command) {
			return
		}
		c.matcher.Advance(c.now) // so that no timer's notice passes for this command's answer
		if c.day.IsPTS() {
			c.ledger.CheckGroup(command, c.matcher.Phase() >= spec.MorningEnded)
		}
		if c.elsewhere != nil && command.Action == order.New && c.elsewhere[command.Issue] {
			command.Refusal = order.OtherPart
		} else if c.onlyToSTNeT {
			command.Refusal = order.MarketClosed
		}
	case Flow:
		c.lastFlowID = max(c.lastFlowID, command.ID, command.NewID)
	case OrderFile, DropCopy:
	}
	if command.Refusal == 0 {
		command.Refusal = c.access.refusal(command.Action, account)
	}
	c.cause = command
	c.matcher.Apply(command)
	c.cause = nil
}

func (c *Core) advance(to spec.Time) {
	if c.indices != nil {
		c.advanceIndices(to)
	}
	c.doDuties(to)
}

// doDuties does the feed's duties up to a time, each after what the market did by then.
func (c *Core) doDuties(to spec.Time) {
	for ; len(c.timetable) > 0 && c.timetable[0].at <= to; c.timetable = c.timetable[1:] {
		c.now = c.timetable[0].at
		c.matcher.Advance(c.now)
		c.perform(c.timetable[0].duty)
	}
	c.now = max(c.now, to)
}

func (c *Core) applyNotes(n *notes) error {
	if n.Restart != nil {
		if err := c.restart(n.Restart); err != nil {
			return err
		}
	}
	for _, account := range n.Accounts {
		if err := c.declare(account); err != nil {
			return err
		}
	}
	if n.LogOff {
		c.logOffAll()
	}
	if n.Halt {
		c.haltRunning()
	}
	for _, trade := range n.Cancelled {
		c.takeOut(trade)
	}
	if n.Primary != nil {
		c.followPrimary(n.Primary)
	}
	if n.NextIssues != nil {
		if err := c.setNextIssues(n.NextIssues); err != nil {
			return err
		}
	}
	if n.Operation != nil {
		return c.operate(n.Operation)
	}
	return nil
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
func (s *sink) Transaction(issue int, tx *book.Transaction) {
	if s.feeds.publish(issue, tx); s.feeds.itch != nil && tx.HasStatus {
		(*Core)(s).relistOnITCH(issue, tx.Time)
	}
	if s.indices != nil {
		(*Core)(s).priceIndices(issue, tx)
	}
	if s.tostnet != nil && !s.onlyToSTNeT {
		s.tostnet.See(issue, tx)
	}
	if tx.HasSummary {
		if s.matches.add(issue, tx.Events); s.triggers != nil {
			(*Core)(s).noteTriggers(issue, tx.Events)
		}
	}
}
