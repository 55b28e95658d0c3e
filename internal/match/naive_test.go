package match_test

import (
	"cmp"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// naive is a matcher written straight from docs/rules.md, with no thought for
// speed: an issue's orders are one list, an auction tries every price, and
// allocation deals one unit at a time. This file has its commands and its day.
type naive struct {
	cfg      match.Config
	sink     match.Sink
	now      spec.Time
	phase    spec.Phase
	schedule rules.Schedule
	issues   []*naiveIssue
}

type naiveIssue struct {
	rules.Issue
	*naive
	index        int
	lower, upper spec.Price
	prices       []spec.Price
	orders       []*naiveOrder // in time order

	orderID, matchID               uint32
	reference, last, anchor        spec.Price
	anchorAt                       spec.Time
	quote                          spec.Method
	quoteUntil, waitUntil          spec.Time // zero if none
	newsUntil, errorUntil, errorAt spec.Time
	byHand, news                   bool
	lastStep                       order.Action // after an erroneous order
	base                           spec.Price
	unlimited                      bool
	trades                         []spec.Price // since the last reboot
	closing                        rules.Closing
	quoteAtPreClosing              spec.Method
	flag                           spec.Flag
	wasRefused                     bool
	needsAuction, opened           bool
	turns                          map[[2]int64][]order.Participant

	status   spec.Status
	statusAt spec.Time
	tx       book.Transaction
}

type naiveOrder struct {
	order.Command // Quantity is what is open
	number        uint64
	executed      int64
	clamped       spec.Price // the daily limit, if its price lies past it
	early, late   bool       // came before the opening price; joined for the close
}

func newNaive(cfg match.Config, sink match.Sink) *naive {
	n := &naive{cfg: cfg, sink: sink, now: cfg.Date.At(0), schedule: cfg.Market.Schedule}
	for i, listed := range cfg.Issues {
		is := &naiveIssue{Issue: listed, naive: n, index: i, closing: rules.Closing{Date: cfg.Date}}
		is.startDay()
		n.issues = append(n.issues, is)
	}
	return n
}

func (n *naive) NextTimer() spec.Time {
	next := spec.Never
	if phase, start := n.schedule.Next(n.phase); phase != 0 {
		next = n.cfg.Date.At(start)
	}
	for _, is := range n.issues {
		next = min(next, cmp.Or(is.quoteUntil, is.waitUntil, spec.Never), cmp.Or(is.newsUntil, next), cmp.Or(is.errorUntil, next))
	}
	return next
}

func (n *naive) Advance(t spec.Time) {
	for n.NextTimer() <= t {
		n.now = n.NextTimer()
		for phase, start := n.schedule.Next(n.phase); phase != 0 && start == n.now.OfDay(); phase, start = n.schedule.Next(n.phase) {
			if n.phase = phase; phase == spec.PreClosing && start == n.schedule.AfternoonClose {
				continue
			}
			for _, is := range n.issues {
				is.startPhase()
				is.send()
			}
		}
		for _, is := range n.issues {
			switch n.now {
			case is.waitUntil:
				is.waitUntil, is.wasRefused = 0, false
				is.tryAuction(false)
			case is.newsUntil, is.errorUntil:
				is.settleHalt()
			case is.quoteUntil:
				is.tryAuction(true)
			}
			is.send()
		}
	}
	n.now = max(n.now, t)
}

func (is *naiveIssue) startPhase() {
	switch is.phase {
	case spec.PreClosing:
		is.quoteAtPreClosing, is.quote, is.quoteUntil = is.quote, 0, 0
		is.callForClose()
	case spec.MorningEnded, spec.AfternoonEnded:
		is.callForClose()
		lapsed := is.tx.Events
		is.tx.Events = nil
		if !is.stopped() {
			is.closingAuction()
		}
		is.tx.Events = append(is.tx.Events, lapsed...)
		for _, o := range is.listed() {
			if o.Condition == spec.OnClose || o.Condition == spec.Funari || o.Condition == spec.OnOpen && is.opened {
				is.drop(o, order.Expired, order.AuctionOver)
			} else if is.phase == spec.AfternoonEnded {
				is.drop(o, order.Expired, order.DayOver)
			}
		}
		is.awaitAuction()
		is.opened = false
		if is.phase == spec.AfternoonEnded {
			is.newsUntil, is.errorUntil = 0, 0
		}
		is.takeFirstPrice()
		if !is.stopped() {
			is.flag = 0
		}
	default:
		is.tryAuction(false)
	}
}

func (is *naiveIssue) callForClose() {
	for _, o := range only(is.orders, func(o *naiveOrder) bool {
		return !o.late && (o.Condition == spec.OnClose || o.Condition == spec.Funari)
	}) {
		o.late = true
		switch {
		case is.shortFault(o) != 0:
			is.drop(o, order.Expired, order.ShortSalePrice)
		case o.Price != spec.Market && o.Side == spec.Buy && o.Price > is.upper:
			o.clamped = is.upper
		case o.Price != spec.Market && o.Side == spec.Sell && o.Price < is.lower:
			o.clamped = is.prices[0]
		}
	}
}

func (is *naiveIssue) awaitAuction() {
	is.needsAuction, is.quote, is.quoteUntil, is.quoteAtPreClosing = true, 0, 0, 0
	is.turns = map[[2]int64][]order.Participant{}
}

func (is *naiveIssue) stopped() bool {
	return is.flag == spec.Halted || is.flag == spec.Suspended || is.flag == spec.OrdersRefused || is.waitUntil != 0
}

func (is *naiveIssue) trading() bool {
	return !is.stopped() && (is.phase == spec.MorningTrading || is.phase == spec.AfternoonTrading)
}

func (n *naive) closed() bool {
	return slices.Contains([]spec.Phase{0, spec.MorningEnded, spec.AfternoonEnded}, n.phase)
}

func (n *naive) Resting() (count int) {
	for _, is := range n.issues {
		count += len(is.orders)
	}
	return count
}

func (n *naive) lookUp(account order.Account, id uint64) (*naiveIssue, *naiveOrder) {
	for _, is := range n.issues {
		for _, o := range is.orders {
			if o.ID == id && o.Account == account {
				return is, o
			}
		}
	}
	return nil, nil
}

func (n *naive) Apply(cmd *order.Command) {
	n.Advance(cmd.Time)
	var named []*naiveIssue
	for _, is := range n.issues {
		if is.Code == cmd.Issue || cmd.Issue.IsZero() && cmd.Action != order.New {
			named = append(named, is)
		}
	}
	rejection := order.Notice{
		Time: n.now, Event: order.Rejected, ID: cmd.ID, Account: cmd.Account, Participant: cmd.Participant,
		Issue: cmd.Issue, Price: cmd.Price, Quantity: cmd.Quantity, Side: cmd.Side, Condition: cmd.Condition, Short: cmd.Short,
	}
	switch {
	case cmd.Action == order.Tick:
	case cmd.Action == order.Amend || cmd.Action == order.Cancel:
		rejection = order.Notice{Time: n.now, Event: order.Rejected, ID: cmd.ID, Account: cmd.Account, Participant: cmd.Participant}
		if is, o := n.lookUp(cmd.Account, cmd.ID); o == nil {
			rejection.Reason = cmp.Or(cmd.Refusal, order.UnknownOrder)
		} else if reason := is.change(o, cmd); reason != 0 {
			rejection = is.notice(o, order.Rejected)
			rejection.Reason = reason
		}
	case cmd.Refusal != 0:
		rejection.Reason = cmd.Refusal
	case cmd.Action != order.New && (cmd.Action < order.Halt || cmd.Action > order.DecideStand):
		rejection.Reason = order.BadField
	case len(named) == 0:
		rejection.Reason = order.UnknownIssue
	case cmd.Action == order.New:
		rejection.Reason = named[0].enter(cmd)
	case cmd.Issue.IsZero() && cmd.Action >= order.Hold, !cmd.Issue.IsZero() && !named[0].mayOperate(cmd):
		rejection.Reason = order.BadField
	default:
		for _, is := range named {
			is.operate(cmd.Action)
		}
	}
	if rejection.Reason != 0 {
		n.sink.Notice(&rejection)
	}
}

func when(broken bool, reason order.Reason) order.Reason {
	if broken {
		return reason
	}
	return 0
}

func (is *naiveIssue) gateFault() order.Reason {
	return cmp.Or(when(is.closed(), order.MarketClosed), when(is.flag == spec.OrdersRefused, order.OrdersRefused))
}

func (is *naiveIssue) priceFault(p spec.Price) order.Reason {
	return when(p != spec.Market, cmp.Or(
		when(p < is.lower || p > is.upper, order.OutsideLimits),
		when(!is.cfg.Market.Ticks[is.TickTable].OnGrid(p), order.OffTick)))
}

func (is *naiveIssue) conditionFault(c *order.Command) order.Reason {
	return when(c.Condition > spec.IOC || c.Condition%2 == 1 || c.Condition == spec.OnOpen && is.opened ||
		c.Condition == spec.Funari && c.Price == spec.Market, order.BadCondition)
}

func (is *naiveIssue) nextOrderID(cmd *order.Command) uint32 {
	if is.orderID++; cmd.FeedID > is.orderID {
		is.orderID = cmd.FeedID
	}
	return is.orderID
}

func (is *naiveIssue) enter(cmd *order.Command) order.Reason {
	_, twin := is.lookUp(cmd.Account, cmd.ID)
	if reason := cmp.Or(
		is.gateFault(),
		when(cmd.Side.String() == "" || cmd.Short > 2 || cmd.Short != 0 && cmd.Side == spec.Buy, order.BadField),
		is.conditionFault(cmd),
		is.priceFault(cmd.Price),
		when(cmd.Quantity <= 0 || cmd.Quantity%is.Unit != 0, order.BadQuantity),
		when(cmd.Quantity > 0x7FFFFFFF || is.ListedShares > 0 && cmd.Quantity*10 > is.ListedShares*3, order.QuantityTooLarge),
		is.shortFault(&naiveOrder{Command: *cmd, late: is.phase == spec.PreClosing}),
		when(twin != nil, order.DuplicateID),
		when(is.Resting() >= is.cfg.MaxRestingOrders && cmd.Condition != spec.IOC, order.BookFull),
	); reason != 0 {
		return reason
	}
	o := &naiveOrder{Command: *cmd}
	o.FeedID = is.nextOrderID(cmd)
	o.number = uint64(is.index+1)*1e10 + uint64(o.FeedID)
	accepted := is.notice(o, order.Accepted)
	accepted.Large = is.ListedShares > 0 && cmd.Quantity*20 > is.ListedShares
	is.sink.Notice(&accepted)
	is.place(o)
	is.send()
	return 0
}

func (is *naiveIssue) change(o *naiveOrder, cmd *order.Command) order.Reason {
	if reason := cmp.Or(cmd.Refusal, is.gateFault()); reason != 0 {
		return reason
	}
	after := *o
	if cmd.Action == order.Cancel {
		after.Quantity = 0
	} else if reason := is.applyChanges(&after, o, cmd); reason != 0 {
		return reason
	}
	defer is.send()
	if after.Quantity <= 0 {
		is.drop(o, order.Cancelled, 0)
		is.tryAuction(false)
		return 0
	}
	after.FeedID = is.nextOrderID(cmd)
	amended := is.notice(&after, order.Amended)
	amended.PreviousID = o.ID
	is.sink.Notice(&amended)
	plain := []spec.Condition{spec.Day, spec.OnOpen}
	if after.Price == o.Price && (after.Condition == o.Condition ||
		slices.Contains(plain, after.Condition) && slices.Contains(plain, o.Condition)) {
		deleted, added := o.event(book.Deleted), after.event(book.Added)
		deleted.KeepsPriority, added.KeepsPriority = true, true
		is.tx.Events = append(is.tx.Events, deleted, added)
		*o = after
		is.tryAuction(false)
		return 0
	}
	is.tx.Events = append(is.tx.Events, o.event(book.Deleted))
	is.forget(o)
	is.place(&after)
	return 0
}

func (is *naiveIssue) applyChanges(after, o *naiveOrder, cmd *order.Command) order.Reason {
	newQuantity := cmd.Changes&order.ChangeQuantity != 0
	if cmd.Changes&order.ChangePrice != 0 {
		after.Price = cmd.Price
	}
	if cmd.Changes&order.ChangeCondition != 0 {
		after.Condition = cmd.Condition
	}
	if newQuantity {
		after.Quantity = cmd.Quantity
		if cmd.Changes&order.QuantityIncludesFills != 0 {
			after.Quantity -= o.executed
		}
	}
	activated := !o.active() && after.active()
	after.ID = cmp.Or(cmd.NewID, o.ID)
	_, twin := is.lookUp(o.Account, after.ID)
	return cmp.Or(
		when(cmd.Changes > 15, order.BadField),
		when(cmd.Changes&order.ChangePrice != 0 || activated, is.priceFault(after.Price)),
		is.conditionFault(&after.Command),
		when(after.Condition == spec.IOC, order.BadCondition),
		when(is.phase == spec.PreClosing && after.Condition != o.Condition, order.BadCondition),
		when(is.phase == spec.PreClosing && o.Condition == spec.Funari && after.Price != o.Price, order.BadCondition),
		when(newQuantity && (cmd.Quantity <= 0 || cmd.Quantity%is.Unit != 0), order.BadQuantity),
		when(after.Quantity > o.Quantity, order.QuantityRaised),
		when(after.Quantity > 0 && (after.Price != o.Price || activated),
			is.shortFault(&naiveOrder{Command: after.Command, late: is.phase == spec.PreClosing})),
		when(twin != nil && twin != o, order.DuplicateID))
}

func (is *naiveIssue) forget(o *naiveOrder) {
	is.orders = slices.DeleteFunc(is.orders, func(other *naiveOrder) bool { return other == o })
}

func (o *naiveOrder) event(kind book.EventKind) book.Event {
	return book.Event{
		Kind: kind, Side: o.Side, Condition: o.Condition % spec.IOC, OrderID: o.FeedID, Price: o.Price, Quantity: o.Quantity,
	}
}

func (is *naiveIssue) notice(o *naiveOrder, event order.Event) order.Notice {
	return order.Notice{
		Time: is.now, Event: event, ID: o.ID, Price: o.Price, Quantity: o.Quantity, Open: o.Quantity, OrderNumber: o.number,
		Issue: is.Code, Account: o.Account, Participant: o.Participant, Side: o.Side, Condition: o.Condition, Short: o.Short,
	}
}

func (is *naiveIssue) drop(o *naiveOrder, event order.Event, reason order.Reason) {
	if slices.Contains(is.orders, o) {
		is.tx.Events = append(is.tx.Events, o.event(book.Deleted))
		is.forget(o)
	}
	notice := is.notice(o, event)
	notice.Open, notice.Reason = 0, reason
	is.sink.Notice(&notice)
	if event == order.Expired {
		is.tx.Summary.Invalidated += o.Quantity
	}
}

// listed returns the orders as a snapshot lists them.
func (is *naiveIssue) listed() []*naiveOrder {
	return slices.SortedStableFunc(slices.Values(is.orders), func(a, b *naiveOrder) int {
		return cmp.Or(cmp.Compare(b.Side, a.Side), cmp.Compare(keenness(b.Side, b.Price), keenness(a.Side, a.Price)))
	})
}

func (n *naive) Snapshot(issue int, tx *book.Transaction) {
	is := n.issues[issue]
	*tx = book.Transaction{Issue: is.Code, Time: is.statusAt, HasStatus: is.statusAt != 0, Status: is.status}
	for _, o := range is.listed() {
		tx.Events = append(tx.Events, o.event(book.Added))
	}
}

func (is *naiveIssue) send() {
	tx, status := is.tx, spec.Status{Phase: is.phase, Flag: is.flag, ShortRestricted: is.ShortRestricted || is.triggered()}
	is.tx = book.Transaction{}
	if is.continuous() {
		status.Method = spec.Zaraba
	} else if !is.closed() {
		status.Method, status.CentrePrice = cmp.Or(is.quote, spec.Itayose), is.reference
	}
	if is.phase != 0 && status != is.status {
		is.status, is.statusAt, tx.Status, tx.HasStatus = status, is.now, status, true
	}
	if tx.HasSummary = tx.Summary.Volume > 0; !tx.HasSummary {
		tx.Summary = spec.Summary{}
	} else if !is.closed() {
		tx.Summary.BestOffer, tx.Summary.BestBid = is.bestLimit(spec.Sell), is.bestLimit(spec.Buy)
	}
	if tx.Issue, tx.Time = is.Code, is.now; tx.HasStatus || len(tx.Events) > 0 {
		is.sink.Transaction(is.index, &tx)
	}
}
