package server

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/desk"
	"github.com/kehai/kehai/internal/metrics"
)

// The kinds of alarm. docs/monitoring.md describes them.
const (
	alarmJournal    = "journal"
	alarmLineA      = "line_a"
	alarmLineB      = "line_b"
	alarmFiles      = "files"
	alarmCheckpoint = "checkpoint"
	alarmAuction    = "auction_market"
	alarmNumbers    = "sequence_numbers"
	alarmReboots    = "reboots"
	alarmLargeOrder = "large_order"
	alarmPrimary    = "primary"
	alarmQueue      = "queue"
	alarmThrottle   = "throttle"
	alarmCapacity   = "capacity"
)

// alarmLevels has every kind, so that its metrics are there before its first alarm.
var alarmLevels = map[string]zerolog.Level{
	alarmJournal: zerolog.ErrorLevel, alarmLineA: zerolog.ErrorLevel, alarmLineB: zerolog.ErrorLevel,
	alarmFiles: zerolog.ErrorLevel, alarmCheckpoint: zerolog.ErrorLevel,
	alarmNumbers: zerolog.WarnLevel, alarmReboots: zerolog.WarnLevel, alarmLargeOrder: zerolog.WarnLevel,
	alarmPrimary: zerolog.ErrorLevel,
	alarmQueue:   zerolog.WarnLevel, alarmThrottle: zerolog.WarnLevel, alarmCapacity: zerolog.WarnLevel,
	desk.AlarmNoticeDue: zerolog.WarnLevel, desk.AlarmWebhook: zerolog.WarnLevel, desk.AlarmRecords: zerolog.ErrorLevel,
}

const (
	// Of each kind, so that a flood of one hides no other.
	mostPastAlarms = 16
	// A participant can cause alarms at will, and must not fill the log with them.
	loggedAlarmsPerSecond, loggedAlarmsAtOnce = 10, 100
)

// alarms is what the operator must know of. Any goroutine may use it.
type alarms struct {
	log zerolog.Logger
	now func() time.Time

	mu    sync.Mutex
	kinds map[string]*alarmsOfKind
	last  uint64 // the latest alarm's number
}

type alarmsOfKind struct {
	standing *control.Alarm
	past     []control.Alarm // oldest first
	count    uint64
	logging  *rate.Limiter
	unlogged uint64
}

func newAlarms(log zerolog.Logger, now func() time.Time) *alarms {
	a := &alarms{log: log, now: now, kinds: map[string]*alarmsOfKind{}}
	for kind := range alarmLevels {
		a.of(kind)
	}
	return a
}

func (a *alarms) of(kind string) *alarmsOfKind {
	if a.kinds[kind] == nil {
		a.kinds[kind] = &alarmsOfKind{logging: rate.NewLimiter(loggedAlarmsPerSecond, loggedAlarmsAtOnce)}
	}
	return a.kinds[kind]
}

// raise tells of something that has happened once.
func (a *alarms) raise(kind, detail string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.of(kind).remember(a.sound(kind, detail))
}

// hold tells of a state that lasts until clear. If it stands already, only its detail changes.
func (a *alarms) hold(kind, detail string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	k := a.of(kind)
	if k.standing == nil {
		k.standing = new(a.sound(kind, detail))
	}
	k.standing.Standing, k.standing.Detail = true, detail
}

// clear ends the standing alarm of a kind, if there is one.
func (a *alarms) clear(kind, news string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	k := a.of(kind)
	if k.standing == nil {
		return
	}
	k.standing.Standing, k.standing.Cleared = false, a.now()
	k.remember(*k.standing)
	if k.standing = nil; k.unlogged == 0 {
		a.log.Info().Str("cleared", kind).Msg(news)
	}
}

func (a *alarms) sound(kind, detail string) control.Alarm {
	k, now := a.of(kind), a.now()
	a.last++
	k.count++
	if k.logging.AllowN(now, 1) {
		event := a.log.WithLevel(max(alarmLevels[kind], zerolog.WarnLevel)).Str("alarm", kind)
		if k.unlogged > 0 {
			event.Uint64("earlier_not_logged", k.unlogged)
		}
		event.Msg(detail)
		k.unlogged = 0
	} else {
		k.unlogged++
	}
	return control.Alarm{Number: a.last, Kind: kind, Detail: detail, Raised: now}
}

func (k *alarmsOfKind) remember(alarm control.Alarm) {
	if len(k.past) == mostPastAlarms {
		k.past = slices.Delete(k.past, 0, 1)
	}
	k.past = append(k.past, alarm)
}

// list returns the standing alarms and the latest of the others, oldest first.
func (a *alarms) list() []control.Alarm {
	a.mu.Lock()
	defer a.mu.Unlock()
	var list []control.Alarm
	for _, k := range a.kinds {
		if list = append(list, k.past...); k.standing != nil {
			list = append(list, *k.standing)
		}
	}
	slices.SortFunc(list, func(a, b control.Alarm) int { return cmp.Compare(a.Number, b.Number) })
	return list
}

func (a *alarms) report(m metrics.Scrape) {
	counts, standing := map[string]uint64{}, map[string]bool{}
	a.mu.Lock()
	for kind, k := range a.kinds {
		counts[kind], standing[kind] = k.count, k.standing != nil
	}
	a.mu.Unlock()
	m.CounterBy("kind", "alarms", "Alarms raised.", counts)
	for kind, stands := range standing {
		m.With("kind", kind).Flag("alarm_standing", "1 while an alarm of the kind stands.", stands)
	}
}
