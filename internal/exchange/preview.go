package exchange

import (
	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// Preview is what an operation would do now.
type Preview struct {
	Issues, StoppedIssues, Orders int
	OrdersFrom, TradingFrom       spec.Time // that it would set
	TooLate                       bool      // the day would end instead
}

// Preview changes nothing. It returns a *RefusedError if the operation is not possible.
func (c *Core) Preview(op *Operation) (p Preview, err error) {
	if _, err := c.check(op); err != nil {
		return p, err
	}
	switch {
	case op.IsToSTNeT(), c.onlyToSTNeT:
	case op.Action == LoadIssues:
		p.Issues = len(op.Issues)
	case op.Action == LoadPrimary:
		p.Issues = len(op.Primary)
	case op.Action == ChangeIssues:
		for i := range op.Issues {
			c.count(&p, c.day.indexOf(op.Issues[i].Code))
		}
	case !op.Issue.IsZero():
		c.count(&p, c.day.indexOf(op.Issue))
	default:
		p.Issues, p.Orders = len(c.day.Issues), c.Resting()
		for i := range c.day.Issues {
			if c.matcher.Stopped(i) {
				p.StoppedIssues++
			}
		}
	}
	switch op.Action { // the times have been checked
	case order.Reboot.String():
		plan, _ := c.PlanReboot(op)
		if p.TooLate = plan.TooLate; !p.TooLate {
			p.OrdersFrom, p.TradingFrom = plan.AcceptAt, plan.OpenAt
		}
	case order.DelayOpen.String():
		ordersFrom, tradingFrom, _ := op.times(c.day)
		schedule, _ := c.matcher.CheckReschedule(ordersFrom, tradingFrom)
		p.OrdersFrom, p.TradingFrom = c.openingOf(schedule)
	}
	return p, nil
}

func (c *Core) count(p *Preview, issue int) {
	var tx book.Transaction
	c.matcher.Snapshot(issue, &tx)
	if p.Issues, p.Orders = p.Issues+1, p.Orders+len(tx.Events); c.matcher.Stopped(issue) {
		p.StoppedIssues++
	}
}

// AllStopped reports whether no issue can trade, and with which flag: OrdersRefused if that is every
// issue's, HaltLifted if some issue is about to trade again, and otherwise Halted.
// While the market runs it looks no further than the first issue that trades.
func (c *Core) AllStopped() (flag spec.Flag, stopped bool) {
	flag = spec.OrdersRefused
	for i := range c.day.Issues {
		if !c.matcher.Stopped(i) {
			return 0, false
		}
		switch own := c.matcher.Status(i).Flag; {
		case own == spec.OrdersRefused || flag == spec.HaltLifted:
		case own == spec.HaltLifted:
			flag = own
		default:
			flag = spec.Halted
		}
	}
	return flag, true
}

// Rebooted counts the reboots since the day was opened in this process.
func (c *Core) Rebooted() int { return c.rebooted }
