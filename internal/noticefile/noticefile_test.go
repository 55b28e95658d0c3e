package noticefile

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
)

var fill = order.Notice{
	Time: spec.Date(20_000).At(9 * time.Hour), ID: 7, Issue: spec.MustIssueCode("130A"), Event: order.Executed, Price: 6_405_000, Quantity: 300,
}

func TestNoticeFile(t *testing.T) {
	var out strings.Builder
	w := NewWriter(&out, records.CSV)
	require.NoError(t, w.Write(&fill, "A", "first"))
	require.NoError(t, w.Write(&order.Notice{Time: fill.Time, ID: 8, Event: order.Rejected, Reason: order.UnknownOrder}, "=B", ""))
	require.NoError(t, w.Flush())
	assert.Equal(t, `time,participant,id,issue,event,price,quantity,reason
09:00:00.000000,A,first,130A,executed,640.5,300,
09:00:00.000000,'=B,8,,rejected,,,unknown-order
`, out.String())
}

func TestWriteAllocatesNothing(t *testing.T) {
	w := NewWriter(io.Discard, records.CSV)
	assert.Zero(t, testing.AllocsPerRun(10_000, func() { _ = w.Write(&fill, "野村 1", "") }))
}

func BenchmarkWrite(b *testing.B) {
	w := NewWriter(io.Discard, records.CSV)
	for b.Loop() {
		_ = w.Write(&fill, "A", "123456")
	}
}
