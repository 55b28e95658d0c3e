package faultsim

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// sequels lists what the operator may do a little after an action, so that the day goes on.
var sequels = map[string][]string{
	order.Halt.String():          {order.Resume.String()},
	order.HaltNews.String():      {order.Disclose.String()},
	order.RefuseOrders.String():  {order.Resume.String()},
	order.OutsideHours.String():  {order.Resume.String()},
	order.MulticastOff.String():  {order.MulticastOn.String()},
	exchange.Ban:                 {exchange.Unban},
	exchange.Disconnect:          {exchange.Reconnect},
	order.Hold.String():          {order.Resume.String(), order.HaltError.String()},
	order.HaltError.String():     {order.ApplyToCancel.String(), order.NoApplication.String()},
	order.ApplyToCancel.String(): {order.DecideCancel.String(), order.DecideStand.String()},
}

// operate tries any of the exchange's actions, and more often those that break the numbering or the files.
func (w *world) operate() {
	actions := exchange.Actions()
	if w.day.IsPTS() { // it refuses a third of them, and has few of its own
		actions = slices.Concat(actions, slices.Repeat(exchange.PTSActions(), 3))
	}
	action := oneOf(w.dice, actions...)
	op := exchange.Operation{Action: action.Word}
	if w.chance(0.3) {
		op.Action = oneOf(w.dice, order.Reboot, order.ResetFeed, order.MulticastOff, order.CancelTrade).String()
	} else if action.TakesIssue && w.chance(0.7) {
		op.Issue = oneOf(w.dice, w.day.Issues...).Code
	}
	oneOf(w.dice, w.venue.hosts()...).mayArm(0.1, 10)
	w.venue.perform(w.fillIn(op))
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
		if op.WithholdClearing = w.chance(0.5) && !w.day.IsPTS(); w.chance(0.6) {
			ordersFrom := w.marketTime().Add(w.between(0, 12*time.Second))
			op.OrdersFrom, op.TradingFrom = ordersFrom.String(), ordersFrom.Add(w.between(0, 12*time.Second)).String()
		}
	case order.CancelTrade.String():
		if fills := w.trades.fills(); len(fills) > 0 {
			fill := oneOf(w.dice, fills...)
			op.Issue, op.Match = fill.Issue, fill.MatchNumber
		}
	case order.HaltError.String(), order.ApplyToCancel.String():
		op.Shares = listedShares / 4
	case exchange.Ban, exchange.Unban:
		op.Login = cmp.Or(op.Login, oneOf(w.dice, w.logins...).user)
	case exchange.ChangeIssues:
		issue := oneOf(w.dice, w.day.Issues...)
		issue.Name = oneOf(w.dice, "Renamed", "Merged", "Split") + " " + issue.Code.String()
		issue.BasePrice += oneOf(w.dice, 0, 0, 10*spec.Yen)
		op.Issues = []rules.Issue{issue}
	case exchange.LoadPrimary:
		for _, issue := range w.day.Issues[w.IntN(len(w.day.Issues)):] {
			op.Primary = append(op.Primary, primary.Price{Code: issue.Code, Base: issue.BasePrice + oneOf(w.dice, 0, 10*spec.Yen), ShortRestricted: w.chance(0.2)})
		}
	case exchange.LoadIssues:
		op.Date, op.Issues = w.day.NextDate, slices.Clone(w.day.Issues[:1+w.IntN(len(w.day.Issues))])
	}
	return &op
}

// performLater tries until the exchange is there to be asked.
func (w *world) performLater(op exchange.Operation) {
	w.after(w.between(0, 10*time.Second), func() {
		if w.calm || !w.venue.perform(w.fillIn(op)) {
			w.performLater(op)
		}
	})
}

// accepted takes the exchange's answer to an operation, and plans its sequel.
func (w *world) accepted(op *exchange.Operation, answer error) bool {
	if _, refused := errors.AsType[*exchange.RefusedError](answer); refused {
		w.note("refused action", op, answer)
		return false
	}
	w.must(Runs, answer)
	w.note(op.Action, op)
	if choices := sequels[op.Action]; choices != nil {
		w.performLater(exchange.Operation{Action: oneOf(w.dice, choices...), Issue: op.Issue, Login: op.Login})
	}
	return true
}
