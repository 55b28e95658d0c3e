package exchange

import (
	"cmp"
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// firstNoticeAfterReboot is where TSE's notice numbers roll forward to.
const firstNoticeAfterReboot = 50_000_001

// times reads the operation's times on a day. One that is not given is zero.
func (op *Operation) times(day *Day) (ordersFrom, tradingFrom spec.Time, err error) {
	read := func(text string) spec.Time {
		if text == "" {
			return 0
		}
		sinceMidnight, parseErr := timeofday.Parse(text)
		err = cmp.Or(err, parseErr)
		return day.At(sinceMidnight)
	}
	ordersFrom, tradingFrom = read(op.OrdersFrom), read(op.TradingFrom)
	return ordersFrom, tradingFrom, err
}

// PlanReboot returns the times that a reboot would set, and changes nothing.
func (c *Core) PlanReboot(op *Operation) (match.RebootPlan, error) {
	ordersFrom, tradingFrom, err := op.times(c.day)
	if err != nil {
		return match.RebootPlan{}, err
	}
	return c.matcher.PlanReboot(ordersFrom, tradingFrom)
}

func (c *Core) checkReboot(op *Operation) error {
	_, err := c.PlanReboot(op)
	return cmp.Or(err, c.checkReset(op))
}

func (c *Core) reboot(op *Operation) {
	if err := c.rebootTo(c.nextNumbers(), op, false); err != nil {
		panic(err) // checkReboot has made sure of the times and the numbers
	}
}

// rebootTo tells owners of their invalidated orders at the end of the old session,
// unless its next numbers are in doubt, and again at the start of the new.
func (c *Core) rebootTo(from Numbers, op *Operation, sessionInDoubt bool) error {
	plan, err := c.PlanReboot(op)
	if err != nil {
		return err
	}
	c.cut()
	if plan.TooLate {
		c.tellSchedule(order.Reboot, spec.Never, spec.Never)
	} else {
		c.tellSchedule(order.Reboot, plan.AcceptAt, plan.OpenAt)
	}
	c.matcher.Reboot(plan, func() {
		told := make([]recovery.Run, len(c.logins))
		for i, login := range c.logins {
			told[i] = CloneRun(login.run)
		}
		if !sessionInDoubt {
			c.feeds.abandonITCH()
			c.cut()
		}
		if !c.day.IsPTS() { // the PTS's tokens hold all day
			c.ledger = orderentry.NewLedger()
		}
		c.openSessions(Session{Epoch: from.Reboots, First: firstNoticeAfterReboot})
		for i, login := range c.logins {
			for message := range told[i].Messages() {
				login.put(append(login.run.Data, message...))
			}
		}
		c.record(trades.Event{Kind: trades.Reboot})
		c.indices.reboot()
		if err = c.feeds.reboot(from, c.now, op.WithholdClearing); c.Communicating() {
			c.out.Maintain = !c.muted
			c.feeds.signalAll(mbo.CommunicationStart, standard.CommunicationStart, c.now)
			c.startITCH()
		}
	})
	c.access.OutsideHours = false
	c.rebooted++
	c.revision++
	c.sendDueReferences()
	return err
}

func (c *Core) checkDelay(op *Operation) error {
	ordersFrom, tradingFrom, err := op.times(c.day)
	if err != nil {
		return err
	}
	if ordersFrom == 0 && tradingFrom == 0 {
		return fmt.Errorf("%s needs a time from which orders are accepted, or trading begins", op.Action)
	}
	_, err = c.matcher.CheckReschedule(ordersFrom, tradingFrom)
	return err
}

func (c *Core) delayOpen(op *Operation) {
	ordersFrom, tradingFrom, _ := op.times(c.day) // both have been checked
	_ = c.matcher.Reschedule(ordersFrom, tradingFrom)
	ordersFrom, tradingFrom = c.NextOpening()
	c.tellSchedule(order.DelayOpen, ordersFrom, tradingFrom)
}

// NextOpening returns when the next session that is yet to open accepts orders and opens, or spec.Never.
func (c *Core) NextOpening() (ordersFrom, tradingFrom spec.Time) {
	return c.openingOf(c.matcher.Schedule())
}

func (c *Core) openingOf(s rules.Schedule) (ordersFrom, tradingFrom spec.Time) {
	switch at, phase := c.day.Date.At, c.matcher.Phase(); {
	case phase < spec.MorningTrading && s.MorningOpen < s.MorningClose:
		return at(s.MorningAcceptance), at(s.MorningOpen)
	case phase < spec.AfternoonTrading:
		return at(s.AfternoonAcceptance), at(s.AfternoonOpen)
	default:
		return spec.Never, spec.Never
	}
}
