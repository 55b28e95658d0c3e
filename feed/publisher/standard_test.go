package publisher_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/resend"
)

var noon = date.At(12 * time.Hour)

const trading = "at 09:00\nsell 300 500\nbuy 100 500\nbuy 100 490 funari\nsell 200 market on-close\n"

func TestBadConfigsAreRefused(t *testing.T) {
	code := spec.MustIssueCode("1111")
	for want, config := range map[string]publisher.StandardConfig{
		"the Standard group 1 is named twice":                      {Groups: []uint8{1, 1}},
		"issue 1111 is in group 2, which is not one of the feed's": {Groups: []uint8{1}, Listings: []spec.Listing{{Code: code, StandardGroup: 2}}},
		"does not fit FLEX Standard":                               {Groups: []uint8{1}, Listings: []spec.Listing{{StandardGroup: 1}}},
	} {
		_, err := publisher.NewStandard(config)
		require.ErrorContains(t, err, want)
	}
}

func TestOneBatchKeepsUnnumberedRunsAndEpochsInOrder(t *testing.T) {
	r := newRig(t, oneIssue, 1, 2)
	r.matcher.Advance(date.At(8 * time.Hour))
	r.feed.Backup(noon)
	r.feed.AllDay(noon)
	require.NoError(t, r.feed.RollForward(3, map[uint8]uint32{1: 101, 2: 201}, noon))
	require.Equal(t, []uint32{104, 202, 0}, []uint32{r.feed.Next(1), r.feed.Next(2), r.feed.Next(3)})
	require.Equal(t, []string{
		"{3 1 0} from 1: 100#1 909#2", "{3 2 0} from 1: 909#1", "{4 1 0} from 1: 101#0",
		"{3 1 0} from 3: 909#3 904#4", "{3 2 0} from 2: 909#2 904#3", "{4 1 0} from 2: 102#0",
		"{3 1 0} from 5: 904#5", "{3 2 0} from 4: 904#4",
		"{3 1 3} from 101: 905#101 100#102 100#103", "{3 2 3} from 201: 905#201",
	}, outline(r.deliver()))
	require.Empty(t, r.deliver())
}

func TestNumbersOnlyRiseAndNeverWrap(t *testing.T) {
	r := newRig(t, oneIssue, 1)
	r.feed.Signal(1, standard.CommunicationStart, noon)
	for _, first := range []map[uint8]uint32{nil, {1: 2}, {1: standard.MaxSequence - 1}, {1: math.MaxUint32}} {
		require.ErrorContains(t, r.feed.RollForward(1, first, noon), "cannot roll forward")
	}
	require.Error(t, r.feed.Reboot(0, map[uint8]uint32{1: 101}, noon, false))
	require.Equal(t, []string{"{3 1 0} from 1: 900#1"}, outline(r.deliver()))

	require.NoError(t, r.feed.RollForward(1, map[uint8]uint32{1: standard.MaxSequence - 3}, noon))
	require.EqualValues(t, 1, r.feed.NumbersLeft())
	r.deliver()
	r.feed.Signal(1, standard.HealthCheck, noon)
	r.feed.Signal(1, standard.CommunicationEnd, noon)
	require.Equal(t, []string{"{3 1 1} from 99999999: 905#99999999"}, outline(r.deliver()))
	r.feed.Signal(1, standard.HealthCheck, noon)
	require.Empty(t, r.deliver())
	require.Zero(t, r.feed.NumbersLeft())
}

func TestEveryVendorHasTheBoardsAfterANewEpoch(t *testing.T) {
	for _, how := range []string{"roll-forward", "reboot", "withheld"} {
		r, count := newRig(t, issuefile.Builtin(12), 1, 2), 0
		var fresh *rebuild.Standard
		r.play(newFlow(t, flow.Config{Issues: r.issues, PerSecond: 0.2}), func() {
			if count++; count%500 != 0 {
				return
			}
			if runs := r.deliver(); fresh != nil {
				apply(t, fresh, runs, nil)
				r.requireBoards(fresh)
			}
			// This vendor heard the end of the day, which the exchange has lost.
			ahead, _ := runScenario(t, trading)
			for _, is := range r.issues {
				stale := *ahead.vendor.Boards()[0]
				stale.Issue, stale.Update = is.Code, standard.MaxSequence
				apply(t, r.vendor, []recovery.Run{runOf(stale.AppendWhole(nil, standard.Realtime))}, nil)
			}
			epoch, first := r.feed.Epoch()+1, map[uint8]uint32{1: uint32(count * 100), 2: uint32(count * 100)}
			if how == "roll-forward" {
				require.NoError(t, r.feed.RollForward(epoch, first, r.matcher.Now()))
			} else {
				require.NoError(t, r.feed.Reboot(epoch, first, r.matcher.Now(), how == "withheld"))
				r.startDay()
			}
			fresh = rebuild.NewStandard()
			apply(t, fresh, r.deliver(), nil)
			if r.requireBoards(fresh); how == "withheld" {
				require.NotEqual(t, fresh.Boards(), r.vendor.Boards())
			} else {
				require.Equal(t, fresh.Boards(), r.vendor.Boards())
			}
		})
		require.NotNil(t, fresh)
	}
}

