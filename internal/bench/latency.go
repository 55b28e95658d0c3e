package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

const latencyOrdersPerSecond = 20_000

// latency measures from when an order is due at the gateway until the subscriber's callback.
func (s setup) latency(ctx context.Context, r *run, name string) (err error) {
	stem := strings.TrimSuffix(name, "_p50_us")
	var alone Latency
	if !s.unsynced {
		if alone, err = measureSync(ctx, r.Dir, r.Length/4); err != nil {
			return err
		}
		r.report.Latency("fdatasync", alone)
	}
	// The exchange keeps the processors that it would have in a process of its own.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1))
	return r.withRig(ctx, s, func(g *rig) error {
		var latency Latency
		if _, _, err := g.checked(ctx, func() (err error) {
			latency, err = Probe(ctx, g.trader, g.vendor, latencyOrdersPerSecond, r.Length)
			return err
		}); err != nil {
			return err
		}
		if r.report.Latency(stem, latency); s.unsynced {
			r.report(stem+"_vs_floor", float64(latency.P50)/float64(r.floor.LatencyP50))
		} else {
			r.report.Microseconds(stem+"_over_fdatasync", latency.P50-alone.P50)
		}
		return nil
	})
}

// Probe sends orders at a steady rate and polls the feed in between, on one thread. The
// vendor must busy-poll. An order's time counts from when it was due, however late it was sent.
func Probe(ctx context.Context, t *Trader, v *Vendor, perSecond int, length time.Duration) (Latency, error) {
	gap := time.Second / time.Duration(perSecond)
	first, count := t.next, int(length/gap)
	if count == 0 || first+count > t.tape.Len() {
		return Latency{}, fmt.Errorf("cannot send %d orders from a tape that has %d left", count, t.tape.Len()-first)
	}
	noted := &answers{first, make([]spec.Time, count)}
	t.answers.Store(noted)
	t.wakeReadersAt(gatheredNoticeBytes)
	err := v.paused(func() (err error) {
		v.arrivals = make([]arrival, 2*count)
		clear(v.arrivals) // so that no page is first touched in the callback
		v.arrivals, v.epoch = v.arrivals[:0], time.Now()
		for sent := 0; sent < count && err == nil; {
			if due := min(int(time.Since(v.epoch)/gap)+1, count); due > sent {
				err, sent = t.Send(due-sent), due
			}
			if err == nil {
				err = v.Poll(time.Duration(sent)*gap - time.Since(v.epoch))
			}
		}
		return err
	})
	t.wakeReadersAt(1)
	for _, finish := range []func() error{t.Drain, func() error { return v.CatchUp(ctx) }} {
		if err == nil {
			err = finish()
		}
	}
	var arrivals []arrival
	if err := errors.Join(err, v.paused(func() error { arrivals, v.arrivals = v.arrivals, nil; return nil })); err != nil {
		return Latency{}, err
	}
	return pairOrders(t.tape, noted, arrivals, gap)
}

// pairOrders finds each order's change by its issue and the time of its batch, which
// its answer and the feed both carry. Of several such changes, the last counts.
func pairOrders(tape *Tape, noted *answers, arrivals []arrival, gap time.Duration) (Latency, error) {
	arrived := make(map[batchOfIssue]time.Duration, len(arrivals))
	for _, a := range arrivals {
		arrived[a.batchOfIssue] = a.at
	}
	var times []time.Duration
	for i, batch := range noted.times {
		if at, changed := arrived[batchOfIssue{tape.command(noted.first + i).Issue, batch}]; changed {
			times = append(times, at-time.Duration(i)*gap)
		}
	}
	// A rejected order changes nothing, and nor does an IOC order that meets no other.
	if 10*len(times) < 9*len(noted.times) {
		return Latency{}, fmt.Errorf("only %d of %d orders were seen on the feed", len(times), len(noted.times))
	}
	return latencyOf(times), nil
}

// measureSync times a small write and its sync, into zeros that are on the disk already, as the journal's are.
func measureSync(ctx context.Context, parent string, length time.Duration) (_ Latency, err error) {
	const recordBytes, fileBytes = 256, 1 << 20
	dir, err := os.MkdirTemp(parent, "kehai-")
	if err != nil {
		return Latency{}, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	file, err := disk.OS().Create(filepath.Join(dir, "sync"))
	if err != nil {
		return Latency{}, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	store := func(data []byte, offset int) error {
		if _, err := file.WriteAt(data, int64(offset)); err != nil {
			return err
		}
		return errors.Join(file.Sync(), ctx.Err())
	}
	if err := store(make([]byte, fileBytes), 0); err != nil {
		return Latency{}, err
	}
	var times []time.Duration
	record := bytes.Repeat([]byte{1}, recordBytes)
	for end := time.Now().Add(length); len(times) == 0 || time.Now().Before(end); {
		began := time.Now()
		if err := store(record, len(times)*recordBytes%fileBytes); err != nil {
			return Latency{}, err
		}
		times = append(times, time.Since(began))
	}
	return latencyOf(times), nil
}
