package main

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/spec"
)

func TestTheRealClockJoinsTheNightThatIsUnderWay(t *testing.T) {
	const friday, tuesday spec.Date = 20028, 20032 // 2024-11-01, and after a holiday 2024-11-05
	const night = 6*time.Hour + 10*time.Minute
	for _, c := range []struct {
		now          spec.Time
		pastMidnight time.Duration
		want         spec.Date
	}{
		{(friday + 1).At(2 * time.Hour), night, friday},
		{(friday + 1).At(2 * time.Hour), 0, tuesday},
		{(friday + 1).At(7 * time.Hour), night, tuesday},
		{tuesday.At(2 * time.Hour), night, tuesday},
		{(tuesday + 1).At(2 * time.Hour), night, tuesday},
		{(tuesday + 1).At(7 * time.Hour), night, tuesday + 1},
	} {
		require.Equal(t, c.want, liveDate(calendar.Default(), c.now, c.pastMidnight), c.now.Std())
	}
}
