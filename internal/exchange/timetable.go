package exchange

import (
	"cmp"
	"slices"
	"time"

	"github.com/kehai/kehai/spec"
)

// duty is something that the feed does at a fixed time. Those at one time run in this order.
type duty uint8

const (
	maintainRoutes duty = iota
	startCommunication
	checkHealth
	endCommunication
)

type appointment struct {
	at   spec.Time
	duty duty
}

// timetable is the duties that are still to come, soonest first.
type timetable []appointment

// newTimetable lists the day's duties that fall after a time.
func newTimetable(day *Day, after spec.Time) timetable {
	var t timetable
	add := func(sinceMidnight time.Duration, d duty) {
		if at := day.Date.At(sinceMidnight); at > after {
			t = append(t, appointment{at, d})
		}
	}
	hours := day.Hours
	for at := hours.Maintenance; at < hours.End; at += time.Minute {
		add(at, maintainRoutes)
	}
	add(hours.Start, startCommunication)
	for at := hours.Start + time.Minute; at < hours.End; at += time.Minute {
		add(at, checkHealth)
	}
	add(hours.End, endCommunication)
	slices.SortFunc(t, func(a, b appointment) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.duty, b.duty)) })
	return t
}

func (t timetable) next() spec.Time {
	if len(t) == 0 {
		return spec.Never
	}
	return t[0].at
}
