package server

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/recovery"
)

func TestReferenceDataIsPacedAndItsQueueBounded(t *testing.T) {
	lines, err := publisher.DialLines(publisher.LinesConfig{Plan: new(config.Default()).Network.Plan(), Groups: []uint8{1, feed.ReferenceGroup}})
	require.NoError(t, err)
	runOf := func(group uint16, messages int) recovery.Run {
		return recovery.Run{Stream: recovery.Stream{Kind: recovery.Standard, Index: group}, Sizes: slices.Repeat([]uint16{1}, messages), Data: make([]byte, messages)}
	}
	synctest.Test(t, func(t *testing.T) {
		p := newPacer(lines)
		p.send([]recovery.Run{runOf(1, 7), runOf(feed.ReferenceGroup, 110)})
		var sent []uint64
		for range 3 {
			time.Sleep(min(time.Duration(len(sent)), 1) * pacedEvery)
			synctest.Wait()
			sent = append(sent, lines.Stats(feed.LineA).Datagrams)
		}
		p.send(slices.Repeat([]recovery.Run{runOf(feed.ReferenceGroup, 2)}, maxPacedRuns+3))
		closing := time.Now()
		require.NoError(t, p.close())

		require.Equal(t, []uint64{20, 40, 60}, sent)
		require.Equal(t, uint64(3*2), p.dropped.Load())
		require.Equal(t, uint64(110+maxPacedRuns*2), lines.Stats(feed.LineB).Datagrams)
		require.Equal(t, pacedEvery, time.Since(closing), "only the rest that had begun is waited for")
	})
}
