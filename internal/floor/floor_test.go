package floor

import (
	"context"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/netns"
)

func TestMain(m *testing.M) { netns.Main(m) }

func TestMeasure(t *testing.T) {
	processors := runtime.GOMAXPROCS(0)
	for name, open := range map[string]func() (line, error){"native": openLine, "portable": openPortableLine} {
		result, err := measure(t.Context(), 150*time.Millisecond, open)
		require.NoError(t, err, name)
		require.Positive(t, result.DatagramsPerSecond, name)
		require.Positive(t, result.LatencyP50, name)
		require.IsNonDecreasing(t, []time.Duration{result.LatencyP50, result.LatencyP90, result.LatencyP99}, name)
		require.Zero(t, result.Lost, name)
	}
	require.Equal(t, processors, runtime.GOMAXPROCS(0))
}

// deafLine sends into the void.
type deafLine struct{ line }

func (deafLine) send(count int, _ time.Duration) (int, error) { return count, nil }

func TestSilenceIsAnError(t *testing.T) {
	_, err := measure(t.Context(), time.Millisecond, func() (line, error) {
		sockets, err := openPortableLine()
		return deafLine{sockets}, err
	})
	require.ErrorContains(t, err, "no multicast datagram arrived")
}

func TestMeasureStopsWhenAsked(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err := Measure(ctx, time.Hour)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	_, err = Measure(t.Context(), 0)
	require.EqualError(t, err, "cannot measure the floor in 0s")
}

func BenchmarkFloor(b *testing.B) {
	for b.Loop() {
		result, err := Measure(b.Context(), 1500*time.Millisecond)
		require.NoError(b, err)
		b.ReportMetric(result.DatagramsPerSecond, "datagrams/s")
		b.ReportMetric(float64(result.LatencyP50), "p50-ns")
	}
}
