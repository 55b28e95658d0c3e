package exchange

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
)

func (r *rig) stored(pattern string) []string {
	paths, err := filepath.Glob(filepath.Join(r.options.Store.Dir, "journal", testDate.String(), pattern))
	require.NoError(r, err)
	return paths
}

func (r *rig) flipBit(path string) {
	content, err := os.ReadFile(path)
	require.NoError(r, err)
	content[len(content)/2] ^= 8
	require.NoError(r, os.WriteFile(path, content, 0o600))
}

func crashedRig(t *testing.T) *rig {
	r := newRig(t, ScriptConfig{FlowPerSecond: 1, Seed: 5})
	r.options.CheckpointBytes, r.options.InlineCheckpoints = 200_000, true
	r.open()
	r.playUntil(at("09:30"))
	r.crash()
	return r
}

func TestDamagedCheckpointsLeadToTheSameState(t *testing.T) {
	r := crashedRig(t)
	want := r.engine.Core
	require.Len(t, r.stored("checkpoint-*"), 2)
	for range 2 {
		r.flipBit(slices.Max(r.stored("checkpoint-*")))
		engine, err := Open(r.options)
		require.NoError(t, err)
		require.Len(t, engine.Report().Warnings, 1)
		require.NoError(t, compareCores(want, engine.Core))
		require.NoError(t, engine.store.Close())
	}
}

func TestLostReservationUsesNoNumberAgain(t *testing.T) {
	for _, lose := range []func(r *rig, path string){(*rig).flipBit, func(r *rig, path string) { require.NoError(r, os.Remove(path)) }} {
		r := crashedRig(t)
		want, spare := r.books(), numbersAfter(r.engine.feeds.reservation(), 1)
		lose(r, r.stored("reservation")[0])
		r.open()
		require.Contains(t, r.engine.Report().Warnings[0], "the feed's numbers skip well past those in the journal")
		r.playUntil(at("09:30"))
		require.Equal(t, Session{Epoch: resetsUnstored + 2, First: 1}, r.engine.Session())
		require.Greater(t, r.engine.feeds.standard.Next(1), spare.Standard[0]+resetsUnstored*standardBlock)
		require.NoError(t, CompareBooks(want, r.books()))
		r.requireVendorAgrees()
		r.stop()
	}
}

func TestEndOfDayStopsAtAFlippedBit(t *testing.T) {
	r := crashedRig(t)
	journal := r.stored("journal")[0]
	r.flipBit(journal)
	_, err := CloseDay(disk.OS(), r.options.Store.Dir, 0, nil)
	var damage *recovery.DamageError
	require.ErrorAs(t, err, &damage)
	require.Equal(t, journal, damage.Path)
	require.NoFileExists(t, filepath.Join(r.options.Store.Dir, "files", testDate.String(), "ohlc.csv"))
}
