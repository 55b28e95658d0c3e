package match

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// RebootPlan says how the day goes on after a reboot.
type RebootPlan struct {
	AcceptAt spec.Time // orders are accepted from then
	OpenAt   spec.Time // the opening auction
	// TooLate is set if too little trading would be left after OpenAt. The day then ends at once.
	TooLate bool
}

// PlanReboot chooses the times for a reboot at the matcher's present time, and
// changes nothing. A zero acceptAt is Market.ResumeDelay from now, and a zero
// openAt as long after acceptAt. No session starts before its usual times, and
// an opening that misses the morning moves both times to the afternoon.
// A continuous market has one time for both, which is the later of those given.
func (m *Matcher) PlanReboot(acceptAt, openAt spec.Time) (RebootPlan, error) {
	if m.phase == spec.AfternoonEnded {
		return RebootPlan{}, errors.New("the day is over and no order rests, so there is nothing to reboot: use reset-feed to restart the feeds")
	}
	if err := m.checkTimes(acceptAt, openAt); err != nil {
		return RebootPlan{}, err
	}
	delay, earliest := m.market.ResumeDelay, m.market.Schedule
	acceptAt, openAt = m.reopening(acceptAt, openAt)
	switch {
	case acceptAt == 0 && m.continuous != nil:
		acceptAt, openAt, earliest = m.now.Add(delay), m.now.Add(delay), m.schedule
	case acceptAt == 0 && openAt == 0:
		acceptAt, earliest = m.now.Add(delay), m.schedule // a delay that the operator chose before stands
	case acceptAt == 0:
		acceptAt = min(m.now.Add(delay), max(m.now, openAt.Add(-delay)))
	}
	return m.fit(earliest, acceptAt, cmp.Or(openAt, acceptAt.Add(delay))), nil
}

func (m *Matcher) checkTimes(acceptAt, openAt spec.Time) error {
	for _, t := range [...]spec.Time{acceptAt, openAt} {
		if t != 0 && (t < m.now || t.Date() != m.date && t > m.date.At(m.market.Schedule.AfternoonClose)) {
			return fmt.Errorf("%.8s is past or on another day: it is now %.8s on %s: give a later time of this day", t, m.now, m.date)
		}
	}
	if openAt != 0 && openAt < acceptAt {
		return fmt.Errorf("trading at %.8s would start before orders are accepted, at %.8s: give a later time for trading", openAt, acceptAt)
	}
	return nil
}

// fit moves the times into the first session of earliest that they can open.
func (m *Matcher) fit(earliest rules.Schedule, acceptAt, openAt spec.Time) RebootPlan {
	at := m.date.At
	accept, open := earliest.MorningAcceptance, earliest.MorningOpen
	if m.night || max(openAt, at(open)) >= at(earliest.MorningClose) {
		accept, open = earliest.AfternoonAcceptance, earliest.AfternoonOpen
	}
	plan := RebootPlan{AcceptAt: max(acceptAt, at(accept)), OpenAt: max(openAt, at(open))}
	plan.TooLate = plan.OpenAt > at(earliest.AfternoonClose-m.market.ResumeDelay) || plan.OpenAt > at(earliest.PreClosing)
	return plan
}

// shortened returns the schedule that starts the day afresh as planned. The
// phases before the planned session take no time, so they take no orders.
func (m *Matcher) shortened(plan RebootPlan) rules.Schedule {
	s, midnight := m.market.Schedule, m.date.At(0)
	now, accept, open := m.now.Sub(midnight), plan.AcceptAt.Sub(midnight), plan.OpenAt.Sub(midnight)
	switch {
	case plan.TooLate:
		return rules.Schedule{
			MorningAcceptance: now, MorningOpen: now, MorningClose: now,
			AfternoonAcceptance: now, AfternoonOpen: now, PreClosing: now, AfternoonClose: now,
		}
	case open >= s.MorningClose:
		morning := max(now, s.MorningAcceptance)
		s.MorningAcceptance, s.MorningOpen, s.MorningClose = morning, morning, morning
		s.AfternoonAcceptance, s.AfternoonOpen = accept, open
		return s
	case m.schedule.MorningClose == s.MorningClose:
		s = m.schedule // the afternoon may have been delayed
	}
	s.MorningAcceptance, s.MorningOpen = accept, open
	return s
}

