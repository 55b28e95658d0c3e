// Package rules holds a market's rules as plain data: tick sizes, daily limits,
// renewal intervals and the schedule. The types survive a round trip through JSON.
package rules

import (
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

// Issue is what the rules need to know about one listed issue on one day.
type Issue struct {
	Code         spec.IssueCode
	Name         string
	BasePrice    spec.Price
	TickTable    int   // a key of Market.Ticks
	Unit         int64 // shares in a trading unit
	Group        uint8 // MBO multicast group
	ListedShares int64 // zero if unknown
	spec.Profile
}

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
	ResumeDelay time.Duration
	// NewsHalt is how long a halt for news goes on after the disclosure.
	NewsHalt time.Duration
	// MaxOrderPercent is the largest share of an issue's listed shares that an order may have.
	MaxOrderPercent int64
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

// Limits returns the lowest and highest price at which the issue may trade today.
func (m *Market) Limits(issue Issue) (lower, upper spec.Price) {
	limit := m.band(issue.BasePrice).Limit
	return max(spec.Yen, issue.BasePrice-limit), m.Ticks[issue.TickTable].RoundUp(issue.BasePrice + limit)
}

// Interval returns the renewal interval: how far from reference the next trade may be.
func (m *Market) Interval(reference spec.Price) spec.Price { return m.band(reference).Interval }

// CheckIssue says why the issue cannot trade on this market, if it cannot. The
// base price may be off the tick grid, as it is when an issue changes table.
func (m *Market) CheckIssue(issue Issue) error {
	if code, err := spec.ParseIssueCode(issue.Code.String()); err != nil {
		return err
	} else if code != issue.Code {
		return fmt.Errorf("issue code %q must be in capitals and filled with spaces: use spec.ParseIssueCode", issue.Code)
	}
	switch {
	case len(m.Ticks[issue.TickTable]) == 0:
		return fmt.Errorf("issue %s: there is no tick table %d: use one of %v",
			issue.Code, issue.TickTable, slices.Sorted(maps.Keys(m.Ticks)))
	case issue.BasePrice < spec.Yen:
		return fmt.Errorf("issue %s: base price %s must be at least 1 yen", issue.Code, issue.BasePrice)
	case issue.Unit < 1 || issue.Unit > MaxQuantity:
		return fmt.Errorf("issue %s: unit %d must be from 1 to %d shares", issue.Code, issue.Unit, MaxQuantity)
	case issue.ListedShares < 0:
		return fmt.Errorf("issue %s: listed shares %d must be positive, or 0 if unknown", issue.Code, issue.ListedShares)
	}
	if _, upper := m.Limits(issue); issue.BasePrice > MaxPrice || upper > MaxPrice {
		return fmt.Errorf("issue %s: base price %s is too high: its upper limit must not pass %s",
			issue.Code, issue.BasePrice, MaxPrice)
	}
	return nil
}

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
	if min(m.QuoteRenewal, m.SequentialQuote, m.ResumeDelay, m.NewsHalt) < time.Second ||
		max(m.QuoteRenewal, m.SequentialQuote, m.ResumeDelay, m.NewsHalt) > 24*time.Hour {
		return errors.New("QuoteRenewal, SequentialQuote, ResumeDelay and NewsHalt must each be from a second to a day")
	}
	if m.MaxOrderPercent < 1 || m.MaxOrderPercent > 100 {
		return fmt.Errorf("MaxOrderPercent is %d: it must be from 1 to 100", m.MaxOrderPercent)
	}
	return m.Schedule.Check()
}
