package faultsim_test

import (
	"flag"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/faultsim"
)

const defaultSeeds = 100

var (
	seeds    = flag.Uint64("seeds", defaultSeeds, "run the seeds from 1 to this")
	onlySeed = flag.Uint64("seed", 0, "run this seed alone, and print its story")
)

// mustHappen is what the default seeds must come to, besides each of the operator's actions.
var mustHappen = []string{
	"start sync", "start write", "start halted", "start with a reboot", "failed start", "clean stop", "kill", "power cut",
	"death in a batch", "death in a checkpoint or file", "death while sending", "torn tail", "lost tail", "batch in doubt stands",
	"full disk", "failing sync", "failed journal", "failed checkpoint or file", "rejected as storage-failed", "resent request",
	"partition", "dead connection", "vendor gap", "vendor too-far-behind", "vendor reset",
	"trusted books checked", "resting orders audited", "audit of a stopped exchange", "fills summed",
}

func TestSeeds(t *testing.T) {
	if *onlySeed != 0 {
		_, err := faultsim.Run(*onlySeed, t.Output())
		require.NoError(t, err)
		return
	}
	totals := map[string]int{}
	for seed := uint64(1); seed <= *seeds; seed++ {
		result, err := faultsim.Run(seed, nil)
		if err != nil {
			t.Error(err)
		}
		for event, count := range result.Counts {
			totals[event] += count
		}
	}
	if t.Failed() || *seeds < defaultSeeds {
		return
	}
	for _, event := range slices.Sorted(maps.Keys(totals)) {
		fmt.Fprintf(t.Output(), "%9d %s\n", totals[event], event)
	}
	for _, action := range exchange.Actions() {
		assert.Positive(t, totals[action.Word], "no seed came to the action %s: see fillIn", action.Word)
	}
	for _, event := range mustHappen {
		assert.Positive(t, totals[event], "no seed came to %q", event)
	}
}

func TestASeedRepeatsExactly(t *testing.T) {
	run := func(seed uint64, log io.Writer) faultsim.Result {
		result, _ := faultsim.Run(seed, log) // a violation is for TestSeeds to report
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
