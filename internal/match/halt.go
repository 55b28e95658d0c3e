package match

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// halt is how far the operator has stopped an issue. The values are stored in checkpoints.
type halt uint8

const (
	running   halt = iota
	lifted         // running again, with no trade since
	released       // the same, after a suspension
	reopening      // lifted, but the auction waits until due
	suspended
	halted
	refusing
)

var haltFlags = [...]spec.Flag{
	lifted: spec.HaltLifted, released: spec.SuspensionLifted, reopening: spec.HaltLifted,
	suspended: spec.Suspended, halted: spec.Halted, refusing: spec.OrdersRefused,
}

func (h halt) stopsMatching() bool { return h >= reopening }

func (h halt) inForce() bool { return h >= suspended }

// causes is why an issue is stopped. Each ends by itself, and the halt with the last. It is stored in checkpoints.
type causes struct {
	ByHand    bool // until the operator resumes
	News      bool
	Step      errorStep
	NewsEnds  spec.Time // spec.Never until the news is disclosed
	ErrorEnds spec.Time // spec.Never unless the step leads back to trading
}

func noCauses() causes { return causes{NewsEnds: spec.Never, ErrorEnds: spec.Never} }

func (c *causes) due() spec.Time { return min(c.NewsEnds, c.ErrorEnds) }

// calledFor returns the least halt that the causes need.
func (c *causes) calledFor() halt {
	switch {
	case c.ByHand || c.News || c.Step > held:
		return halted
	case c.Step == held:
		return suspended
	default:
		return running
	}
}

func (c *causes) endNews() { c.News, c.NewsEnds = false, spec.Never }

// reviewHalt follows a change of causes, or the end of one's time.
func (m *Matcher) reviewHalt(is *issue) {
	c := &is.causes
	if m.phase == spec.AfternoonEnded {
		c.NewsEnds, c.ErrorEnds = spec.Never, spec.Never // nothing restarts after the close
	}
	if c.NewsEnds <= m.now {
		c.endNews()
	}
	if c.ErrorEnds <= m.now {
		c.Step, c.ErrorEnds = noError, spec.Never
	}
	switch needed := c.calledFor(); {
	case needed != running:
		if m.gather(is); m.continuous != nil {
			m.expireAll(is, order.IssueHalted)
		}
		m.setTimer(is, c.due())
		if is.halt != refusing || !c.ByHand {
			is.halt = needed
		}
	case is.halt.inForce():
		m.lift(is)
	}
}

func (m *Matcher) lift(is *issue) {
	due := spec.Never
	switch {
	case is.refused && m.phase != spec.AfternoonEnded:
		is.halt, due = reopening, m.now.Add(m.market.ResumeDelay)
	case is.halt == suspended:
		is.halt = released
	default:
		is.halt = lifted
	}
	m.setTimer(is, due)
	m.publish(is) // so that the flag is seen even if the auction follows at once
}

// rebootHalt keeps only a halt for news that would not be over by the opening.
func (m *Matcher) rebootHalt(is *issue, plan RebootPlan) {
	before := is.causes
	is.causes, is.refused = noCauses(), false
	if before.News && before.NewsEnds > plan.OpenAt {
		is.causes.News, is.causes.NewsEnds = true, before.NewsEnds
	}
	is.halt = is.causes.calledFor()
	m.setTimer(is, is.causes.due())
}
