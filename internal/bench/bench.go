// Package bench measures the production code against the kernel's own floor.
// docs/performance.md has the method.
package bench

import (
	"context"
	"time"

	"github.com/kehai/kehai/internal/floor"
)

// Options size a run.
type Options struct {
	Issues        int
	RestingOrders int           // about how deep the books are, all together
	Length        time.Duration // of each measurement
	Dir           string        // where journals go; empty for the system's temporary folder
}

// Run measures, and hands over each figure as soon as it is known. It fails if
// a change goes missing or the subscriber's books differ from the exchange's.
func Run(ctx context.Context, options Options, report func(name string, value float64)) error {
	kernel, err := floor.Measure(ctx, options.Length)
	if err != nil {
		return err
	}
	report("floor_datagrams_per_s", kernel.DatagramsPerSecond)
	result, err := measureChanges(ctx, options)
	if err != nil {
		return err
	}
	report("changes_per_s", result.perSecond)
	report("changes_vs_floor", result.perSecond/kernel.DatagramsPerSecond)
	report("datagrams_per_send", result.datagramsPerSend)
	report("tcp_share", result.tcpShare)
	return nil
}
