// Package timeofday reads the times that users write in flags and files.
package timeofday

import (
	"fmt"
	"regexp"
	"strconv"
	"time"
)

var pattern = regexp.MustCompile(`^([0-3]?\d|4[0-7]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,9}))?)?$`)

// Parse reads HH:MM, HH:MM:SS or HH:MM:SS.ffffff as the time since
// midnight, dropping what is finer than a microsecond. Hours from 24 to 47 are the next day's.
func Parse(text string) (time.Duration, error) {
	parts := pattern.FindStringSubmatch(text)
	if parts == nil {
		return 0, fmt.Errorf("%q is not a time of day: write HH:MM, HH:MM:SS or HH:MM:SS.ffffff", text)
	}
	parts[4] = (parts[4] + "000000")[:6]
	var total time.Duration
	for i, unit := range []time.Duration{time.Hour, time.Minute, time.Second, time.Microsecond} {
		count, _ := strconv.Atoi(parts[i+1]) // digits, or empty for zero
		total += time.Duration(count) * unit
	}
	return total, nil
}
