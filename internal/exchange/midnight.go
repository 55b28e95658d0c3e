package exchange

import (
	"time"

	"github.com/kehai/kehai/spec"
)

// PastMidnight returns how far the day runs into the next morning, or zero.
func (d *Day) PastMidnight() time.Duration { return max(0, d.Hours.End-24*time.Hour) }

// At returns the moment that a user means by a time of day. If the day runs
// past midnight, 01:30 is the same as 25:30.
func (d *Day) At(sinceMidnight time.Duration) spec.Time {
	if past := d.PastMidnight(); past > 0 && sinceMidnight <= past {
		return (d.Date + 1).At(sinceMidnight)
	}
	return d.Date.At(sinceMidnight)
}

// Over returns the first moment that is no longer the day's: midnight, or just after a later end.
func (d *Day) Over() spec.Time { return max((d.Date + 1).At(0), d.End().Add(time.Microsecond)) }

// NextFrom returns the first moment of the next business day.
func (d *Day) NextFrom() spec.Time { return max(d.NextDate.At(0), d.Over()) }
