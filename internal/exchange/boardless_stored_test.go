package exchange

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// reopened plays a day into a crash, and opens the fixture that an earlier release left in the same way.
func reopened(t *testing.T, name string, newDay func() *rig, play func(*rig)) (fresh, stored *rig) {
	fresh, stored = newDay(), newDay()
	fresh.open()
	play(fresh)
	fresh.crash()
	fixture := fmt.Sprintf("testdata/%s-v%d", name, stateVersion)
	if _, err := os.Stat(fixture); *update && err != nil {
		require.NoError(t, os.CopyFS(fixture, os.DirFS(fresh.options.Store.Dir)))
	}
	require.NoError(t, os.CopyFS(stored.options.Store.Dir, os.DirFS(fixture)))
	for _, r := range []*rig{fresh, stored} {
		r.open()
		t.Cleanup(r.stop)
		require.Empty(t, r.engine.Report().Warnings)
		require.Positive(t, r.engine.Report().Replayed)
	}
	if fresh.options.Day.Feeds.ToSTNeT {
		require.Equal(t, fresh.engine.ToSTNeT().State(), stored.engine.ToSTNeT().State())
	}
	return fresh, stored
}

// Each fixture has a checkpoint from a clean stop, and batches after it.
func TestStoredIndicesAndToSTNeTOpen(t *testing.T) {
	orders := t.TempDir() + "/orders.csv"
	require.NoError(t, os.WriteFile(orders, []byte("time,action,id,participant,issue,side,price,quantity\n"+
		"08:00,new,1,A,7203,buy,2520,100\n08:00,new,2,B,7203,sell,2520,100\n09:00:40,new,3,A,130A,buy,market,100\n"), 0o600))
	trades, err := tostnet.Limits{}.ReadTable("sample", strings.NewReader(tostnet.SampleTable), testDate)
	require.NoError(t, err)
	fresh, stored := reopened(t, "indices", func() *rig {
		r := newRig(t, ScriptConfig{OrderFile: orders, Requests: trades.Requests})
		r.deaf, r.options.Day.Issues, r.options.Day.Feeds = true, issuefile.Builtin(5), Feeds{MBO: true, ToSTNeT: true}
		return r.withIndices(2)
	}, func(r *rig) {
		r.playUntil(at("09:00:10"))
		r.stop()
		r.open()
		r.playUntil(at("09:01"))
	})
	fresh.playUntil(at("09:02"))
	stored.playUntil(at("09:02"))
	require.Equal(t, 2, stored.engine.ToSTNeT().Status().Trades)
	want, _ := fresh.published()
	got, _ := stored.published()
	require.Equal(t, want, got)
	figures, err := stored.engine.figures()
	require.NoError(t, err)
	// 1000 x (2520 + 650) / (2500 + 640), as 130A is quoted at 650
	require.Equal(t, "1009.55 1009.55", fmt.Sprint(got["0001"].Current.Value, figures.Indices[1].Whole.Current.Value))
}

func TestStoredToSTNeTByItselfOpens(t *testing.T) {
	code := spec.MustIssueCode("999Z")
	trade := func(r *rig, id string, last spec.Price) {
		heard := tostnet.Prices{Code: code, Unit: 10, Base: 100 * spec.Yen, Last: last}
		require.NoError(t, r.engine.Operate(r.engine.FollowPrices([]tostnet.Prices{heard})))
		r.playUntil(r.engine.Now())
		require.NoError(t, r.engine.Operate(&Operation{Action: ToSTNeTTrade, Issue: code, Shares: 10, ToSTNeTTerms: ToSTNeTTerms{ID: id, Price: last.String()}}))
		r.playUntil(r.engine.Now())
	}
	_, stored := reopened(t, "tostnet", func() *rig {
		r := newRig(t, ScriptConfig{})
		r.deaf, r.options.Day.Issues, r.options.Day.Feeds = true, issuefile.Builtin(1), Feeds{ToSTNeT: true}
		return r
	}, func(r *rig) {
		r.playUntil(at("08:30"))
		trade(r, "T1", 120*spec.Yen)
		r.stop()
		r.open()
		trade(r, "T2", 140*spec.Yen)
	})
	stored.playUntil(at("08:31"))
	trade(stored, "T1", 120*spec.Yen)
	require.True(t, stored.engine.ToSTNeTOutcome().Repeat)
	require.Equal(t, 2, stored.engine.ToSTNeT().Status().Trades)
}