func runOf(message []byte) recovery.Run {
	return recovery.Run{Data: message, Sizes: []uint16{uint16(len(message))}}
}

func TestTotalsAreExactPastSixtyFourBits(t *testing.T) {
	r := newRig(t, oneIssue, 1)
	trade := func(price spec.Price, shares int64) [3]int64 {
		added := book.Event{Kind: book.Added, Side: spec.Sell, Price: price, Quantity: shares}
		filled := added
		filled.Kind = book.Executed
		r.feed.Publish(0, &book.Transaction{Time: noon, Events: []book.Event{added, filled}})
		r.deliver()
		r.requireBoards(r.vendor)
		b := r.vendor.Boards()[0]
		return [3]int64{b.Volume.Value, b.Turnover.Value, int64(b.VWAP.Price)}
	}
	require.Equal(t, [3]int64{1, 100, 1_005_000}, trade(1_005_000, 1))
	require.Equal(t, [3]int64{3, 301, 1_005_667}, trade(1_006_000, 2))
	require.Equal(t, [3]int64{2_000_000_003, 100_000_000_000_000_000, 499_999_999_250}, trade(50_000_000*spec.Yen, 2_000_000_000))
	require.Equal(t, [3]int64{200_002_000_000_000, standard.Fit(math.MaxInt64), 500_000_000_000}, trade(50_000_000*spec.Yen, 200_000_000_000_000))
}

func TestStandardDoesNotAllocate(t *testing.T) {
	r, _ := runScenario(t, trading)
	added := book.Event{Kind: book.Added, Side: spec.Buy, Price: 499 * spec.Yen, Quantity: 100}
	filled := added
	filled.Kind = book.Executed
	all := []book.Transaction{{Time: noon, Events: []book.Event{added}}, {Time: noon + 1000, Events: []book.Event{filled}}}
	var runs []recovery.Run
	require.Zero(t, testing.AllocsPerRun(100, func() {
		r.feed.Publish(0, &all[0])
		r.feed.Publish(0, &all[1])
		r.feed.Signal(1, standard.HealthCheck, noon)
		runs = r.feed.Flush(runs[:0])
	}))
	require.Len(t, runs[0].Sizes, 3)
}

const stateFixture = "testdata/standard-v1.state"

func TestStateFixtureStillRestores(t *testing.T) {
	r, _ := runScenario(t, trading+"backup\nroll-forward 300001\nat 12:30\nbuy 300 market\nhalt\n")
	if _, err := os.Stat(stateFixture); *update && err != nil {
		require.NoError(t, os.WriteFile(stateFixture, stateOf(t, r.feed.Checkpoint()), 0o644))
	}
	state, err := os.ReadFile(stateFixture)
	require.NoError(t, err)
	restored, err := publisher.RestoreStandard(r.config, state, r.matcher.Snapshot)
	require.NoError(t, err)
	require.Equal(t, r.feed.Board(0), restored.Board(0))
	require.Equal(t, stateOf(t, r.feed.Checkpoint()), stateOf(t, restored.Checkpoint()))

	for length := range state {
		_, err = publisher.RestoreStandard(r.config, state[:length], r.matcher.Snapshot)
		require.Error(t, err, "cut to %d bytes", length)
	}
	for _, other := range []publisher.StandardConfig{configOf(issuefile.Builtin(1), 1), configOf(oneIssue, 2), configOf(nil, 1)} {
		_, err = publisher.RestoreStandard(other, state, r.matcher.Snapshot)
		require.Error(t, err)
	}
}

