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
		m.stop(is, refusing)
		is.refused = true
	default:
		m.stop(is, halted)
		is.news = is.news || action == order.HaltNews
	}
	m.retest(is)
	m.publish(is)
}

func (m *Matcher) stop(is *issue, how halt) {
	m.gather(is)
	m.setTimer(is, spec.Never)
	is.halt = how
}

func (m *Matcher) resume(is *issue) {
	if is.halt < halted {
		return
	}
	is.halt, is.news = lifted, false
	if is.refused && m.phase != spec.AfternoonEnded {
		is.halt = reopening
		m.setTimer(is, m.now.Add(m.market.ResumeDelay))
	}
	m.publish(is) // so that the flag is seen even if the auction follows at once
}
