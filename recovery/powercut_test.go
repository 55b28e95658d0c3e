package recovery

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/faultsim/simdisk"
)

// onSimulatedDisks plays a day in write mode on disks that each lose other sectors.
func onSimulatedDisks(t *testing.T, play func(*testDay, *simdisk.Disk)) {
	for seed := range uint64(20) {
		files := simdisk.New(rand.New(rand.NewPCG(seed, 0)))
		d := &testDay{T: t, options: Options{Dir: "data", Date: testDate, Durability: Write, FS: files}}
		require.NoError(t, d.open())
		d.commit(100, 100, 100, 100)
		play(d, files)
	}
}

func TestARaisedRebootCountOutlastsAPowerCut(t *testing.T) {
	onSimulatedDisks(t, func(d *testDay, files *simdisk.Disk) {
		raised := d.store.Reserved()
		raised.Reboots++
		require.NoError(t, d.store.Commit(d.nextBatch(100), raised))
		files.CutPower()
		require.NoError(t, d.open())
		require.EqualValues(t, 5, d.report.Records)
	})
}

func TestAFailedSyncLeavesNoHole(t *testing.T) {
	for syncs, file := range []string{journalName, archiveName} {
		onSimulatedDisks(t, func(d *testDay, files *simdisk.Disk) {
			files.FailSyncAfter(syncs)
			for range 2 {
				checkpoint, err := d.store.BeginCheckpoint()
				require.NoError(t, err)
				require.ErrorIs(t, checkpoint.Save(nil), simdisk.ErrSync, file)
			}
			if file == journalName {
				require.ErrorIs(t, d.store.Commit(d.nextBatch(1), d.store.Reserved()), simdisk.ErrSync)
			}
			files.EndProcess()
			require.NoError(t, d.open())
			d.checkpoint()
			files.CutPower()
			require.NoError(t, d.open())
			d.requireHolds(4, 400)
		})
	}
}
