package server

import (
	"context"
	"fmt"
	"time"

	"github.com/kehai/kehai/internal/config"
)

const (
	loadLookEvery  = 100 * time.Millisecond
	looksInAMinute = int(time.Minute / loadLookEvery)
)

// load is what a loadGuard has decided.
type load struct {
	queued       bool // the alarm
	throttled    bool
	nearCapacity bool
}

// loadGuard decides how the exchange protects itself. Its only clock is the count
// of its looks, so a pause of the whole process is no overload.
//
// The queue is the orders that have waited for some time. Its plain length would not
// do: a healthy exchange takes tens of thousands in one batch, within milliseconds.
type loadGuard struct {
	settings config.Protection
	load
	queue      int // at the last look
	peakMinute int // while nearCapacity

	looks     int
	entered   [looksInAMinute + 1]uint64 // by look, in a ring
	longLooks int                        // since the alarm, those that found the queue long
	calmLooks int                        // the latest in a row that found it short
}

func looksIn(milliseconds int) int {
	return int((time.Duration(milliseconds)*time.Millisecond + loadLookEvery - 1) / loadLookEvery)
}

// look takes how many orders have entered the queue so far, and how many of them have been answered.
func (g *loadGuard) look(entered, answered uint64) load {
	g.looks++
	g.entered[g.looks%len(g.entered)] = entered
	g.queue = int(max(g.enteredBefore(looksIn(g.settings.QueueWaitMS)), answered) - answered)
	g.judgeQueue()
	g.judgeMinute(int(entered - g.enteredBefore(looksInAMinute)))
	return g.load
}

func (g *loadGuard) enteredBefore(looks int) uint64 {
	return g.entered[(g.looks+len(g.entered)-looks)%len(g.entered)]
}

func (g *loadGuard) judgeQueue() {
	s := &g.settings
	switch {
	case g.queue > s.AlarmOrders:
		g.queued, g.calmLooks = true, 0
		if g.queue > s.ThrottleOrders || g.longLooks >= looksIn(s.ThrottleAfterMS) {
			g.throttled = s.ThrottledOrdersPerSecond > 0
		}
		g.longLooks++
	case g.queue > s.AlarmOrders/2:
		g.calmLooks = 0
	case g.queued:
		if g.calmLooks++; g.calmLooks >= looksIn(s.LiftAfterMS) {
			g.queued, g.throttled, g.longLooks = false, false, 0
		}
	}
}

func (g *loadGuard) judgeMinute(orders int) {
	switch capacity := g.settings.CapacityPerMinute; {
	case orders > capacity/2:
		g.nearCapacity, g.peakMinute = true, max(g.peakMinute, orders)
	case orders <= capacity/5*2:
		g.nearCapacity, g.peakMinute = false, 0
	}
}

// protect watches the load until ctx ends. It has a goroutine of its own, as it is needed most when the matcher is stuck.
func (s *Server) protect(ctx context.Context) {
	guard := &loadGuard{settings: s.options.Settings.Load}
	ticker := time.NewTicker(loadLookEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		was := guard.load
		guard.look(s.inbox.entered.Load(), s.inbox.answered.Load())
		s.followLoad(guard, was)
	}
}

func (s *Server) followLoad(g *loadGuard, was load) {
	if g.queued && !was.queued {
		s.alarms.hold(alarmQueue, fmt.Sprintf("%d orders have waited for the matcher for over %d ms", g.queue, g.settings.QueueWaitMS))
	}
	if g.throttled && !was.throttled {
		s.gateway.LimitRate(g.settings.ThrottledOrdersPerSecond)
		s.alarms.hold(alarmThrottle, fmt.Sprintf("each login is held to %d orders a second until the queue has gone; cancels are not held", g.settings.ThrottledOrdersPerSecond))
	}
	if was.queued && !g.queued {
		s.gateway.LimitRate(0)
		s.alarms.clear(alarmThrottle, "logins have their usual rates again")
		s.alarms.clear(alarmQueue, "the queue of orders has gone")
	}
	if g.nearCapacity {
		s.alarms.hold(alarmCapacity, fmt.Sprintf("%d orders in a minute is over half of the capacity, %d", g.peakMinute, g.settings.CapacityPerMinute))
	} else if was.nearCapacity {
		s.alarms.clear(alarmCapacity, "the orders of a minute are well within the capacity again")
	}
}