func FuzzRestoreStandard(f *testing.F) {
	r, _ := runScenario(f, trading)
	f.Add(stateOf(f, r.feed.Checkpoint()))
	f.Fuzz(func(t *testing.T, state []byte) {
		feed, err := publisher.RestoreStandard(r.config, state, r.matcher.Snapshot)
		if err != nil {
			return
		}
		feed.Publish(0, &book.Transaction{Time: noon, Events: []book.Event{{Kind: book.Executed, Side: spec.Sell, Price: 500 * spec.Yen, Quantity: 100}}})
		for _, run := range feed.Flush(nil) {
			_, err := standard.Parse(run.Data)
			require.NoError(t, err)
		}
	})
}

type noState struct{}

func (noState) Restore([][]byte) error       { return nil }
func (noState) Replay(*recovery.Batch) error { return nil }

func openStore(t *testing.T) (archive *recovery.Archive, commit func([]recovery.Run)) {
	store, _, err := recovery.Open(recovery.Options{Dir: t.TempDir(), Date: date, Durability: recovery.Write}, noState{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store.Archive(), func(runs []recovery.Run) {
		require.NoError(t, store.Commit(&recovery.Batch{Runs: runs}, recovery.Reservation{Reboots: 100}))
	}
}

func TestRetransmissionCrossesRollForwards(t *testing.T) {
	archive, commit := openStore(t)
	r := newRig(t, oneIssue, 1)
	var source resend.StandardSource = publisher.NewStandardRecovery(archive, []uint8{1}, date, nil)
	ask := func(first uint32, count int) (got string) {
		require.NoError(t, source.Messages(date, 1, first, count,
			func(m []byte) error { got += fmt.Sprint(" ", standard.Message(m).Sequence()); return nil },
			func(next uint32) error { got += fmt.Sprint(" >", next); return nil }))
		return got
	}
	require.Empty(t, ask(1, 10))
	r.matcher.Advance(date.At(9 * time.Hour))
	r.feed.Backup(noon)
	require.NoError(t, r.feed.RollForward(2, map[uint8]uint32{1: 101}, noon))
	require.NoError(t, r.feed.Reboot(3, map[uint8]uint32{1: 201}, noon, true))
	commit(r.deliver())
	require.Equal(t, []string{" 1 2 3 4 >101 101 102 103 >201 201 202", " 3 4", " 4 >101", " >101 101", " 102", " >201", ""},
		[]string{ask(1, 1000), ask(3, 2), ask(4, 2), ask(100, 2), ask(102, 1), ask(150, 1), ask(203, 5)})

	gone := errors.New("the client has gone")
	require.ErrorIs(t, source.Messages(date, 1, 1, 1, func([]byte) error { return gone }, nil), gone)
	require.ErrorIs(t, source.Messages(date, 1, 50, 1, nil, func(uint32) error { return gone }), gone)
	require.ErrorIs(t, source.Messages(date, 1, 0, 1, nil, nil), resend.ErrBadSequence)
	require.ErrorIs(t, source.Messages(date, 2, 1, 1, nil, nil), resend.ErrUnknownGroup)
	_, err := source.Refresh(date+1, 1)
	require.ErrorIs(t, err, resend.ErrWrongDay)
}

func TestRefreshFollowsTheFeed(t *testing.T) {
	archive, commit := openStore(t)
	r, count := newRig(t, issuefile.Builtin(12), 1), 0
	source := publisher.NewStandardRecovery(archive, []uint8{1}, date, nil)
	empty, err := source.Refresh(date, 1)
	require.NoError(t, err)
	require.Equal(t, &resend.Refresh{Next: 1, Boards: []standard.Board{}}, empty)
	r.play(newFlow(t, flow.Config{Issues: r.issues, PerSecond: 0.2}), func() {
		if count++; count%100 != 0 {
			return
		}
		switch first := map[uint8]uint32{1: r.feed.Next(1) + 1000}; count / 100 % 10 {
		case 3:
			require.NoError(t, r.feed.RollForward(r.feed.Epoch()+1, first, noon))
		case 5:
			r.feed.AllDay(noon)
		case 7:
			require.NoError(t, r.feed.Reboot(r.feed.Epoch()+1, first, noon, true))
			r.startDay()
		}
		commit(r.feed.Flush(nil))
		var want []standard.Board
		for i := range r.issues {
			want = append(want, r.feed.Board(i))
		}
		slices.SortFunc(want, func(a, b standard.Board) int { return a.Issue.Compare(b.Issue) })
		got, err := source.Refresh(date, 1)
		require.NoError(t, err)
		require.Equal(t, r.feed.Next(1), got.Next)
		require.Equal(t, want, got.Boards)
	})
	require.Greater(t, count, 1000)
}
