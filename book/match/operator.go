package match

import (
	"cmp"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// operate carries out an operator's action on one issue, or on all.
func (m *Matcher) operate(cmd *order.Command) {
	is := m.byCode[cmd.Issue]
	switch {
	case cmd.Refusal != 0 || is == nil && !cmd.Issue.IsZero():
		m.reject(cmd, cmp.Or(cmd.Refusal, order.UnknownIssue))
	case is != nil:
		m.operateOn(is, cmd.Action)
	default:
		for i := range m.issues {
			m.operateOn(&m.issues[i], cmd.Action)
		}
	}
}

func (m *Matcher) operateOn(is *issue, action order.Action) {
	m.preserveIssue(is)
	switch action {
	case order.CancelAll:
		for _, p := range m.inBookOrder(is, anyOrder) {
			m.end(is, p.slot, order.Invalidated, order.ByOperator)
		}
	case order.Resume:
		m.resume(is)
	case order.RefuseOrders:
		is.byHand, is.refused = true, true
		m.stop(is, refusing)
	case order.Halt:
		is.byHand = true
		m.stop(is, halted)
	case order.HaltNews:
		is.news, is.newsEnds = true, spec.Never
		m.stop(is, halted)
	case order.Disclose:
		if is.news && m.phase != spec.AfternoonEnded {
			is.newsEnds = min(is.newsEnds, m.now.Add(m.market.NewsHalt))
			m.reviewHalt(is)
		}
	}
	m.retest(is)
	m.publish(is)
}

func (m *Matcher) stop(is *issue, how halt) {
	m.gather(is)
	is.halt = how
	m.reviewHalt(is)
}

// reviewHalt drops the causes of a halt whose time is up, and lifts it if none is left.
func (m *Matcher) reviewHalt(is *issue) {
	if is.newsEnds <= m.now {
		is.news, is.newsEnds = false, spec.Never
	}
	m.setTimer(is, is.newsEnds)
	if !is.news && !is.byHand {
		m.lift(is)
	}
}

func (m *Matcher) resume(is *issue) {
	if is.halt >= halted {
		is.byHand, is.news, is.newsEnds = false, false, spec.Never
		m.reviewHalt(is)
	}
}

// rebootHalt keeps only a halt for news that would not be over by the opening.
func (m *Matcher) rebootHalt(is *issue, plan RebootPlan) {
	is.halt, is.byHand, is.refused = running, false, false
	if is.newsEnds <= plan.OpenAt {
		is.news, is.newsEnds = false, spec.Never
	}
	if is.news {
		is.halt = halted
	}
	m.setTimer(is, is.newsEnds)
}

func (m *Matcher) lift(is *issue) {
	is.halt = lifted
	if is.refused && m.phase != spec.AfternoonEnded {
		is.halt = reopening
		m.setTimer(is, m.now.Add(m.market.ResumeDelay))
	}
	m.publish(is) // so that the flag is seen even if the auction follows at once
}
