package faultsim

import (
	"errors"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/book/rules"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec"
)

// remedies names what the operator does a little after an action, so that the day goes on.
var remedies = map[string]string{
	order.Halt.String(): order.Resume.String(), order.HaltNews.String(): order.Disclose.String(),
	order.RefuseOrders.String(): order.Resume.String(), order.OutsideHours.String(): order.Resume.String(),
	order.MulticastOff.String(): order.MulticastOn.String(), exchange.Ban: exchange.Unban, exchange.Disconnect: exchange.Reconnect,
}

// operate tries any of the exchange's actions, and more often those that break the numbering or the files.
func (w *world) operate() {
	action := oneOf(w.dice, exchange.Actions()...)
	op := exchange.Operation{Action: action.Word}
	if w.chance(0.3) {
		op.Action = oneOf(w.dice, order.Reboot, order.ResetFeed, order.MulticastOff, order.CancelTrade).String()
	} else if action.TakesIssue && w.chance(0.7) {
		op.Issue = oneOf(w.dice, w.day.Issues...).Code
	}
	filled := w.fillIn(op)
	w.host.mayArm(0.1, 10)
	if w.host.perform(filled) && remedies[op.Action] != "" {
		w.undoLater(exchange.Operation{Action: remedies[op.Action], Issue: op.Issue, Login: filled.Login})
	}
}

// fillIn gives an operation the details that its action needs.
func (w *world) fillIn(op exchange.Operation) *exchange.Operation {
	switch op.Action {
	case order.DelayOpen.String():
		usual := date.At(w.day.Market.Schedule.MorningAcceptance)
		if w.marketTime() > usual {
			usual = date.At(w.day.Market.Schedule.AfternoonAcceptance)
		}
		op.OrdersFrom = usual.Add(w.between(0, 15*time.Second)).String()
	case order.Reboot.String():
		if op.WithholdClearing = w.chance(0.5); w.chance(0.6) {
			ordersFrom := w.marketTime().Add(w.between(0, 12*time.Second))
			op.OrdersFrom, op.TradingFrom = ordersFrom.String(), ordersFrom.Add(w.between(0, 12*time.Second)).String()
		}
	case order.CancelTrade.String():
		if fills := w.trades.fills(); len(fills) > 0 {
			fill := oneOf(w.dice, fills...)
			op.Issue, op.Match = fill.Issue, fill.MatchNumber
		}
	case exchange.Ban, exchange.Unban:
		op.Login = oneOf(w.dice, w.logins...).user
	case exchange.ChangeIssues:
		issue := oneOf(w.dice, w.day.Issues...)
		issue.Name = oneOf(w.dice, "Renamed", "Merged", "Split") + " " + issue.Code.String()
		issue.BasePrice += oneOf(w.dice, 0, 0, 10*spec.Yen)
		op.Issues = []rules.Issue{issue}
	case exchange.LoadIssues:
		op.Date, op.Issues = w.day.NextDate, slices.Clone(w.day.Issues[:1+w.IntN(len(w.day.Issues))])
	}
	return &op
}

func (w *world) undoLater(op exchange.Operation) {
	w.after(w.between(0, 10*time.Second), func() {
		if w.calm || !w.host.perform(&op) {
			w.undoLater(op)
		}
	})
}

// perform is what ctl does. It reports whether the exchange was there to be asked.
func (h *host) perform(op *exchange.Operation) (asked bool) {
	if !h.trading() {
		return false
	}
	err := h.engine.Operate(op)
	if _, refused := errors.AsType[*exchange.RefusedError](err); refused {
		h.note("refused action", op, err)
		return true
	}
	h.must(Runs, err)
	h.note(op.Action, op)
	h.input.Clear()
	h.commit(op)
	h.settle()
	return true
}
