// Package floor measures what the kernel alone does with UDP multicast on
// loopback, so that the feed's speed can be given as a ratio to it.
//
// One thread sends to a group with TTL 0 through a connected socket, and
// another polls for the datagrams, each on a CPU of its own. The sender never
// gets further ahead than the receive buffer holds. There is no offload.
package floor

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	datagramBytes = 59 // an MBO packet that adds an order
	batchSize     = 64
	rounds        = 5
	// Latency is measured at 100,000 datagrams a second.
	latencyGap = 10 * time.Microsecond
	// chargeBytes is at least what a datagram takes of a receive buffer, which the kernel gives back late.
	chargeBytes = 2*datagramBytes + 1024
	bufferBytes = 4 << 20
	// patience is how long after a round its last datagram may take.
	patience = time.Second
)

var group = [4]byte{239, 255, 219, 1}

// Result is the floor. Each figure is the median of several rounds.
type Result struct {
	DatagramsPerSecond     float64       // delivered; on Linux, with sendmmsg and recvmmsg in batches of 64
	LatencyP50             time.Duration // from just before a send to just after its receive
	LatencyP90, LatencyP99 time.Duration
	Lost                   int64 // sent and never received; should be 0
}

// Measure takes about the given time, and keeps two CPUs busy.
func Measure(ctx context.Context, total time.Duration) (Result, error) {
	return measure(ctx, total, openLine)
}

// line is a sending socket and a receiving one, on a free port.
type line interface {
	// send sends up to count datagrams, of which the first begins with stamp.
	send(count int, stamp time.Duration) (int, error)
	// receive takes up to count datagrams, with little or no waiting.
	receive(count int) (n int, stamp time.Duration, err error)
	// capacity is how many datagrams the receive buffer surely holds.
	capacity() int64
	close()
}

func measure(ctx context.Context, total time.Duration, open func() (line, error)) (Result, error) {
	if total <= 0 {
		return Result{}, fmt.Errorf("cannot measure the floor in %v", total)
	}
	sockets, err := open()
	if err != nil {
		return Result{}, fmt.Errorf("opening multicast sockets on loopback: %w", err)
	}
	defer sockets.close()
	// With no processor to spare, the runtime would keep interrupting the two that spin.
	if runtime.GOMAXPROCS(0) < 3 {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(3))
	}
	var result Result
	var rates []float64
	var p50, p90, p99 []time.Duration
	for range rounds {
		fast := round{line: sockets, length: total / rounds * 2 / 3, batch: batchSize}
		paced := round{line: sockets, length: total / rounds / 3, batch: 1, gap: latencyGap}
		for _, r := range []*round{&fast, &paced} {
			if err := r.run(ctx); err != nil {
				return Result{}, err
			}
			result.Lost += r.sent.Load() - r.received.Load()
		}
		rates = append(rates, float64(fast.received.Load())/(fast.last-fast.first).Seconds())
		warm := paced.latencies[len(paced.latencies)/10:]
		slices.Sort(warm)
		p50, p90, p99 = append(p50, warm[len(warm)/2]), append(p90, warm[len(warm)*90/100]), append(p99, warm[len(warm)*99/100])
	}
	result.DatagramsPerSecond = median(rates)
	result.LatencyP50, result.LatencyP90, result.LatencyP99 = median(p50), median(p90), median(p99)
	return result, nil
}

func median[T float64 | time.Duration](values []T) T {
	slices.Sort(values)
	return values[len(values)/2]
}

// round is one measurement. Its times count from epoch.
type round struct {
	line   line
	length time.Duration
	batch  int
	gap    time.Duration // between sends; 0 for full speed

	epoch       time.Time
	first, last time.Duration // the first send and the last receive
	latencies   []time.Duration
	polling     atomic.Bool
	sent        atomic.Int64 // zero until the sender has finished
	_           [128]byte    // the receiver's count gets cache lines of its own
	received    atomic.Int64
	_           [128]byte
}

func (r *round) run(ctx context.Context) error {
	if r.gap > 0 {
		r.latencies = make([]time.Duration, 0, r.length/r.gap+2)
	}
	r.epoch = time.Now()
	threads, failed := errgroup.WithContext(ctx)
	threads.Go(func() error { defer pin(0)(); return r.sendAll(failed) })
	threads.Go(func() error { defer pin(1)(); return r.receiveAll(failed) })
	if err := threads.Wait(); err != nil {
		return err
	}
	if r.received.Load() == 0 {
		return errors.New("no multicast datagram arrived on loopback: check the firewall")
	}
	return nil
}

func (r *round) sendAll(ctx context.Context) error {
	for !r.polling.Load() {
		runtime.Gosched()
	}
	var sent, allowed int64
	first, window := time.Since(r.epoch), max(r.line.capacity()-int64(r.batch), 1)
	for now := first; (now < first+r.length || sent == 0) && ctx.Err() == nil; now = time.Since(r.epoch) {
		switch {
		case now < first+time.Duration(sent)*r.gap:
		case sent >= allowed:
			allowed = r.received.Load() + window
		default:
			n, err := r.line.send(r.batch, now)
			if err != nil {
				return fmt.Errorf("sending multicast on loopback: %w", err)
			}
			sent += int64(n)
		}
	}
	r.first = first
	r.sent.Store(sent)
	return ctx.Err()
}

func (r *round) receiveAll(ctx context.Context) error {
	var received int64
	var last time.Duration
	latencies := r.latencies
	r.polling.Store(true)
	for ctx.Err() == nil {
		n, stamp, err := r.line.receive(r.batch)
		now := time.Since(r.epoch)
		if err != nil {
			return fmt.Errorf("receiving multicast on loopback: %w", err)
		}
		if n > 0 {
			received, last = received+int64(n), now
			r.received.Store(received)
			if r.gap > 0 {
				latencies = append(latencies, now-stamp)
			}
		} else if sent := r.sent.Load(); sent > 0 && (received >= sent || now > max(last, r.length)+patience) {
			break
		}
	}
	r.last, r.latencies = last, latencies
	return ctx.Err()
}

type datagram [datagramBytes]byte

func (d *datagram) setStamp(stamp time.Duration) { binary.BigEndian.PutUint64(d[:], uint64(stamp)) }
func (d *datagram) stamp() time.Duration         { return time.Duration(binary.BigEndian.Uint64(d[:])) }