// Reboot starts the day afresh, by a plan that PlanReboot has just made. First
// every order is invalidated, with a notice but no transaction. Then between is
// called, when no issue has orders or a status; it may read the matcher and begin
// a checkpoint. Then the phases run again from the first.
func (m *Matcher) Reboot(plan RebootPlan, between func()) {
	for i := range m.issues {
		m.rebootIssue(&m.issues[i], plan)
	}
	m.SkipIDs()
	m.schedule = m.withoutMorning(m.shortened(plan))
	m.setPhase(0)
	between()
	m.Advance(m.now)
}

func (m *Matcher) rebootIssue(is *issue, plan RebootPlan) {
	m.preserveIssue(is)
	for _, p := range m.inBookOrder(is, anyOrder) {
		m.tellEnded(is, m.orders.at(p.slot), order.Invalidated, order.Rebooted)
		m.remove(is, p.slot)
	}
	m.tx.Summary.Invalidated = 0
	is.opened, is.shown, is.shownAt = false, spec.Status{}, 0
	if m.continuous != nil { // its trades stand, and so does what they mean for short sales
		m.rebootHalt(is, plan)
		return
	}
	m.gather(is)
	base := m.listed[is.index].BasePrice
	m.setBase(is, 0)
	m.setReference(is, base)
	m.setTriggered(is, false)
	is.lastPrice, is.uptick, is.anchor, is.anchorUntil = base, false, 0, 0
	m.rebootHalt(is, plan)
}

// Schedule returns the schedule in force: the market's, as Reboot and Reschedule have left it.
func (m *Matcher) Schedule() rules.Schedule { return m.schedule }

// CheckReschedule returns the schedule that Reschedule would put in force, or its error, and changes nothing.
func (m *Matcher) CheckReschedule(acceptAt, openAt spec.Time) (rules.Schedule, error) {
	s, at := m.schedule, m.date.At
	if m.phase >= spec.AfternoonAcceptance {
		return s, errors.New("the day's last session has begun accepting orders: use refuse-orders or halt to stop it")
	}
	if err := m.checkTimes(acceptAt, openAt); err != nil {
		return s, err
	}
	acceptAt, openAt = m.reopening(acceptAt, openAt)
	morning := m.phase == 0 && s.MorningOpen < s.MorningClose
	accept, open := at(s.AfternoonAcceptance), at(s.AfternoonOpen)
	if morning {
		accept, open = at(s.MorningAcceptance), at(s.MorningOpen)
	}
	if acceptAt = cmp.Or(acceptAt, accept); acceptAt < accept || openAt != 0 && openAt < open {
		return s, fmt.Errorf("the next session accepts orders from %.8s and opens at %.8s, and can only be delayed: "+
			"give later times, or use refuse-orders or halt to stop a session that has begun", accept, open)
	}
	plan := m.fit(s, acceptAt, cmp.Or(openAt, max(open, acceptAt.Add(min(open.Sub(accept), m.market.ResumeDelay)))))
	switch {
	case plan.TooLate:
		return s, fmt.Errorf("an opening at %.8s leaves too little trading before the close at %.8s: give earlier times",
			plan.OpenAt, at(s.AfternoonClose))
	case morning:
		return m.shortened(plan), nil
	}
	s.AfternoonAcceptance, s.AfternoonOpen = plan.AcceptAt.Sub(at(0)), plan.OpenAt.Sub(at(0))
	return m.withoutMorning(s), nil
}

// Reschedule delays the next session that has not begun accepting orders. A zero
// acceptAt is left as it is. So is a zero openAt, unless that would leave less
// than Market.ResumeDelay for orders. A morning delayed past its close is left out.
func (m *Matcher) Reschedule(acceptAt, openAt spec.Time) error {
	s, err := m.CheckReschedule(acceptAt, openAt)
	if err != nil {
		return err
	}
	m.schedule = s
	m.setPhase(m.phase)
	m.Advance(m.now)
	return nil
}
