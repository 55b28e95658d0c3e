package faultsim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

const (
	// patience covers a subscriber's longest timeout, that for reference data, and its pause after it.
	patience  = 90 * time.Second
	lookPause = 300 * time.Millisecond
)

// planAudit has audits at random times, one between the close and the feed's end, and one after that.
func (w *world) planAudit() {
	wait := w.between(20*time.Second, 90*time.Second)
	if evening := w.day.End().Add(-5 * time.Second).Sub(w.marketTime()); evening > 0 {
		wait = min(wait, evening)
	} else {
		wait = w.between(6*time.Second, 20*time.Second)
	}
	w.after(wait, w.audit)
}

// audit holds the market's clock and ends all faults. Vendors must then come right by themselves.
func (w *world) audit() {
	w.note("audit")
	w.calm, w.held = true, true
	w.venue.mend()
	for _, v := range w.vendors {
		v.weather = weather{}
	}
	ended, deadline := w.marketTime() >= w.day.End(), w.now+patience
	var caughtUpWith *process
	var look func()
	look = func() {
		h := w.venue.gateway(nil)
		err := w.exchangeUnsettled(h)
		if err == nil && ended && h.process != caughtUpWith {
			// No health check follows the feed's end, so vendors do what listen does on leaving.
			caughtUpWith = h.process
			w.after(lookPause, w.catchUp)
		}
		if err == nil {
			err = w.clientsUnsettled(h)
		}
		switch {
		case err != nil && w.now > deadline:
			w.fail(Books, "%v after all faults ended, %v", patience, err)
		case err != nil:
			w.after(lookPause, look)
		case ended:
			w.compareVendors(h)
			w.closeAccounts()
		default:
			w.compareVendors(h)
			w.calm, w.held = false, false
			w.planAudit()
		}
	}
	look()
}

func (w *world) catchUp() {
	for _, v := range w.vendors {
		v.machine.CatchUp()
		v.tick()
	}
}

// exchangeUnsettled says what the exchange has yet to do, given the host that takes its orders.
func (w *world) exchangeUnsettled(h *host) error {
	switch {
	case h == nil:
		return errors.New("nobody takes orders")
	case !h.engine.Multicasting():
		w.venue.perform(&exchange.Operation{Action: order.MulticastOn.String()})
		return errors.New("multicast is off")
	case h.stopped != nil && !h.suspended:
		return errors.New("the stopped exchange has not reset its feed")
	case h.stopped != nil && w.marketTime() >= date.At(w.day.Market.Schedule.AfternoonClose):
		return errors.New("the exchange is stopped, and cannot close its day")
	case h.stopped == nil && min(h.engine.NextTimer(), h.script.NextTime()) <= w.marketTime():
		return errors.New("the exchange is behind its clock")
	}
	return w.venue.unsettled()
}

// clientsUnsettled says who has yet to reach the end of what a host has published.
func (w *world) clientsUnsettled(h *host) error {
	for _, l := range w.logins {
		if !l.connect() {
			continue
		}
		if l.read(); h.stopped == nil && slices.ContainsFunc(l.unanswered, l.isOwedAnswer) {
			return fmt.Errorf("a request of %s from %d on has no answer", l.user, l.unanswered[0].token)
		}
	}
	for _, v := range w.vendors {
		if err := v.unsettled(h); err != nil {
			return fmt.Errorf("%s: %w", v.name, err)
		}
	}
	return nil
}

func (v *vendor) unsettled(h *host) error {
	for i := range v.stats {
		stats := &v.stats[i]
		if stats.Group == feed.ToSTNeTGroup && h.stopped != nil { // which leaves it silent
			continue
		}
		if !stats.Trusted() {
			return errors.New(stats.String())
		}
		if stats.Group != feed.ReferenceGroup {
			// A session of ITCH that has yet to start is only a name.
			if end := latest(h.engine.Archive(), stats.Group); awaited(stats) != end && (end.Kind != recovery.ITCH || max(end.sequence, stats.Next) > 1) {
				return fmt.Errorf("it awaits %v, and not %v", awaited(stats), end)
			}
			continue
		}
		for _, want := range []*spec.Reference{h.references.Today, h.references.Next} {
			if want == nil {
				continue
			}
			if held := v.references[want.Date]; held == nil || !slices.Equal(held.Listings, want.Listings) {
				return fmt.Errorf("its reference data of %v is %+v, and not %+v", want.Date, held, want)
			}
		}
	}
	return nil
}

// compareVendors holds the vendors' books to the matcher's own. A stopped
// exchange has none but those of its feed, to which they are held all along.
func (w *world) compareVendors(h *host) {
	if !h.trading() {
		w.note("audit of a stopped exchange")
		return
	}
	engine := h.engine
	books, err := engine.Books()
	w.must(Books, err)
	for _, v := range w.vendors {
		if w.day.IsPTS() {
			w.feeds.compareOnITCH(v.name, books, w.feeds.imageOf(w.bookGroups[0], lookUp(v.machine.Books()), nil))
			continue
		}
		if v.takes[feed.ToSTNeTGroup] {
			v.checkToSTNeT(engine.Archive())
		}
		if v.takes[w.bookGroups[0]] {
			w.must(Books, exchange.CompareBooks(books, v.machine.Books()))
		}
		if v.takes[w.boardGroups[0]] && !slices.Equal(engine.Boards(), v.machine.Boards()) {
			w.fail(Books, "%s has the boards\n%+v, and the exchange\n%+v", v.name, v.machine.Boards(), engine.Boards())
		}
	}
	w.result.Counts["resting orders audited"] += engine.Resting()
}

// closeAccounts ends the day. The files must outlast a last power cut.
func (w *world) closeAccounts() {
	hosts := w.venue.hosts()
	w.trades.checkOrders()
	for _, h := range hosts {
		w.must(EndOfDay, h.engine.File())
		w.feeds.recovered(h.engine, false)
		for _, l := range w.logins {
			l.checkAnswers(h.engine)
		}
		if w.day.IsPTS() {
			w.feeds.checkExecutions(h.engine.Archive())
		}
		h.disk.CutPower()
		w.trades.checkOHLC(h.disk)
		if w.day.IsPTS() {
			w.trades.checkSettlement(h.disk)
		}
		if w.day.Feeds.ToSTNeT {
			w.trades.checkToSTNeT(h.disk)
		}
	}
	for _, h := range hosts[1:] {
		w.compareFiles(hosts[0], h)
	}
	w.over = true
}
