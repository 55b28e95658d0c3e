package match

import (
	"errors"
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// errorStep is how far the handling of an erroneous order has come. The values are stored in checkpoints.
type errorStep uint8

const (
	noError errorStep = iota
	held
	awaitingApplication
	awaitingDecision
	awaitingRestart
	tradesCancelled
)

var errorStepNames = [...]string{
	noError:             "no erroneous order is being handled: start with hold",
	held:                "it is on hold: go on with halt-error or resume",
	awaitingApplication: "it is halted for an erroneous order: go on with apply-to-cancel or no-application",
	awaitingDecision:    "an application awaits its decision: go on with decide-cancel or decide-stand",
	awaitingRestart:     "its trades stand, and trading restarts by itself",
	tradesCancelled:     "its trades were cancelled, so it is halted for the rest of the day",
}

func isErrorStep(action order.Action) bool {
	return order.Hold <= action && action <= order.DecideStand
}

// checkStep says why the issue cannot take this step, if it cannot.
func (m *Matcher) checkStep(is *issue, cmd *order.Command) error {
	step := is.causes.Step
	switch action := cmd.Action; {
	case m.phase == spec.AfternoonEnded && action <= order.HaltError:
		return errors.New("the day is over: use cancel-trade to take a trade out")
	case action == order.HaltError && step <= held:
		return m.checkTraded(is, cmd.Quantity, m.market.ErrorHaltPercent)
	case action == order.ApplyToCancel && step == awaitingApplication:
		if m.now > is.applyBy {
			return fmt.Errorf("the time to apply ended at %.8s", is.applyBy)
		}
		return m.checkTraded(is, cmd.Quantity, m.market.ErrorCancelPercent)
	case action == order.Hold && step <= held,
		action == order.NoApplication && step == awaitingApplication,
		action >= order.DecideCancel && step == awaitingDecision:
		return nil
	default:
		return errors.New(errorStepNames[step])
	}
}

func (m *Matcher) checkTraded(is *issue, traded, percent int64) error {
	listed := m.listed[is.index].ListedShares
	if listed == 0 {
		return errors.New("its listed shares are not known: set them first, or use halt")
	}
	if threshold := percentOf(listed, percent); traded <= threshold {
		return fmt.Errorf("the order must have traded more than %d shares, %d%% of those listed, and the quantity given is %d",
			threshold, percent, traded)
	}
	return nil
}

// percentOf rounds down, and does not overflow.
func percentOf(shares, percent int64) int64 { return shares/100*percent + shares%100*percent/100 }

// takeStep moves the causes on by a step that has been checked.
func (m *Matcher) takeStep(is *issue, action order.Action) {
	c := &is.causes
	switch action {
	case order.Hold:
		c.Step = held
	case order.HaltError:
		is.applyBy = m.now.Add(m.market.ErrorApplication)
		c.Step, c.ErrorEnds = awaitingApplication, is.applyBy.Add(m.market.ErrorRestart)
	case order.ApplyToCancel:
		c.Step, c.ErrorEnds = awaitingDecision, spec.Never
	case order.DecideCancel:
		c.Step = tradesCancelled
	default:
		c.Step, c.ErrorEnds = awaitingRestart, min(c.ErrorEnds, m.now.Add(m.market.ErrorRestart))
	}
}
