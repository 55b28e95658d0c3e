package faultsim

import (
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"github.com/kehai/kehai/spec"
)

// clock is simulated time, and what is to happen in it. The market's time runs
// with it, but can be held as serve --until holds it.
type clock struct {
	now    time.Duration
	agenda []event // the soonest last

	origin  spec.Time
	elapsed time.Duration // of the market's time
	held    bool
}

type event struct {
	at time.Duration
	do func()
}

// after has something happen later, and after all else that is planned for that moment.
func (c *clock) after(delay time.Duration, do func()) {
	at := c.now + delay
	place := sort.Search(len(c.agenda), func(i int) bool { return c.agenda[i].at <= at })
	c.agenda = slices.Insert(c.agenda, place, event{at, do})
}

func (c *clock) runNext() {
	last := len(c.agenda) - 1
	next := c.agenda[last]
	if !c.held {
		c.elapsed += next.at - c.now
	}
	c.agenda, c.now = c.agenda[:last], next.at
	next.do()
}

func (c *clock) marketTime() spec.Time { return c.origin.Add(c.elapsed) }

// dice makes every choice of a day.
type dice struct{ *rand.Rand }

func (d dice) chance(share float64) bool { return share > 0 && d.Float64() < share }

func (d dice) between(least, most time.Duration) time.Duration {
	return least + time.Duration(d.Int64N(int64(most-least)+1))
}

func oneOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }
