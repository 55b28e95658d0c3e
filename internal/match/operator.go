package match

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

func isOperators(action order.Action) bool {
	return order.Halt <= action && action <= order.DecideStand
}

// CheckAction says why Apply would reject an operator's action at the matcher's
// present time, if it would. It changes nothing.
func (m *Matcher) CheckAction(cmd *order.Command) error {
	is := m.issueOf(&cmd.Issue)
	var err error
	switch {
	case !isOperators(cmd.Action):
		return fmt.Errorf("%s is not an operator's action on matching", cmd.Action)
	case m.continuous != nil && isErrorStep(cmd.Action):
		return fmt.Errorf("%s is a step of TSE's procedure for an erroneous order, which the PTS lacks: use halt and cancel-trade", cmd.Action)
	case is == nil && !cmd.Issue.IsZero():
		err = errors.New("it is not listed today")
	case is == nil && isErrorStep(cmd.Action):
		return fmt.Errorf("%s needs an issue", cmd.Action)
	case is == nil:
	case isErrorStep(cmd.Action):
		err = m.checkStep(is, cmd)
	case cmd.Action == order.Disclose && !is.causes.News:
		err = errors.New("it is not halted for news: use halt-news first")
	case cmd.Action == order.Resume && is.causes.Step > held && !is.causes.ByHand && !is.causes.News:
		err = errors.New(errorStepNames[is.causes.Step])
	}
	if err != nil {
		return fmt.Errorf("%s of issue %s: %w", cmd.Action, cmd.Issue, err)
	}
	return nil
}

// operate carries out an operator's action on one issue, or on all.
func (m *Matcher) operate(cmd *order.Command) {
	is := m.issueOf(&cmd.Issue)
	switch {
	case cmd.Refusal != 0 || is == nil && !cmd.Issue.IsZero():
		m.reject(cmd, cmp.Or(cmd.Refusal, order.UnknownIssue))
	case m.CheckAction(cmd) != nil:
		m.reject(cmd, order.BadField)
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
	switch c := &is.causes; action {
	case order.CancelAll:
		for _, p := range m.inBookOrder(is, anyOrder) {
			m.end(is, p.slot, order.Invalidated, order.ByOperator)
		}
	case order.Resume:
		c.ByHand = false
		c.endNews()
		if c.Step == held {
			c.Step = noError
		}
	case order.RefuseOrders:
		is.halt, is.refused, c.ByHand = refusing, m.continuous == nil, true
	case order.Halt:
		is.halt, c.ByHand = halted, true
	case order.HaltNews:
		c.News, c.NewsEnds = true, spec.Never
	case order.Disclose:
		if c.News {
			c.NewsEnds = min(c.NewsEnds, m.now.Add(m.market.NewsHalt))
		}
	default:
		m.takeStep(is, action)
	}
	m.reviewHalt(is)
	m.retest(is)
	m.publish(is)
}
