package send

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

func TestWhenRequestsAreDue(t *testing.T) {
	const ms = time.Millisecond
	script := NewScript(0)
	for i, at := range []time.Duration{1000, 1000, 1050, 1051, 1200} {
		script.Add(order.Command{Action: order.New, ID: uint64(i + 1), Time: spec.Time(at * ms)})
	}
	for name, c := range map[string]struct {
		options Options
		from    int
		stall   time.Duration // after the first request
		want    []time.Duration
	}{
		"no limit":             {want: []time.Duration{0, 0, 0, 0, 0}},
		"a rate":               {options: Options{Rate: 100}, want: []time.Duration{0, 10, 20, 30, 40}},
		"a short stall":        {options: Options{Rate: 100}, stall: 25 * ms, want: []time.Duration{0, 25, 25, 30, 40}},
		"a long stall":         {options: Options{Rate: 100}, stall: 100 * ms, want: []time.Duration{0, 100, 110, 120, 130}},
		"the file's times":     {options: Options{Timed: true}, want: []time.Duration{0, 0, 50, 51, 200}},
		"times and a rate":     {options: Options{Timed: true, Rate: 100}, want: []time.Duration{0, 10, 50, 60, 200}},
		"times, after a break": {options: Options{Timed: true}, from: 2, want: []time.Duration{0, 1, 150}},
	} {
		synctest.Test(t, func(t *testing.T) {
			pace, began := (&run{Options: c.options, script: script}).newPace(c.from), time.Now()
			var got []time.Duration
			for i := c.from; i < script.Len(); i++ {
				time.Sleep(pace.wait(i))
				if got = append(got, time.Since(began)/ms); i == c.from {
					time.Sleep(c.stall)
				}
			}
			require.Equal(t, c.want, got, name)
		})
	}
}
