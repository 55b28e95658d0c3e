package bench

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/floor"
)

// Report takes a figure. Its name carries the unit.
type Report func(name string, value float64)

// Lines returns a Report that prints a `name value` line for each figure.
func Lines(out io.Writer) Report {
	return func(name string, value float64) {
		decimals := 0
		if value < 1 {
			decimals = 4
		} else if value < 1000 {
			decimals = 2
		}
		fmt.Fprintf(out, "%s %.*f\n", name, decimals, value)
	}
}

// Floor measures the floor, and reports it.
func (report Report) Floor(ctx context.Context, length time.Duration) (floor.Result, error) {
	result, err := floor.Measure(ctx, length)
	if err == nil {
		report("floor_datagrams_per_s", result.DatagramsPerSecond)
		report.Latency("floor_latency", Latency{P50: result.LatencyP50, P90: result.LatencyP90, P99: result.LatencyP99})
	}
	return result, err
}

// Rate reports a figure whose name ends in _per_s, and its ratio to the floor.
func (report Report) Rate(name string, count int, took time.Duration, kernel floor.Result) {
	perSecond := float64(count) / took.Seconds()
	report(name, perSecond)
	report(strings.TrimSuffix(name, "_per_s")+"_vs_floor", perSecond/kernel.DatagramsPerSecond)
}

// Latency reports three percentiles.
func (report Report) Latency(stem string, l Latency) {
	report.Microseconds(stem+"_p50", l.P50)
	report.Microseconds(stem+"_p90", l.P90)
	report.Microseconds(stem+"_p99", l.P99)
}

// Microseconds reports a time.
func (report Report) Microseconds(stem string, d time.Duration) {
	report(stem+"_us", float64(d)/float64(time.Microsecond))
}

// Latency sums up many times.
type Latency struct{ P50, P90, P99, Longest time.Duration }

// latencyOf sorts times, of which there must be some.
func latencyOf(times []time.Duration) Latency {
	slices.Sort(times)
	n := len(times)
	return Latency{times[n/2], times[n*90/100], times[n*99/100], times[n-1]}
}
