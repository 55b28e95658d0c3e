// Package bench measures the production code against the kernel's own floor.
// docs/performance.md has the method.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/pprof"
	"slices"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/floor"
)

const (
	mostTCPShare = 0.01
	// patience is how long a row may take beyond its measurement, on however slow a host.
	patience = 5 * time.Minute
)

// Options size a run.
type Options struct {
	Issues        int
	RestingOrders int           // about how deep the books are, all together
	MatchResting  int           // at least how deep they are for the matcher alone
	Length        time.Duration // of each measurement
	Dir           string        // where journals go; empty for the system's temporary folder
	Only          []string      // rows, by name; none means all
	Profile       io.Writer     // if set, gets a CPU profile of the timed part of the one row
	Remote        *Remote       // nil for an exchange on loopback
	Warn          func(string)  // may be nil
}

// DefaultOptions returns the sizes at which figures are published.
func DefaultOptions() Options {
	return Options{Issues: 4400, RestingOrders: 440_000, MatchResting: 1_000_000, Length: time.Second}
}

// Remote puts the exchange on another host than its clients.
type Remote struct {
	Network    config.Network // the exchange's
	Interfaces [2]string      // the subscriber's
	Do         func(func())   // runs a job so that its sockets belong to the exchange's host
}

type row struct {
	name    string
	measure func(ctx context.Context, r *run, name string) error
}

var rows = []row{
	{"changes_per_s", setup{}.changes},
	{"changes_no_gro_per_s", setup{noGRO: true}.changes},
	{"changes_all_feeds_per_s", setup{standard: true}.changes},
	{"gateway_orders_per_s", setup{gateway: true}.orders},
	{"latency_p50_us", setup{gateway: true, busyPoll: true, unsynced: true}.latency},
	{"latency_sync_p50_us", setup{gateway: true, busyPoll: true}.latency},
	{"retransmit_packets_per_s", measureRetransmission},
	{"match_commands_per_s", measureMatcher},
}

// Rows returns the names of the rows, in the order in which they are measured.
func Rows() (names []string) {
	for _, row := range rows {
		names = append(names, row.name)
	}
	return names
}

// Check refuses options that cannot be run, in the words of the command's flags.
func (o *Options) Check() error {
	for _, name := range o.Only {
		if !slices.Contains(Rows(), name) {
			return fmt.Errorf("--only: there is no row %q: choose among %s", name, strings.Join(Rows(), ", "))
		}
	}
	switch {
	case o.Issues < 1 || o.Issues > 10_000:
		return errors.New("give --issue-count from 1 to 10000")
	case min(o.RestingOrders, o.MatchResting) < 100 || max(o.RestingOrders, o.MatchResting) > 5_000_000:
		return errors.New("give numbers of resting orders from 100 to 5000000")
	case o.Length < 10*time.Millisecond || o.Length > time.Minute:
		return errors.New("give --time from 10ms to 1m")
	case o.Profile != nil && len(o.Only) != 1:
		return errors.New("--cpuprofile takes the profile of one row: name it with --only")
	default:
		return nil
	}
}

// run is what the rows share.
type run struct {
	Options
	report   Report
	floor    floor.Result
	tape     *Tape // made for the first row that plays it
	tcpShare float64
	warned   map[string]bool
}

// Run measures, and reports each figure as soon as it is known. It fails if a change
// goes missing, if books or boards differ, or if multicast left too much to TCP.
func Run(ctx context.Context, options Options, report Report) (err error) {
	if err := options.Check(); err != nil {
		return err
	}
	r := &run{Options: options, report: report, warned: map[string]bool{}}
	if runtime.NumCPU() < 2 {
		r.warn("this process has one core, and the method needs two: the figures will mean little")
	}
	if r.floor, err = report.Floor(ctx, options.Length); err != nil {
		return err
	}
	for _, row := range rows {
		if len(options.Only) > 0 && !slices.Contains(options.Only, row.name) {
			continue
		}
		if err := r.measure(ctx, row); err != nil {
			return fmt.Errorf("%s: %w", row.name, err)
		}
	}
	report("tcp_share", r.tcpShare)
	if r.tcpShare > mostTCPShare {
		return fmt.Errorf("%.1f%% of a row's packets came by TCP, so it did not measure multicast: "+
			"leave the host idle, and see that net.core.rmem_max is 4194304 or more", 100*r.tcpShare)
	}
	return nil
}

func (r *run) measure(ctx context.Context, row row) error {
	ctx, cancel := context.WithTimeoutCause(ctx, r.Length+patience, fmt.Errorf("it was not over after %v: leave the host idle, or try smaller sizes", patience))
	defer cancel()
	runtime.GC() // what the row before left is not this one's cost
	err := row.measure(ctx, r, row.name)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// timed says how long work took, and profiles it if that was asked for.
func (r *run) timed(work func() error) (time.Duration, error) {
	if r.Profile != nil {
		if err := pprof.StartCPUProfile(r.Profile); err != nil {
			return 0, err
		}
		defer pprof.StopCPUProfile()
	}
	began := time.Now()
	err := work()
	return time.Since(began), err
}

func (r *run) reportRate(name string, count int, took time.Duration) {
	r.report.Rate(name, count, took, r.floor)
}

func (r *run) warn(text string) {
	if r.Warn != nil && !r.warned[text] {
		r.warned[text] = true
		r.Warn(text)
	}
}
