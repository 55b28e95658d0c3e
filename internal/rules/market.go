// Package rules holds a market's rules as plain data: tick sizes, daily limits,
// renewal intervals and the schedule. The types survive a round trip through JSON.
package rules

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/kehai/kehai/spec"
)

const (
	// MaxPrice is the highest price that FLEX's 14 digits can carry.
	MaxPrice spec.Price = 99_999_999_999_999
	// MaxQuantity is the most shares that one order may have.
	MaxQuantity = math.MaxInt32
)

// Market is the rules of one venue. Its other methods expect that Check has passed.
type Market struct {
	Ticks    map[int]TickTable
	Bands    []Band // in rising order, the first from zero
	Schedule Schedule

	// QuoteRenewal is how long a special quote stands before it moves on.
	QuoteRenewal time.Duration
	// SequentialQuote is how long a sequential trade quote stands, and how long its anchor lasts.
	SequentialQuote time.Duration
	// ResumeDelay is how long orders are collected after they were refused, before the auction.
	// It is also the wait for orders after a reboot, and the least trading that is worth reopening for.
	ResumeDelay time.Duration
	// NewsHalt is how long a halt for news goes on after the disclosure.
	NewsHalt time.Duration
	// MaxOrderPercent is the largest share of an issue's listed shares that an order may have.
	MaxOrderPercent int64
	// AlarmOrderPercent is the share of them above which an order is marked for the operator.
	AlarmOrderPercent int64
	// ShortTriggerPercent of the base price is where a trade starts the short-selling price restriction.
	ShortTriggerPercent int64

	// After WidenAfterDays stuck at a daily limit, that limit is WidenFactor times as wide.
	WidenAfterDays int
	WidenFactor    int

	// An erroneous order that has traded more than ErrorHaltPercent of the listed shares halts
	// the issue. Above ErrorCancelPercent, its owner may apply to have the trades cancelled.
	ErrorHaltPercent   int64
	ErrorCancelPercent int64
	// ErrorApplication is how long after the halt the owner may apply.
	ErrorApplication time.Duration
	// ErrorRestart is how long the halt goes on once it is known that the trades stand.
	ErrorRestart time.Duration

	// Continuous, if not nil, makes this a market without auctions, quotes or the steps after an erroneous order.
	Continuous *Continuous `json:",omitempty"`
}

// Band holds how far prices may move, for prices from From up to the next band.
type Band struct {
	From     spec.Price // inclusive
	Limit    spec.Price // in a day, either way from the base price
	Interval spec.Price // in one step, either way from the reference price
}

func (m *Market) band(price spec.Price) Band {
	i := 0
	for i+1 < len(m.Bands) && m.Bands[i+1].From <= price {
		i++
	}
	return m.Bands[i]
}

// Interval returns the renewal interval: how far from reference the next trade may be.
func (m *Market) Interval(reference spec.Price) spec.Price { return m.band(reference).Interval }

// Check says what is wrong with the rules, if anything.
func (m *Market) Check() error {
	for _, number := range slices.Sorted(maps.Keys(m.Ticks)) {
		if err := m.Ticks[number].check(); err != nil {
			return fmt.Errorf("tick table %d: %w", number, err)
		}
	}
	if len(m.Bands) == 0 || m.Bands[0].From != 0 {
		return errors.New("price bands: the first row must start from 0")
	}
	for i, band := range m.Bands {
		if i > 0 && band.From <= m.Bands[i-1].From {
			return fmt.Errorf("price bands: row %d must start above the row before it", i+1)
		}
		if min(band.Limit, band.Interval) <= 0 || max(band.Limit, band.Interval) > MaxPrice {
			return fmt.Errorf("price bands: row %d needs a limit and an interval above 0 and up to %s", i+1, MaxPrice)
		}
	}
	rest := m.Schedule.check(day)
	if m.Continuous != nil {
		rest = m.checkContinuous()
	}
	return cmp.Or(
		within("QuoteRenewal", m.QuoteRenewal, time.Second, day),
		within("SequentialQuote", m.SequentialQuote, time.Second, day),
		within("ResumeDelay", m.ResumeDelay, time.Second, day),
		within("NewsHalt", m.NewsHalt, time.Second, day),
		within("ErrorApplication", m.ErrorApplication, time.Second, day),
		within("ErrorRestart", m.ErrorRestart, time.Second, day),
		within("MaxOrderPercent", m.MaxOrderPercent, 1, 100),
		within("AlarmOrderPercent", m.AlarmOrderPercent, 1, 100),
		within("ShortTriggerPercent", m.ShortTriggerPercent, 0, 100),
		within("ErrorHaltPercent", m.ErrorHaltPercent, 0, 100),
		within("ErrorCancelPercent", m.ErrorCancelPercent, m.ErrorHaltPercent, 100),
		within("WidenAfterDays", m.WidenAfterDays, 1, 100),
		within("WidenFactor", m.WidenFactor, 1, 100),
		rest)
}

const day = 24 * time.Hour

func within[T cmp.Ordered](name string, value, least, most T) error {
	if value < least || value > most {
		return fmt.Errorf("%s is %v: it must be from %v to %v", name, value, least, most)
	}
	return nil
}
