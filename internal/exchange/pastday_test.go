package exchange

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// storedTrades lists the trades of the rig's day.
func (r *rig) storedTrades() (ids []trades.ID) {
	require.NoError(r, trades.FromArchive(r.engine.Archive())(trades.Visitor{Fill: func(fill *trades.Fill) error {
		if id := (trades.ID{Issue: fill.Issue, MatchID: fill.MatchID}); len(ids) == 0 || ids[len(ids)-1] != id {
			ids = append(ids, id)
		}
		return nil
	}}))
	return ids
}

func cancelOf(date spec.Date, id trades.ID) *Operation {
	return &Operation{Action: "cancel-trade", Date: date, Issue: id.Issue, Match: uint64(id.MatchID)}
}

func TestTradeCancelledWhileDownStaysCancelled(t *testing.T) {
	r := newRig(t, ScriptConfig{FlowPerSecond: 0.1, Seed: 1})
	r.open()
	r.playUntil(at("10:00"))
	ids := r.storedTrades()
	r.stop()
	_, err := CloseDay(disk.OS(), r.options.Store.Dir, testDate, cancelOf(testDate, ids[0]))
	require.NoError(t, err)

	// The second start replays what the first has stored.
	for _, until := range []string{"10:01", "10:02"} {
		r.open()
		r.playUntil(at(until))
		require.ErrorContains(t, r.engine.Operate(cancelOf(testDate, ids[0])), "cancelled already")
		require.True(t, r.engine.stands(ids[1]))
		r.crash()
	}
}

func TestPastDayIsCorrectedWhileTheNextRuns(t *testing.T) {
	r := newRig(t, ScriptConfig{FlowPerSecond: 0.1, Seed: 1})
	r.open()
	r.playUntil(at("16:00"))
	ids := r.storedTrades()
	r.stop()
	r.options.Day = NewDay(testDate+1, r.options.Day.Issues)
	r.open()
	defer r.stop()

	closing, err := r.engine.CorrectPastDay(cancelOf(testDate, ids[0]))
	require.NoError(t, err)
	require.Equal(t, 2, closing.Edition)
	require.Equal(t, ids[:1], closing.Figures.Cancelled)
	for _, c := range []struct {
		date spec.Date
		id   trades.ID
		want string
	}{
		{testDate, ids[0], "has been cancelled already"},
		{testDate, trades.ID{Issue: ids[0].Issue, MatchID: 1 << 30}, "there is no trade 1073741824"},
		{testDate - 1, ids[1], "holds no journal of 2024-11-04"},
		{testDate + 1, ids[1], "is not before the current day"},
	} {
		_, err := r.engine.CorrectPastDay(cancelOf(c.date, c.id))
		_, refused := errors.AsType[*RefusedError](err)
		require.True(t, refused, "%v", err)
		require.ErrorContains(t, err, c.want)
	}

	// As after a crash between storing a correction and publishing it, and then one before the index.
	require.NoError(t, trades.SetCancelledLater(disk.OS(), r.options.Store.Dir, testDate, ids[:2]))
	index := filepath.Join(r.options.Store.Dir, "files", "corrections.csv")
	for range 2 {
		require.NoError(t, os.Remove(index))
		require.NoError(t, r.engine.FinishCorrections())
		manifest, err := r.engine.folder.Manifest(testDate)
		require.NoError(t, err)
		require.Equal(t, 3, manifest.Edition)
		require.ElementsMatch(t, ids[:2], manifest.Cancelled)
		require.FileExists(t, index)
	}
}

func TestDayIsClosedThoughItCannotBeReplayed(t *testing.T) {
	r := newRig(t, ScriptConfig{FlowPerSecond: 0.1, Seed: 1})
	r.open()
	r.playUntil(at("09:30"))
	r.engine.feeds.mbo.Signal(51, mbo.HealthCheck) // as if another release had made one packet more
	r.playUntil(at("10:00"))
	want, err := r.engine.figures()
	require.NoError(t, err)
	r.crash()
	closing, err := CloseDay(disk.OS(), r.options.Store.Dir, 0, nil)
	require.NoError(t, err)
	require.Equal(t, Closing{Date: testDate, Edition: 1, Figures: want, Early: true}, closing)
}
