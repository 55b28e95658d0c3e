package faultsim_test

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/faultsim"
)

var (
	seeds     = flag.Uint64("seeds", 0, "run the seeds up to this, in place of each test's own number")
	firstSeed = flag.Uint64("from", 1, "begin with this seed")
	onlySeed  = flag.Uint64("seed", 0, "run this seed alone, and print its story")
)

// mustHappen is what the default seeds must come to, besides each of the operator's actions.
var mustHappen = []string{
	"start sync", "start write", "start halted", "start with a reboot", "failed start", "clean stop", "kill", "power cut",
	"death in a batch", "death in a checkpoint or file", "death while sending", "torn tail", "lost tail", "batch in doubt stands",
	"full disk", "failing sync", "failed journal", "failed checkpoint or file", "rejected as storage-failed", "resent request",
	"partition", "dead connection", "vendor gap", "vendor too-far-behind", "vendor reset",
	"trusted books checked", "resting orders audited", "audit of a stopped exchange", "fills summed", "executions compared",
	exchange.ToSTNeTTrade, "ToSTNeT message found at a vendor", "ToSTNeT trade repeated", "message of group 91", "message of group 92",
}

var mustHappenOnPTS = []string{
	"start halted", "start with a reboot", "clean stop", "kill", "power cut", "lost tail", "batch in doubt stands", "failed journal",
	"halt", "reboot", "reset-feed", "cancel-trade", exchange.LoadPrimary, "resent request", "order replaced", "order logged off", "self-trade prevented",
	"vendor gap", "re-request", "replay over SoupBinTCP", "message followed over SoupBinTCP", "GLIMPSE",
	"end of session", "trusted books checked", "resting orders audited", "fills summed", "executions compared",
}

var mustHappenInPTSClusters = []string{
	"kill", "power cut", "new leader", "two leaders", "batch multicast again", "order logged off", "answer from a replica behind", "file compared",
}

var mustHappenInClusters = []string{
	"kill", "power cut", "blackout", "clean stop", "failed start", "death in a batch", "death in the log", "death in a checkpoint or file",
	"death while sending", "full disk", "failing sync", "failed replica", "lost disk", "rejoined", "journal behind what was applied",
	"replica cut off", "replica deaf", "replica mute", "link cut", "lossy links", "pause", "slow replica", "hand-over",
	"new leader", "two leaders", "batch dropped", "batches in flight", "batch multicast again", "resent request", "answer from a replica behind",
	"vendor gap", "vendor reset", "trusted books checked", "resting orders audited", "fills summed", "batch compared", "file compared",
	"ToSTNeT trade repeated", "message of group 91", "message of group 92",
}

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // a day is small, and makes much garbage
	m.Run()
}

type simulation func(seed uint64, log io.Writer) (faultsim.Result, error)

func TestSeeds(t *testing.T) { runSeeds(t, faultsim.Run, 100, withActions(mustHappen)) }
func TestClusterSeeds(t *testing.T) {
	runSeeds(t, faultsim.RunCluster, 100, withActions(mustHappenInClusters))
}
func TestPTSSeeds(t *testing.T) { runSeeds(t, faultsim.RunPTS, 48, mustHappenOnPTS) }
func TestPTSClusterSeeds(t *testing.T) {
	runSeeds(t, faultsim.RunPTSCluster, 12, mustHappenInPTSClusters)
}

// withActions adds each of the operator's actions. One that needs details gets them in fillIn.
func withActions(events []string) []string {
	events = slices.Clone(events)
	for _, action := range exchange.Actions() {
		events = append(events, action.Word)
	}
	return events
}

func runSeeds(t *testing.T, run simulation, defaultSeeds uint64, events []string) {
	if *onlySeed != 0 {
		_, err := run(*onlySeed, t.Output())
		require.NoError(t, err)
		return
	}
	t.Parallel()
	totals, last := map[string]int{}, cmp.Or(*seeds, defaultSeeds)
	for seed := *firstSeed; seed <= last; seed++ {
		result, err := run(seed, nil)
		if err != nil {
			t.Error(err)
		}
		for event, count := range result.Counts {
			totals[event] += count
		}
	}
	if t.Failed() || last+1 < *firstSeed+defaultSeeds {
		return
	}
	for _, event := range slices.Sorted(maps.Keys(totals)) {
		fmt.Fprintf(t.Output(), "%9d %s\n", totals[event], event)
	}
	for _, event := range events {
		assert.Positive(t, totals[event], "no seed came to %q", event)
	}
}

func TestASeedRepeatsExactly(t *testing.T) {
	t.Run("one process", func(t *testing.T) { requireRepeats(t, faultsim.Run) })
	t.Run("cluster", func(t *testing.T) { requireRepeats(t, faultsim.RunCluster) })
	t.Run("PTS", func(t *testing.T) { requireRepeats(t, faultsim.RunPTS) })
}

func requireRepeats(t *testing.T, simulate simulation) {
	run := func(seed uint64, log io.Writer) faultsim.Result {
		result, _ := simulate(seed, log) // a violation is for TestSeeds to report
		return result
	}
	for seed := uint64(1); seed <= 2; seed++ {
		var first, second strings.Builder
		result := run(seed, &first)
		require.Equal(t, result, run(seed, &second))
		require.Equal(t, first.String(), second.String())
		require.Equal(t, result, run(seed, nil), "printing the story changes it")
		require.NotEqual(t, result.Digest, run(seed+1, nil).Digest)
	}
}

// In this seed Raft drops a change of members that the leader proposes.
func TestLeaderOutlivesADroppedChangeOfMembers(t *testing.T) {
	_, err := faultsim.RunCluster(658, nil)
	require.NoError(t, err)
}
