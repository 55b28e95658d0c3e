package console

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestEagerViewersGetAnEighthOfTheTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p pace
		began := time.Now()
		for range 100 {
			require.NoError(t, p.work(t.Context(), func() error { time.Sleep(10 * time.Millisecond); return nil }))
		}
		require.Equal(t, 8*time.Second, p.restsUntil.Sub(began))
	})
}

func TestEndlessWorkIsCutShortAndRests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p pace
		began := time.Now()
		unfinished, err := p.workAWhile(t.Context(), func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() })
		require.NoError(t, err)
		require.True(t, unfinished)
		require.False(t, p.rested())

		unfinished, err = p.workAWhile(t.Context(), func(context.Context) error { return nil })
		require.NoError(t, err)
		require.False(t, unfinished)
		require.Equal(t, 2*time.Second, time.Since(began))
	})
}
