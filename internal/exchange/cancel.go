package exchange

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/tcp/gateway"
)

// matches says which match IDs name a trade that stands, as runs of them by issue.
type matches [][]matchRun

type matchRun [2]uint32 // the first and the last

// add takes the IDs of a transaction, which come after all before.
func (m matches) add(issue int, events []book.Event) {
	for i := range events {
		if !events[i].Kind.IsExecution() {
			continue
		}
		id, runs := events[i].MatchID, m[issue]
		if last := len(runs) - 1; last >= 0 && id <= runs[last][1]+1 {
			runs[last][1] = max(runs[last][1], id)
		} else {
			m[issue] = append(runs, matchRun{id, id})
		}
	}
}

func (m matches) find(issue int, id uint32) int {
	return slices.IndexFunc(m[issue], func(run matchRun) bool { return run[0] <= id && id <= run[1] })
}

func (m matches) remove(issue int, id uint32) {
	at := m.find(issue, id)
	parts := slices.DeleteFunc([]matchRun{{m[issue][at][0], id - 1}, {id + 1, m[issue][at][1]}}, func(run matchRun) bool { return run[0] > run[1] })
	m[issue] = slices.Replace(m[issue], at, at+1, parts...)
}

func (m matches) clone() matches {
	clone := make(matches, len(m))
	all := make([]matchRun, 0, len(m)) // most issues have one run
	for i, runs := range m {
		if runs != nil {
			all = append(all, runs...)
			clone[i] = slices.Clip(all[len(all)-len(runs):])
		}
	}
	return clone
}

// trade reads an operation's Match, which is the feed's match ID or a notice's match number.
func (op *Operation) trade(day *Day) (trades.ID, error) {
	id := op.Match % ouch.NumbersPerIssue
	if op.Issue.IsZero() || id == 0 || id > math.MaxUint32 {
		return trades.ID{}, errors.New("name the issue, and the trade by its match ID on the feed or its match number in a notice")
	}
	if place := op.Match / ouch.NumbersPerIssue; place != 0 && place != uint64(day.indexOf(op.Issue)+1) {
		return trades.ID{}, fmt.Errorf("match number %d is not one of %v on %v: check the issue in the notice", op.Match, op.Issue, day.Date)
	}
	return trades.ID{Issue: op.Issue, MatchID: uint32(id)}, nil
}

func (c *Core) checkCancelTrade(op *Operation) error {
	if op.Date != 0 && op.Date != c.day.Date {
		return fmt.Errorf("today is %v, and %v has no trades yet", c.day.Date, op.Date)
	}
	trade, err := op.trade(c.day)
	if err != nil {
		return err
	}
	if !c.stands(trade) {
		return fmt.Errorf("issue %v has no trade %d today, or it is cancelled already", op.Issue, op.Match)
	}
	return nil
}

func (c *Core) stands(trade trades.ID) bool {
	issue := c.day.indexOf(trade.Issue)
	return issue >= 0 && c.matches.find(issue, trade.MatchID) >= 0
}

// cancelledWhileDown returns the trades that CloseDay has taken out, and that the journal does not yet know of.
func (e *Engine) cancelledWhileDown() []trades.ID {
	cancelled, _ := trades.CancelledLater(e.fs, e.dir, e.day.Date) // a damaged list need not stop trading: the close reports it
	return slices.DeleteFunc(cancelled, func(trade trades.ID) bool { return !e.stands(trade) })
}

func (c *Core) cancelTrade(op *Operation) {
	trade, _ := op.trade(c.day) // it has been checked
	c.takeOut(trade)
}

// takeOut takes a trade out of the day's files, if it stands. FLEX has no message for it.
func (c *Core) takeOut(trade trades.ID) {
	if !c.stands(trade) {
		return
	}
	issue := c.day.indexOf(trade.Issue)
	c.matches.remove(issue, trade.MatchID)
	c.record(trades.Event{Kind: trades.Cancelled, Trade: trade})
	c.tell(gateway.MarketMessage{
		Time: c.now, Action: order.CancelTrade, Issue: trade.Issue, MatchNumber: uint64(issue+1)*ouch.NumbersPerIssue + uint64(trade.MatchID),
	})
	c.revision++
	c.takeOutTrigger(issue, trade.MatchID)
}

func (c *Core) noteTriggers(issue int, events []book.Event) {
	for i := range events {
		if c.matcher.Triggers(issue, events[i].TradePrice) {
			c.triggers.add(issue, events[i:i+1])
		}
	}
}

// takeOutTrigger lifts a PTS's short-selling restriction with the last trade that reached the trigger.
func (c *Core) takeOutTrigger(issue int, id uint32) {
	if c.triggers == nil || c.triggers.find(issue, id) < 0 {
		return
	}
	if c.triggers.remove(issue, id); len(c.triggers[issue]) == 0 {
		c.matcher.Advance(c.now)
		c.matcher.ForgetTrigger(issue)
	}
}

// record adds an event to the day's record of trades.
func (c *Core) record(event trades.Event) {
	event.Time = c.now
	c.trades.put(event.Append(c.trades.run.Data))
}
