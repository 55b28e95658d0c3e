package server

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/tcp/gateway"
)

// spell is some seconds in which orders enter at a steady rate, and so many stay unanswered.
type spell struct{ seconds, perSecond, unanswered int }

// decisions lists each change of a guard's mind, with its time.
func decisions(settings config.Protection, spells ...spell) (changes []string) {
	guard := &loadGuard{settings: settings}
	var entered, answered uint64
	for _, s := range spells {
		entered = max(entered, answered+uint64(s.unanswered))
		for range looksIn(1000 * s.seconds) {
			entered += uint64(s.perSecond / looksIn(1000))
			answered = entered - uint64(s.unanswered)
			if was := guard.load; guard.look(entered, answered) != was {
				changes = append(changes, fmt.Sprint(time.Duration(guard.looks)*loadLookEvery, guard.load))
			}
		}
	}
	return changes
}

func TestLoadGuard(t *testing.T) {
	const alarm, throttle, capacity, normal = " {true false false}", " {true true false}", " {false false true}", " {false false false}"
	for name, c := range map[string]struct {
		spells []spell
		want   []string
	}{
		"full batches that are answered at once":  {[]spell{{19, 3_000_000, 2 * maxWaitingCommands}}, nil},
		"a stall that is shorter than the wait":   {[]spell{{1, 0, maxWaitingCommands}, {10, 0, 0}}, nil},
		"a queue at the threshold":                {[]spell{{60, 0, 10_000}}, nil},
		"a queue that passes":                     {[]spell{{3, 0, 10_001}, {10, 0, 0}}, []string{"1.1s" + alarm, "8s" + normal}},
		"a queue that stays":                      {[]spell{{10, 0, 10_001}, {10, 0, 0}}, []string{"1.1s" + alarm, "6.1s" + throttle, "15s" + normal}},
		"a queue past the second threshold":       {[]spell{{2, 0, 50_001}}, []string{"1.1s" + throttle}},
		"a queue that only falls below the first": {[]spell{{2, 0, 50_001}, {60, 0, 5_001}, {10, 0, 5_000}}, []string{"1.1s" + throttle, "1m7s" + normal}},
		"a queue that comes back":                 {[]spell{{4, 0, 20_000}, {1, 0, 0}, {4, 0, 20_000}}, []string{"1.1s" + alarm, "8.1s" + throttle}},
		"a second alarm starts afresh":            {[]spell{{5, 0, 20_000}, {5, 0, 0}, {5, 0, 20_000}}, []string{"1.1s" + alarm, "10s" + normal, "11.1s" + alarm}},
		"half of the capacity":                    {[]spell{{200, 1_000_000, 0}}, nil},
		"over half of it, until two fifths":       {[]spell{{40, 2_000_000, 0}, {100, 900_000, 0}, {60, 0, 0}}, []string{"30.1s" + capacity, "2m26.7s" + normal}},
	} {
		assert.Equal(t, c.want, decisions(config.Default().Load, c.spells...), name)
	}
	alarmOnly := config.Default().Load
	alarmOnly.ThrottledOrdersPerSecond = 0
	assert.Equal(t, []string{"1.1s" + alarm}, decisions(alarmOnly, spell{60, 0, 60_000}))
}

func TestAStuckMatcherSlowsLoginsUntilItsQueueHasGone(t *testing.T) {
	r := newRig(t, 10*time.Hour, 0, func(o *Options) {
		o.Settings.Load = config.Protection{QueueWaitMS: 100, AlarmOrders: 1, ThrottleOrders: 1, LiftAfterMS: 100, ThrottledOrdersPerSecond: 1, CapacityPerMinute: 4}
	})
	awaitStanding := func(want ...string) {
		require.EventuallyWithT(t, func(t *assert.CollectT) {
			var standing []string
			for _, alarm := range r.alarms.list() {
				if alarm.Standing {
					standing = append(standing, alarm.Kind)
				}
			}
			assert.ElementsMatch(t, want, standing)
		}, time.Minute, 10*time.Millisecond)
	}
	client := r.logIn(gateway.Login{})
	stuck, release := make(chan struct{}), make(chan struct{})
	go func() { _ = r.Do(r.ctx, func(*exchange.Engine) { close(stuck); <-release }) }()
	<-stuck
	sent := uint64(0)
	send := func(count int) {
		for range count {
			sent++
			r.buy(client, sent)
		}
		require.Eventually(t, func() bool { return r.gateway.Stats().Requests == sent }, time.Minute, time.Millisecond)
	}
	answers := func(count int) (reasons []order.Reason) {
		for len(reasons) < count {
			if m := r.receive(client); m.Kind == gateway.KindNotice {
				reasons = append(reasons, m.Notice.Reason)
			}
		}
		return reasons
	}
	send(3)
	awaitStanding(alarmQueue, alarmThrottle, alarmCapacity)
	send(100)
	close(release)
	assert.Equal(t, make([]order.Reason, 3), answers(3))
	assert.True(t, slices.Contains(answers(100), order.Throttled))

	awaitStanding(alarmCapacity)
	send(1)
	assert.Equal(t, make([]order.Reason, 1), answers(1))
}
