package calendar

import (
	"math"
	"slices"
	"time"

	"github.com/kehai/kehai/spec"
)

// holidays returns the days off under the Act on National Holidays as it has stood since 2000.
func holidays(year int) []spec.Date {
	national := nationalHolidays(year)
	all := slices.Clone(national)
	for _, date := range national {
		if slices.Contains(national, date+2) {
			all = append(all, date+1)
		}
		if weekday(date) == time.Sunday {
			substitute := date + 1
			for slices.Contains(national, substitute) {
				substitute++
			}
			all = append(all, substitute)
		}
	}
	return all
}

func nationalHolidays(year int) []spec.Date {
	on := func(month time.Month, day int) spec.Date { return dateOf(year, month, day) }
	monday := func(month time.Month, nth int) spec.Date {
		first := on(month, 1)
		return first + spec.Date((int(time.Monday-weekday(first))+7)%7+7*(nth-1))
	}
	// The equinoxes of 1980, as fractions of their days, move on by a mean solar year.
	equinox := func(month time.Month, day int, fraction float64) spec.Date {
		return dateOf(1980, month, day) + spec.Date(math.Floor(fraction+365.242194*float64(year-1980)))
	}
	marine, mountain, sports := monday(time.July, 3), on(time.August, 11), monday(time.October, 2)
	aged := monday(time.September, 3)
	switch {
	case year < 2003:
		marine, aged = on(time.July, 20), on(time.September, 15)
	case year == 2020: // moved for the Olympic Games, which were then put off for a year
		marine, sports, mountain = on(time.July, 23), on(time.July, 24), on(time.August, 10)
	case year == 2021:
		marine, sports, mountain = on(time.July, 22), on(time.July, 23), on(time.August, 8)
	}
	dates := []spec.Date{
		on(time.January, 1), monday(time.January, 2), on(time.February, 11), equinox(time.March, 20, 0.8431),
		on(time.April, 29), on(time.May, 3), on(time.May, 5), marine, aged, equinox(time.September, 23, 0.2488),
		sports, on(time.November, 3), on(time.November, 23),
	}
	if year >= 2007 {
		dates = append(dates, on(time.May, 4))
	}
	if year >= 2016 {
		dates = append(dates, mountain)
	}
	switch { // the Emperor's birthday, or his accession and enthronement
	case year < 2019:
		return append(dates, on(time.December, 23))
	case year == 2019:
		return append(dates, on(time.May, 1), on(time.October, 22))
	default:
		return append(dates, on(time.February, 23))
	}
}

func dateOf(year int, month time.Month, day int) spec.Date {
	return spec.TimeOf(time.Date(year, month, day, 0, 0, 0, 0, time.UTC)).Date()
}

func weekday(date spec.Date) time.Weekday { return date.At(0).Std().Weekday() }
