package console

import (
	"math"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
)

const (
	sampleEvery = time.Second
	mostSamples = 600
)

// sample is one second of the exchange. Rates are per second.
type sample struct {
	At        int64     `json:"at_ms"` // real time, since the Unix epoch
	Orders    uint64    `json:"orders"`
	Datagrams [2]uint64 `json:"datagrams"` // on lines A and B
	Resent    uint64    `json:"resent"`
	Waiting   int64     `json:"waiting"`
	Median    int64     `json:"p50_us"`
	P99       int64     `json:"p99_us"`
	Slowest   int64     `json:"max_us"`
}

// position is how far a group has got.
type position struct {
	stream recovery.Stream
	first  uint64 // of the stream
	next   uint64
}

func positionsOf(day Day) map[uint8]position {
	positions := map[uint8]position{}
	for _, group := range day.Feeds.NumberedGroups() {
		stream, _ := day.Archive.Latest(exchange.KindOf(group), uint16(group))
		first, next := day.Archive.Range(stream)
		positions[group] = position{stream, first, next}
	}
	return positions
}

// history is the latest samples.
type history struct {
	mu         sync.Mutex
	samples    []sample
	groupRates map[uint8]uint64 // replaced, never changed

	at        time.Time // of the last reading
	counters  Counters
	positions map[uint8]position
}

func (h *history) add(at time.Time, counters Counters, positions map[uint8]position) {
	h.mu.Lock()
	defer h.mu.Unlock()
	seconds, before, positionsBefore := at.Sub(h.at).Seconds(), h.counters, h.positions
	h.at, h.counters, h.positions = at, counters, positions
	if positionsBefore == nil || seconds <= 0 {
		return
	}
	rate := func(count uint64) uint64 { return uint64(math.Round(float64(count) / seconds)) }
	latency := counters.Latency
	for i := range latency {
		latency[i] -= before.Latency[i]
	}
	s := sample{
		At: at.UnixMilli(), Orders: rate(latency.orders()), Resent: rate(counters.Resent - before.Resent), Waiting: counters.Waiting,
		Median: latency.micros(0.5), P99: latency.micros(0.99), Slowest: latency.micros(1),
	}
	for line := range s.Datagrams {
		s.Datagrams[line] = rate(counters.Lines[line].Datagrams - before.Lines[line].Datagrams)
	}
	if len(h.samples) == mostSamples {
		h.samples = slices.Delete(h.samples, 0, 1)
	}
	h.samples = append(h.samples, s)

	h.groupRates = map[uint8]uint64{}
	for group, now := range positions {
		from := now.first // after a reset, or on a new day
		if was := positionsBefore[group]; was.stream == now.stream && was.next <= now.next {
			from = max(from, was.next)
		}
		h.groupRates[group] = rate(now.next - from)
	}
}

func (h *history) latest() (last sample, groupRates map[uint8]uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.samples) > 0 {
		last = h.samples[len(h.samples)-1]
	}
	return last, h.groupRates
}

func (h *history) since(r *http.Request) ([]sample, error) {
	var after int64
	if text := r.URL.Query().Get("after"); text != "" {
		var err error
		if after, err = strconv.ParseInt(text, 10, 64); err != nil {
			return nil, badRequest("after is not a whole number: give the at_ms of the last sample that you have")
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	from := len(h.samples)
	for from > 0 && h.samples[from-1].At > after {
		from--
	}
	return append([]sample{}, h.samples[from:]...), nil
}
