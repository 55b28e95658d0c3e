package match

import (
	"cmp"
	"container/heap"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// NextTimer returns when something next happens without a command, or spec.Never.
func (m *Matcher) NextTimer() spec.Time { return m.nextTimer }

// Advance runs everything that is due up to and including t, each at its own
// time. At one moment the schedule comes first, then issues in the order of Config.Issues.
func (m *Matcher) Advance(t spec.Time) {
	for m.nextTimer <= t && m.nextTimer != spec.Never {
		m.now = m.nextTimer
		if m.now == m.nextPhase {
			m.startNextPhase()
		} else {
			m.ring(m.timers[0])
		}
	}
	m.now = max(m.now, t)
}

func (m *Matcher) ring(is *issue) {
	m.preserveIssue(is)
	m.setTimer(is, spec.Never)
	switch {
	case is.halt.inForce():
		m.reviewHalt(is)
		m.retest(is)
	case is.halt == reopening:
		is.halt, is.refused = lifted, false
		m.retest(is)
	default:
		m.seekPrice(is, is.oneInterval, 0)
	}
	m.publish(is)
}

func (m *Matcher) setPhase(phase spec.Phase) {
	m.phase, m.nextPhase = phase, spec.Never
	if next, start := m.schedule.Next(phase); next != 0 {
		m.nextPhase = m.date.At(start)
	}
	m.findNextTimer()
}

func (m *Matcher) startNextPhase() {
	next, _ := m.schedule.Next(m.phase)
	m.setPhase(next)
	if m.continuous != nil {
		m.startContinuousPhase()
		return
	}
	if next == spec.PreClosing && m.nextPhase == m.now {
		m.setPhase(spec.AfternoonEnded)
	}
	for i := range m.issues {
		is := &m.issues[i]
		m.preserveIssue(is)
		switch m.phase {
		case spec.PreClosing:
			is.lastQuote = quoteSide(is.quote)
			m.dropQuote(is)
			m.joinClose(is)
		case spec.MorningEnded, spec.AfternoonEnded:
			m.closeSession(is)
		default:
			m.retest(is)
		}
		m.publish(is)
	}
}

func endsAtClose(o *entry) bool { return o.condition == spec.OnClose || o.condition == spec.Funari }

// joinClose brings on-close orders onto the ladder and turns funari orders into market orders.
func (m *Matcher) joinClose(is *issue) {
	if is.conditional == 0 {
		return
	}
	for _, p := range m.inTimeOrder(is, func(o *entry) bool { return endsAtClose(o) && !o.closing }) {
		o := m.orders.at(p.slot)
		m.pinRanking(is, o)
		if is.shortMissesClose(o) {
			m.end(is, p.slot, order.Expired, order.ShortSalePrice)
			continue
		}
		m.dequeue(is, p.slot)
		o.closing = true
		m.enqueue(is, p.slot)
	}
}

func (m *Matcher) closeSession(is *issue) {
	dayOver, allowed := m.phase == spec.AfternoonEnded, is.oneInterval
	if dayOver {
		allowed = is.twoInterval
	}
	m.joinClose(is)
	if !is.halt.stopsMatching() {
		m.closingAuction(is, m.cross(is, allowed), dayOver)
	}
	auctionOver := func(o *entry) bool { return endsAtClose(o) || o.condition == spec.OnOpen && is.opened }
	if dayOver || is.conditional > 0 {
		for _, p := range m.inBookOrder(is, func(o *entry) bool { return dayOver || auctionOver(o) }) {
			reason := order.DayOver
			if auctionOver(m.orders.at(p.slot)) {
				reason = order.AuctionOver
			}
			m.end(is, p.slot, order.Expired, reason)
		}
	}
	m.gather(is)
	if is.opened {
		m.takeFirstPrice(is)
	}
	is.opened = false
	if !is.halt.stopsMatching() {
		is.halt = running
	}
	if dayOver {
		m.reviewHalt(is)
	}
}

func (m *Matcher) closingAuction(is *issue, c crossing, dayOver bool) {
	if !c.valid && (!dayOver || c.volume == 0) {
		if dayOver && c.heavy != 0 && c.heavy == cmp.Or(quoteSide(is.quote), is.lastQuote) {
			is.finalQuote = is.reference
		}
		return
	}
	if dayOver && is.close == 0 {
		is.leftOver = c.heavy
	}
	lapsed := len(m.tx.Events)
	m.auction(is, c)
	if events := m.tx.Events; lapsed > 0 { // MBO puts executions before the short sales that have just lapsed
		m.tx.Events = slices.Concat(events[lapsed:], events[:lapsed])
	}
}

func (m *Matcher) setTimer(is *issue, due spec.Time) {
	is.due = due
	heap.Fix(&m.timers, is.timerPos)
	m.findNextTimer()
}

func (m *Matcher) findNextTimer() {
	m.nextTimer = m.nextPhase
	if len(m.timers) > 0 {
		m.nextTimer = min(m.nextTimer, m.timers[0].due)
	}
}

// timers is a heap that always holds every issue, the one that is due first on top.
type timers []*issue

func (t timers) Len() int { return len(t) }

func (t timers) Less(i, j int) bool {
	return t[i].due < t[j].due || t[i].due == t[j].due && t[i].index < t[j].index
}

func (t timers) Swap(i, j int) {
	t[i], t[j] = t[j], t[i]
	t[i].timerPos, t[j].timerPos = i, j
}

// Push and Pop complete heap.Interface. heap.Fix calls neither.
func (timers) Push(any) { panic("match: issues never join the timer heap") }
func (timers) Pop() any { panic("match: issues never leave the timer heap") }
