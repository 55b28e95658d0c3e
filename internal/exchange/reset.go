package exchange

import (
	"fmt"
	"math"
	"slices"

	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec/standard"
)

// lastReboots is the highest reboot count that may be used, as one is always spare.
const lastReboots = math.MaxUint8 - 1

// restart begins a run of the process that cannot simply carry on.
type restart struct {
	Numbers
	TailInDoubt bool       `json:"tail_in_doubt,omitempty"`
	Reboot      *Operation `json:"reboot,omitempty"` // in place of a reset of the feed
}

// editionsPerCount keeps the editions of reference data that follow a lost tail above all that it held.
const editionsPerCount = 1_000_000

func (c *Core) restart(r *restart) error {
	if r.TailInDoubt {
		c.reviseReferences(max(c.references.Edition, uint32(r.Reboots)*editionsPerCount) + 1)
	}
	if r.Reboot != nil {
		return c.rebootTo(r.Numbers, r.Reboot, r.TailInDoubt)
	}
	if r.TailInDoubt {
		c.matcher.SkipIDs()
		c.openSessions(Session{Epoch: r.Reboots, First: 1})
	} else {
		c.feeds.abandonITCH()
	}
	return c.resetTo(r.Numbers)
}

func (c *Core) resetTo(from Numbers) error {
	err := c.feeds.reset(from, c.now, c.matcher.Snapshot)
	c.sendIndices()
	return err
}

// nextNumbers returns where the feeds begin again after a reset of a running exchange.
func (c *Core) nextNumbers() Numbers { return numbersAfter(c.feeds.reservation(), c.Reboots()+1) }

// checkReset leaves room for a restart after a crash.
func (c *Core) checkReset(*Operation) error {
	if c.Reboots() > lastReboots-3 {
		return fmt.Errorf("the reboot count is %d, and the rest are kept for a crash: no reset is possible until the next day", c.Reboots())
	}
	if next := c.nextNumbers(); max(slices.Max(next.Standard[:]), slices.Max(next.Boardless[:])) > standard.MaxSequence-4*standardBlock {
		return fmt.Errorf("the Standard feed's numbers are used up: no reset is possible until %v", c.day.NextDate)
	}
	return nil
}

func (c *Core) resetFeed(*Operation) {
	c.feeds.abandonITCH()
	if err := c.resetTo(c.nextNumbers()); err != nil {
		panic(err) // checkReset has made sure of the numbers
	}
}

// Multicasting reports whether packets go on the lines, and not only to the archive.
func (c *Core) Multicasting() bool { return !c.muted }

func (c *Core) multicastOff(*Operation) {
	if !c.muted {
		c.cut()
		c.muted = true
		c.record(trades.Event{Kind: trades.MulticastOff})
	}
}

// multicastOn brings quotes back first, and then the reference data that vendors may have missed.
func (c *Core) multicastOn(op *Operation) {
	if c.muted {
		c.cut()
		c.muted = false
		c.revision++ // what was never published is now
		c.record(trades.Event{Kind: trades.MulticastOn})
	}
	c.resetFeed(op)
	c.sendDueReferences()
}

// flush moves all that the batch has made so far to its output. It is valid until more is made.
func (c *Core) flush() {
	out := &c.out
	before := len(out.Runs)
	if out.Runs = c.feeds.flush(out.Runs); !c.muted {
		out.Multicast = append(out.Multicast, out.Runs[before:]...)
	}
	out.Runs = c.trades.flush(out.Runs)
	for _, login := range c.logins {
		out.Runs = login.flush(out.Runs)
	}
}

// cut is flush in the middle of a batch.
func (c *Core) cut() {
	c.flush()
	for _, runs := range [][]recovery.Run{c.out.Runs, c.out.Multicast} {
		for i := range runs {
			runs[i] = CloneRun(runs[i])
		}
	}
}
