package recovery

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestCheckpointIsOfItsBeginningAndWritesNothingThen(t *testing.T) {
	d := newTestDay(t, Write)
	d.commit(3)
	checkpoint, err := d.store.BeginCheckpoint()
	require.NoError(t, err)
	state := d.state.parts()
	d.commit(2)
	require.Equal(t, fileHeader(archiveMagic), d.read(archiveName))
	d.commit(1000, 1)
	require.NoError(t, checkpoint.Save(state))
	d.requireHolds(4, 1006)

	d.crash()
	require.NoError(t, d.open())
	require.Equal(t, Report{Records: 4, Replayed: 3, Crashed: true}, d.report)
	d.requireHolds(4, 1006)
	require.Zero(t, d.store.Archive().Mends())
}

func TestCommitDoesNotWaitForACheckpointsWrite(t *testing.T) {
	d := newTestDay(t, Write)
	d.store.archive.appending.Lock()
	d.commit(1000, 1)
	d.requireHolds(2, 1001)
	d.store.archive.appending.Unlock()
	d.commit(1)
	require.Empty(t, d.store.archive.full)
	d.requireHolds(3, 1002)
}

func TestRushFollowsTheLatestMessages(t *testing.T) {
	var meter rushMeter
	var seen []bool
	now := time.Now()
	for _, step := range []struct {
		messages uint64
		after    time.Duration
	}{{1e6, 0}, {1000, rushWindow}, {0, rushWindow / 2}, {999, rushWindow / 2}, {1e6, time.Second}, {0, time.Second}} {
		meter.messages, now = meter.messages+step.messages, now.Add(step.after)
		seen = append(seen, meter.look(now))
	}
	require.Equal(t, []bool{false, true, true, false, true, false}, seen)
}
