package match_test

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/spec"
)

func checkpointOf(m *match.Matcher) []byte {
	m.BeginCheckpoint()
	state, _ := m.ContinueCheckpoint(math.MaxInt)
	return state
}

// The matcher under test is saved while it goes on matching, and is then
// replaced by the restored one, which catches up. It must stay level with one that never stops.
func TestRestoredMatcherContinuesAlike(t *testing.T) {
	t.Parallel()
	restores := 0
	for seed := uint64(1); seed <= 50; seed++ {
		day, dice, want, got := newRandomDay(seed), rand.New(rand.NewPCG(seed, 1)), &recorder{}, &recorder{}
		steady, m := newMatcher(t, day.cfg, want), newMatcher(t, day.cfg, got)
		step := func() (cmd *order.Command, outputs []output) {
			cmd = day.next()
			steady.Apply(cmd)
			m.Prefetch(slices.Repeat([]order.Command{*cmd}, 4))
			m.Apply(cmd)
			outputs = slices.Clone(requireSame(t, want, got, seed, cmd))
			day.hear(outputs)
			return cmd, outputs
		}
		for !day.over() {
			if dice.IntN(4) == 0 {
				m.BeginCheckpoint() // to be abandoned
			}
			for range dice.IntN(60) {
				step()
			}
			if plan, err := steady.PlanReboot(0, 0); err == nil && dice.IntN(40) == 0 {
				steady.Reboot(plan, func() {})
				m.Reboot(plan, func() {})
				day.hear(requireSame(t, want, got, seed, nil))
			}
			var parts [][]byte
			var part []byte
			var missed []*order.Command
			want.snapshots(day.cfg, steady.Snapshot)
			books := slices.Clone(want.take())
			expected := slices.Clone(books)
			m.BeginCheckpoint()
			for done := false; !done; parts = append(parts, part) {
				cmd, outputs := step()
				missed, expected = append(missed, cmd), append(expected, outputs...)
				part, done = m.ContinueCheckpoint(dice.IntN(12))
			}
			if dice.IntN(4) == 0 {
				continue // so that one matcher also makes several checkpoints
			}
			saved, err := match.SavedSnapshot(day.cfg, parts)
			require.NoError(t, err, "seed %d", seed)
			got.snapshots(day.cfg, saved)
			requireSame(t, &recorder{slices.Clone(books)}, got, seed, missed[0])
			m, err = match.Restore(day.cfg, got, slices.Concat(parts...))
			require.NoError(t, err, "seed %d", seed)
			got.snapshots(day.cfg, m.Snapshot)
			for _, cmd := range missed {
				m.Apply(cmd)
			}
			requireSame(t, &recorder{expected}, got, seed, missed[0])
			restores++
		}
		for i := range day.cfg.Issues {
			require.Equal(t, steady.Closing(i), m.Closing(i), "seed %d", seed)
		}
	}
	assert.Greater(t, restores, 500)
}

// dayUntil plays a random day up to a time.
func dayUntil(tb testing.TB, seed uint64, until time.Duration) (*randomDay, *match.Matcher, *recorder) {
	tb.Helper()
	day, out := newRandomDay(seed), &recorder{}
	m := newMatcher(tb, day.cfg, out)
	for day.now < date.At(until) {
		m.Apply(day.next())
		day.hear(out.take())
	}
	return day, m, out
}

func TestRestoreRefuses(t *testing.T) {
	day, m, out := dayUntil(t, 3, 10*time.Hour)
	state := checkpointOf(m)
	require.Positive(t, m.Resting())
	for size := range len(state) {
		_, err := match.Restore(day.cfg, out, state[:size])
		require.Error(t, err, "cut to %d bytes", size)
	}

	newer := slices.Clone(state)
	newer[4] = 3
	_, err := match.Restore(day.cfg, out, newer)
	require.EqualError(t, err,
		"matcher checkpoint, offset 0: it has version 3, and this release reads versions 1 to 2: use the release that wrote it")

	day.cfg.Date++
	_, err = match.Restore(day.cfg, out, state)
	require.EqualError(t, err,
		"matcher checkpoint, offset 83: it was made for another date, other issues or other ticks: restore it with those")
}

// runFrom checks that whatever Restore accepts can trade to the end of the day, and be saved again.
func runFrom(t *testing.T, seed uint64, state []byte) {
	t.Helper()
	day, out := newRandomDay(seed), &recorder{}
	if saved, err := match.SavedSnapshot(day.cfg, [][]byte{state}); err == nil {
		new(recorder).snapshots(day.cfg, saved)
	}
	m, err := match.Restore(day.cfg, out, state)
	if err != nil {
		return
	}
	day.now = min(m.Now(), date.At(16*time.Hour))
	for range 50 {
		m.Apply(day.next())
		day.hear(out.take())
	}
	_, err = match.Restore(day.cfg, out, checkpointOf(m))
	require.NoError(t, err)
	m.Advance(spec.Never)
	require.Zero(t, m.Resting())
}

var checkpointTimes = []time.Duration{0, 8*time.Hour + 10*time.Minute, 9*time.Hour + 5*time.Minute, 15*time.Hour + 27*time.Minute}

func TestDamagedCheckpointIsRefusedOrRuns(t *testing.T) {
	t.Parallel()
	for seed, until := range checkpointTimes {
		_, m, _ := dayUntil(t, uint64(seed), until)
		state := checkpointOf(m)
		for offset := range min(len(state), 500) {
			for _, flip := range []byte{1, 0x84} {
				state[offset] ^= flip
				runFrom(t, uint64(seed), state)
				state[offset] ^= flip
			}
		}
	}
}

func FuzzRestore(f *testing.F) {
	for seed, until := range checkpointTimes {
		_, m, _ := dayUntil(f, uint64(seed), until)
		f.Add(uint64(seed), checkpointOf(m))
	}
	f.Fuzz(runFrom)
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return content
}
