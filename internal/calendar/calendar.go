// Package calendar says on which days the market is open.
package calendar

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

// Calendar is closed at weekends, from 31 December to 3 January, and on
// holidays. It never changes, so goroutines may share it.
type Calendar struct {
	listed map[spec.Date]bool
	years  map[int]bool // those in which listed replaces the national holidays
}

// Default returns the calendar with Japan's national holidays.
func Default() *Calendar { return &Calendar{} }

var layout = table.Layout{
	Columns: []table.Column{{
		Name: "date", Required: true,
		Aliases: []string{"国民の祝日・休日月日", "日付", "年月日", "月日", "休業日", "holiday_date"},
	}},
	DatesNeedNoHeading: true,
}

// Load reads holidays from a table with a column of dates, such as the Cabinet
// Office's syukujitsu.csv. They replace the national holidays of every year that has one.
func Load(path string, limits table.Limits) (c *Calendar, err error) {
	rows, err := table.Open(path, layout.Within(limits))
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	c = &Calendar{listed: map[spec.Date]bool{}, years: map[int]bool{}}
	if err := rows.Each(func() error {
		date, err := rows.Date(0)
		if errors.Is(err, table.ErrEarlyDate) {
			return nil // the Cabinet Office's list starts in 1955
		} else if err != nil {
			return err
		}
		c.listed[date], c.years[date.At(0).Std().Year()] = true, true
		return nil
	}); err != nil {
		return nil, err
	}
	if len(c.listed) == 0 {
		return nil, fmt.Errorf("%s: it has no date from 1971 on: add a row for each holiday", path)
	}
	return c, nil
}

// IsBusinessDay reports whether the market is open on date.
func (c *Calendar) IsBusinessDay(date spec.Date) bool {
	year, month, day := date.At(0).Std().Date()
	switch {
	case weekday(date) == time.Saturday, weekday(date) == time.Sunday,
		month == time.December && day == 31, month == time.January && day <= 3:
		return false
	case c.years[year]:
		return !c.listed[date]
	default:
		return !slices.Contains(holidays(year), date)
	}
}

// Next returns the first business day after date.
func (c *Calendar) Next(date spec.Date) spec.Date {
	date++
	for !c.IsBusinessDay(date) {
		date++
	}
	return date
}
