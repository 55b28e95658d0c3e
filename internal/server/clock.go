package server

import (
	"math"
	"time"

	"github.com/kehai/kehai/spec"
)

// MaxSpeed has the clock jump to whatever is next, as fast as the exchange can go.
const MaxSpeed = math.MaxFloat64

// longestSleep bounds a wait, so that a host that was suspended is noticed.
const longestSleep = time.Minute

// clock turns real time into market time.
type clock struct {
	start   spec.Time
	startAt time.Time
	speed   float64
	until   spec.Time // where it stops
}

// newClock returns a clock that has not started. At MaxSpeed it stops at end, unless it is told when.
func newClock(options *Options, end spec.Time) clock {
	c := clock{start: min(options.Start, options.Until), speed: options.Speed, until: options.Until}
	if c.speed == MaxSpeed && c.until == spec.Never {
		c.until = end
	}
	return c
}

func (c *clock) now(wall time.Time) spec.Time {
	if c.startAt.IsZero() {
		return c.start
	}
	elapsed := float64(wall.Sub(c.startAt)) * c.speed
	if c.speed == MaxSpeed || elapsed >= float64(c.until-c.start) {
		return max(c.until, c.start)
	}
	return c.start.Add(time.Duration(elapsed).Truncate(time.Microsecond))
}

// skipTo moves the clock on to t, unless it is past that.
func (c *clock) skipTo(wall time.Time, t spec.Time) {
	if c.speed == MaxSpeed && !c.startAt.IsZero() || c.now(wall) < t {
		c.start, c.startAt = max(c.start, t), wall
	}
}

// wait returns how long it is in real time until the clock shows t.
func (c *clock) wait(wall time.Time, t spec.Time) time.Duration {
	if t > max(c.until, c.start) {
		return longestSleep
	}
	due := float64(t-c.start)/c.speed - float64(wall.Sub(c.startAt))
	return time.Duration(math.Ceil(max(0, min(due, float64(longestSleep)))))
}
