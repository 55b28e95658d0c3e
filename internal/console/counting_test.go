package console

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/tcp/resend"
)

var noon = time.Date(2024, 11, 1, 12, 0, 0, 0, time.UTC)

func fetched(vendor int, group uint8, first uint32, packets uint64) resend.Served {
	return resend.Served{
		Client: &net.TCPAddr{IP: net.IPv4(10, 0, byte(vendor>>8), byte(vendor)), Port: int(first)}, Group: group, First: first, Packets: packets, Complete: true,
	}
}

func TestWhoseLoss(t *testing.T) {
	for name, test := range map[string]struct {
		asked []resend.Served
		want  lossSummary
	}{
		"nothing was lacking":   {[]resend.Served{fetched(1, 51, 10, 0), fetched(2, 51, 10, 0)}, lossSummary{lossNone, 0}},
		"one asks twice":        {[]resend.Served{fetched(1, 51, 10, 5), fetched(1, 51, 10, 5)}, lossSummary{lossOne, 1}},
		"ranges that only meet": {[]resend.Served{fetched(1, 51, 10, 5), fetched(2, 51, 15, 5)}, lossSummary{lossSeveral, 2}},
		"other groups":          {[]resend.Served{fetched(1, 51, 10, 5), fetched(2, 52, 10, 5)}, lossSummary{lossSeveral, 2}},
		"a coincidence": {
			[]resend.Served{fetched(1, 51, 1, 1), fetched(1, 51, 3, 1), fetched(1, 51, 5, 1), fetched(2, 51, 5, 1)}, lossSummary{lossSeveral, 2},
		},
		"most of them": {[]resend.Served{fetched(1, 51, 10, 5), fetched(2, 51, 14, 5), fetched(3, 60, 1, 1)}, lossSummary{lossEveryone, 3}},
	} {
		var v vendors
		for _, served := range test.asked {
			v.add(noon, served)
		}
		assert.Equal(t, test.want, v.judge(noon.Add(lossWindow)).summary, name)
		assert.Equal(t, lossSummary{lossNone, 0}, v.judge(noon.Add(lossWindow+1)).summary, name)
	}
}

func TestAFloodHidesNoOtherVendor(t *testing.T) {
	var v vendors
	v.add(noon, fetched(1, 51, 10, 5))
	for i := range uint32(1000) {
		v.add(noon, fetched(2, 52, i+1, 1))
	}
	require.Len(t, v.judge(noon).requests, 1+mostRequests)

	for i := range 2 * mostVendors {
		v.add(noon.Add(time.Duration(i)), fetched(i, 51, 1, 1))
	}
	found := v.judge(noon)
	require.Len(t, found.vendors, mostVendors)
	require.Equal(t, "10.0.1.0", found.vendors[0].Address)
}

func TestLatencyIsNeverUnderstatedOrAnEighthOver(t *testing.T) {
	for micros := int64(0); micros < 400e6; micros += 1 + micros/100 {
		top := topMicros(bucketOf(time.Duration(micros) * time.Microsecond))
		require.True(t, micros < top && top <= micros+micros/8+1, "%d is shown as %d", micros, top)
	}
	require.Equal(t, latencyBuckets-1, bucketOf(24*time.Hour))
}

func TestSamplesAreDifferences(t *testing.T) {
	var h history
	var c Counters
	rebooted := recovery.Stream{Epoch: 1}
	c.Latency[bucketOf(time.Second)] = 7
	h.add(noon, c, map[uint8]position{1: {first: 1, next: 11}, 2: {first: 1, next: 11}})
	c.Latency[bucketOf(100*time.Microsecond)], c.Latency[bucketOf(time.Millisecond)], c.Latency[bucketOf(8*time.Millisecond)] = 190, 9, 1
	c.Lines[0].Datagrams, c.Lines[1].Datagrams, c.Resent, c.Waiting = 60, 40, 8, 3
	h.add(noon.Add(2*time.Second), c, map[uint8]position{1: {first: 1, next: 31}, 2: {rebooted, 300_001, 300_005}})

	last, groupRates := h.latest()
	require.Equal(t, sample{
		At: noon.UnixMilli() + 2000, Orders: 100, Datagrams: [2]uint64{30, 20}, Resent: 4, Waiting: 3, Median: 104, P99: 1024, Slowest: 8192,
	}, last)
	require.Equal(t, map[uint8]uint64{1: 10, 2: 2}, groupRates)
	for i := range 2 * mostSamples {
		h.add(noon.Add(time.Duration(3+i)*time.Second), c, h.positions)
	}
	require.Len(t, h.samples, mostSamples)
}

func TestViewersShareOneLook(t *testing.T) {
	looks := 0
	s := share(time.Hour, func(context.Context) (int, error) { looks++; return looks, nil })
	var viewers sync.WaitGroup
	for range 100 {
		viewers.Go(func() {
			look, err := s.get(t.Context())
			assert.NoError(t, err)
			assert.Equal(t, 1, look)
		})
	}
	viewers.Wait()
}

func BenchmarkTimingABatch(b *testing.B) {
	var l Latency
	taken := Taken{time.Now(), 1}
	for b.Loop() {
		l.Sent(taken)
	}
}
