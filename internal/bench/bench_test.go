package bench

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/netns"
)

func TestMain(m *testing.M) { netns.Main(m) }

// BenchmarkChanges is the row changes_per_s, for a profiler.
func BenchmarkChanges(b *testing.B) {
	for b.Loop() {
		result, err := measureChanges(b.Context(), Options{Issues: 4400, RestingOrders: 440_000, Length: 4 * time.Second})
		require.NoError(b, err)
		b.ReportMetric(result.perSecond, "changes/s")
	}
}
