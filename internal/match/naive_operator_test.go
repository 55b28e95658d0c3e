package match_test

import (
	"cmp"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// This file has the naive matcher's halts, reboots, limits and short sales.

func (is *naiveIssue) startDay() {
	is.reference, is.last, is.anchor, is.trades, is.opened = is.BasePrice, is.BasePrice, 0, nil, false
	is.setBase(is.BasePrice)
	if is.unlimited = is.NewListing; is.unlimited {
		is.lower, is.upper, is.prices = yen, rules.MaxPrice, []spec.Price{yen}
	}
	is.awaitAuction()
}

func (is *naiveIssue) setBase(base spec.Price) {
	is.base, is.prices, is.unlimited = base, nil, false
	is.lower, is.upper = is.cfg.Market.LimitsAround(is.Issue, base)
	for p := is.roundUp(is.lower); p <= is.upper; p = is.roundUp(p + 1) {
		is.prices = append(is.prices, p)
	}
}

func (is *naiveIssue) takeFirstPrice() {
	if is.unlimited && len(is.trades) > 0 {
		is.setBase(is.trades[0])
	}
}

func (is *naiveIssue) triggered() bool {
	return len(is.trades) > 0 && 10*slices.Min(is.trades) <= 9*is.base
}

func (is *naiveIssue) finalClosing() rules.Closing {
	if is.triggered() {
		is.closing.ShortTrigger = is.base * 9 / 10
	}
	return is.closing
}

func (is *naiveIssue) shortFault(o *naiveOrder) order.Reason {
	prices := slices.Compact(append([]spec.Price{is.BasePrice}, is.trades...))
	uptick := len(prices) > 1 && is.last > prices[len(prices)-2]
	allowed := 10*o.Price > 9*is.base
	if is.ShortRestricted || is.triggered() {
		allowed = o.Price > is.last || uptick && o.Price == is.last
	}
	return when(o.Short == order.ShortSale && (o.limit() == spec.Market || o.active() && !allowed), order.ShortSalePrice)
}

func (n *naive) reboot(schedule rules.Schedule, openAt spec.Time) {
	n.schedule, n.phase = schedule, 0
	for _, is := range n.issues {
		for _, o := range is.listed() {
			is.drop(o, order.Invalidated, order.Rebooted)
		}
		is.tx.Events, is.status, is.statusAt = nil, spec.Status{}, 0
		is.startDay()
		for _, id := range []*uint32{&is.orderID, &is.matchID} {
			*id = (*id+5e6)/1e7*1e7 + 1e7
		}
		is.flag, is.byHand, is.wasRefused, is.waitUntil, is.lastStep, is.errorUntil = 0, false, false, 0, 0, 0
		if is.newsUntil != 0 && is.newsUntil <= openAt {
			is.news, is.newsUntil = false, 0
		}
		if is.news {
			is.flag = spec.Halted
		}
	}
}

func (is *naiveIssue) mayOperate(cmd *order.Command) bool {
	traded := func(percent int64) bool { return is.ListedShares > 0 && cmd.Quantity > is.ListedShares*percent/100 }
	mayStart := is.lastStep <= order.Hold && is.phase != spec.AfternoonEnded
	switch cmd.Action {
	case order.Disclose:
		return is.news
	case order.Resume:
		return is.lastStep <= order.Hold || is.byHand || is.news
	case order.Hold:
		return mayStart
	case order.HaltError:
		return mayStart && traded(10)
	case order.ApplyToCancel:
		return is.lastStep == order.HaltError && traded(20) && is.now.Sub(is.errorAt) <= time.Hour
	case order.NoApplication:
		return is.lastStep == order.HaltError
	case order.DecideCancel, order.DecideStand:
		return is.lastStep == order.ApplyToCancel
	default:
		return true
	}
}

func (is *naiveIssue) operate(action order.Action) {
	if action >= order.Hold {
		is.lastStep = action
	}
	switch action {
	case order.CancelAll:
		for _, o := range is.listed() {
			is.drop(o, order.Invalidated, order.ByOperator)
		}
	case order.Halt:
		is.byHand, is.flag = true, spec.Halted
	case order.RefuseOrders:
		is.byHand, is.flag, is.wasRefused = true, spec.OrdersRefused, true
	case order.HaltNews:
		is.news, is.newsUntil = true, 0
	case order.Disclose:
		if is.news {
			is.newsUntil = cmp.Or(is.newsUntil, is.now.Add(15*time.Minute))
		}
	case order.Resume:
		if is.byHand, is.news, is.newsUntil = false, false, 0; is.lastStep == order.Hold {
			is.lastStep = 0
		}
	case order.HaltError:
		is.errorAt, is.errorUntil = is.now, is.now.Add(90*time.Minute)
	case order.ApplyToCancel:
		is.errorUntil = 0
	case order.NoApplication, order.DecideStand:
		is.errorUntil = min(cmp.Or(is.errorUntil, spec.Never), is.now.Add(30*time.Minute))
	}
	if is.phase == spec.AfternoonEnded {
		is.newsUntil, is.errorUntil = 0, 0
	}
	is.settleHalt()
	is.send()
}

func (is *naiveIssue) settleHalt() {
	if is.newsUntil == is.now {
		is.news, is.newsUntil = false, 0
	}
	if is.errorUntil == is.now {
		is.lastStep, is.errorUntil = 0, 0
	}
	switch {
	case is.byHand || is.news || is.lastStep != 0:
		is.awaitAuction()
		if is.waitUntil = 0; !is.byHand && !is.news && is.lastStep == order.Hold {
			is.flag = spec.Suspended
		} else if !is.byHand {
			is.flag = spec.Halted
		}
	case is.stopped() && is.waitUntil == 0:
		if is.wasRefused && is.phase != spec.AfternoonEnded {
			is.waitUntil = is.now.Add(15 * time.Minute)
		}
		if is.flag == spec.Suspended && is.waitUntil == 0 {
			is.flag = spec.SuspensionLifted
		} else {
			is.flag = spec.HaltLifted
		}
		is.send()
	}
	is.tryAuction(false)
}
