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

func (c *clock) now(wall time.Time) spec.Time {
	elapsed := float64(wall.Sub(c.startAt)) * c.speed
	if c.speed == MaxSpeed || elapsed >= float64(c.until-c.start) {
		return max(c.until, c.start)
	}
	return c.start.Add(time.Duration(elapsed).Truncate(time.Microsecond))
}

// wait returns how long it is in real time until the clock shows t.
func (c *clock) wait(wall time.Time, t spec.Time) time.Duration {
	if t > max(c.until, c.start) {
		return longestSleep
	}
	due := float64(t-c.start)/c.speed - float64(wall.Sub(c.startAt))
	return time.Duration(math.Ceil(max(0, min(due, float64(longestSleep)))))
}
