package main

import (
	"strings"
	"time"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

// moment is the value of --until: a time of day, perhaps with a date.
type moment struct {
	timeOfDay
	date spec.Date
}

func parseMoment(text string) (m moment, err error) {
	if len(text) > len(time.DateOnly) && strings.ContainsRune("T ", rune(text[len(time.DateOnly)])) {
		if m.date, err = spec.ParseDate(text[:len(time.DateOnly)]); err != nil {
			return m, err
		}
		text = text[len(time.DateOnly)+1:]
	}
	m.given = true
	m.sinceMidnight, err = timeofday.Parse(text)
	return m, err
}

// during returns the flag's time on its own date or else in a trading day, or otherwise if it was not given.
func (m *moment) during(day *exchange.Day, otherwise spec.Time) spec.Time {
	if m.date != 0 {
		return m.date.At(m.sinceMidnight)
	}
	return m.timeOfDay.during(day, otherwise)
}

func (t *timeOfDay) during(day *exchange.Day, otherwise spec.Time) spec.Time {
	if t.given {
		return day.At(t.sinceMidnight)
	}
	return otherwise
}
