package exchange

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/tcp/gateway"
)

// A notice's match number is the issue's place in the list, and then its match ID in this many.
const matchNumbersPerIssue = 10_000_000_000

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
	for i := range m {
		clone[i] = slices.Clone(m[i])
	}
	return clone
}

// Trade reads an operation's Match, which is the feed's match ID or a notice's match number.
func (op *Operation) Trade() (trades.ID, error) {
	id := op.Match % matchNumbersPerIssue
	if op.Issue.IsZero() || id == 0 || id > math.MaxUint32 {
		return trades.ID{}, errors.New("name the issue, and the trade by its match ID on the feed or its match number in a notice")
	}
	return trades.ID{Issue: op.Issue, MatchID: uint32(id)}, nil
}

func (c *Core) checkCancelTrade(op *Operation) error {
	trade, err := op.Trade()
	if err != nil {
		return err
	}
	issue, place := c.day.indexOf(op.Issue), op.Match/matchNumbersPerIssue
	if op.Date != 0 && op.Date != c.day.Date {
		return fmt.Errorf("today is %v, and %v has no trades yet", c.day.Date, op.Date)
	}
	if place != 0 && place != uint64(issue)+1 || c.matches.find(issue, trade.MatchID) < 0 {
		return fmt.Errorf("issue %v has no trade %d today, or it is cancelled already", op.Issue, op.Match)
	}
	return nil
}

// cancelTrade takes a trade out of the day's files. FLEX has no message for it.
func (c *Core) cancelTrade(op *Operation) {
	trade, _ := op.Trade() // it has been checked
	issue := c.day.indexOf(op.Issue)
	c.matches.remove(issue, trade.MatchID)
	c.record(trades.Event{Kind: trades.Cancelled, Trade: trade})
	c.tell(gateway.MarketMessage{
		Time: c.now, Action: order.CancelTrade, Issue: op.Issue, MatchNumber: uint64(issue+1)*matchNumbersPerIssue + uint64(trade.MatchID),
	})
	c.revision++
}

// record adds an event to the day's record of trades.
func (c *Core) record(event trades.Event) {
	event.Time = c.now
	c.trades.put(event.Append(c.trades.run.Data))
}
