package spec

import (
	"fmt"
	"math"
	"time"
)

// Time is a moment in market time, in nanoseconds since the Unix epoch. It is
// shown in JST whatever the host's zone. FLEX carries whole microseconds.
type Time int64

// Never is later than every other Time.
const Never Time = math.MaxInt64

// Date is a calendar day in JST, counted from 1970-01-01. Zero means no date.
type Date int32

const (
	jstOffset = 9 * time.Hour
	dayLength = 24 * time.Hour
)

var jst = time.FixedZone("JST", int(jstOffset/time.Second))

// TimeOf converts t, dropping what is finer than a microsecond.
func TimeOf(t time.Time) Time { return Time(t.UnixMicro() * int64(time.Microsecond)) }

// Std converts t to the standard library's type, in JST.
func (t Time) Std() time.Time { return time.Unix(0, int64(t)).In(jst) }

// Add returns the moment d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns how long after earlier t is.
func (t Time) Sub(earlier Time) time.Duration { return time.Duration(t - earlier) }

// Date returns the day in JST on which t falls.
func (t Time) Date() Date { return Date((time.Duration(t) + jstOffset) / dayLength) }

// OfDay returns the time since midnight in JST.
func (t Time) OfDay() time.Duration { return (time.Duration(t) + jstOffset) % dayLength }

// String gives the time of day as HH:MM:SS.ffffff.
func (t Time) String() string { return t.Std().Format("15:04:05.000000") }

// At returns the moment that lies sinceMidnight into the day.
func (d Date) At(sinceMidnight time.Duration) Time {
	return Time(time.Duration(d)*dayLength - jstOffset + sinceMidnight)
}

// String gives YYYY-MM-DD.
func (d Date) String() string { return d.At(0).Std().Format(time.DateOnly) }

// MarshalText gives what String gives, or nothing for no date.
func (d Date) MarshalText() ([]byte, error) {
	if d == 0 {
		return nil, nil
	}
	return []byte(d.String()), nil
}

// UnmarshalText reads a date as ParseDate does. Empty text gives no date.
func (d *Date) UnmarshalText(text []byte) (err error) {
	if *d = 0; len(text) > 0 {
		*d, err = ParseDate(string(text))
	}
	return err
}

// ParseDate reads YYYY-MM-DD, from 1971 to 2105: the years that MBO's T tag can carry.
func ParseDate(text string) (Date, error) {
	t, err := time.ParseInLocation(time.DateOnly, text, jst)
	if err != nil || t.Year() < 1971 || t.Year() > 2105 {
		return 0, fmt.Errorf("%q is not a date from 1971 to 2105: write YYYY-MM-DD", text)
	}
	return TimeOf(t).Date(), nil
}
