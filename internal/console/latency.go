package console

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// Each doubling of microseconds has eight buckets, so a bucket's top is at most an eighth above what is in it.
const (
	stepBits       = 3
	steps          = 1 << stepBits
	latencyBuckets = 27 * steps // the last takes all beyond about eight minutes
)

// Taken says when the matcher took a batch's orders.
type Taken struct {
	At     time.Time
	Orders int
}

// Latency counts orders by how long their packets took to be sent. A batch costs it one reading of the clock.
type Latency struct{ buckets [latencyBuckets]atomic.Uint64 }

// LatencyCounts is the orders in each of a Latency's buckets.
type LatencyCounts [latencyBuckets]uint64

// Sent notes that a batch's packets have gone out on both lines.
func (l *Latency) Sent(taken Taken) {
	if taken.Orders > 0 {
		l.buckets[bucketOf(time.Since(taken.At))].Add(uint64(taken.Orders))
	}
}

// Counts may be called from any goroutine.
func (l *Latency) Counts() (counts LatencyCounts) {
	for i := range counts {
		counts[i] = l.buckets[i].Load()
	}
	return counts
}

func bucketOf(d time.Duration) int {
	micros := uint64(max(d.Microseconds(), 0))
	shift := max(bits.Len64(micros)-stepBits-1, 0)
	return min(shift*steps+int(micros>>shift), latencyBuckets-1)
}

func topMicros(bucket int) int64 {
	shift := max(bucket/steps-1, 0)
	return int64(bucket-shift*steps+1) << shift
}

func (c *LatencyCounts) orders() (total uint64) {
	for _, count := range c {
		total += count
	}
	return total
}

// micros returns the time within which a share of the orders were sent, or zero if there were none.
func (c *LatencyCounts) micros(share float64) int64 {
	wanted, seen := max(uint64(math.Ceil(share*float64(c.orders()))), 1), uint64(0)
	for bucket, count := range c {
		if seen += count; seen >= wanted {
			return topMicros(bucket)
		}
	}
	return 0
}
