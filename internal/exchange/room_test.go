package exchange

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestPartsStayWholeWhetherOrNotTheyFitTheRoom(t *testing.T) {
	var r room
	const orders = leastRoomBytes/savedOrderBytes + 1
	r.prepare(orders, 0)
	require.Eventually(t, func() bool { return r.next() != nil }, time.Minute, time.Millisecond)
	want := []string{"first", "", strings.Repeat("x", 2*leastRoomBytes), "last"}
	var parts [][]byte
	for _, text := range want {
		parts = append(parts, r.keep(append(r.next(), text...)))
	}
	for i := range want {
		require.Equal(t, want[i], string(parts[i]))
	}
	require.Equal(t, orders*savedOrderBytes-len("firstlast"), cap(r.free))
}
