package resend

import (
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestCrowdGoesSlowerInARushButIsNotKeptWaiting(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	secondWait := func(replies int, inRush bool) time.Duration {
		p, now := pacer{replies: replies}, time.Now()
		require.Zero(t, p.turn(now, inRush))
		return p.turn(now, inRush)
	}
	require.Equal(t,
		[]time.Duration{0, 500 * time.Microsecond, 2 * time.Millisecond, time.Millisecond, 500 * time.Microsecond},
		[]time.Duration{secondWait(fewReplies, true), secondWait(400, false), secondWait(400, true), secondWait(1000, true), secondWait(8000, true)})
}
