package exchange

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/faultsim/simdisk"
)

func TestALostEditionIsNotUsedAgain(t *testing.T) {
	for seed := range uint64(4) {
		r, files := newRig(t, ScriptConfig{}), simdisk.New(rand.New(rand.NewPCG(seed, 0)))
		r.options.Store.FS = files
		r.open()
		r.step(&Input{})
		renamed := slices.Clone(r.engine.Day().Issues[:1])
		renamed[0].Name = "Renamed"
		require.NoError(t, r.engine.Operate(&Operation{Action: ChangeIssues, Issues: renamed}))
		r.step(&Input{})
		published := r.engine.References().Edition

		files.CutPower()
		r.open()
		r.step(&Input{})
		require.Greater(t, r.engine.References().Edition, published)
	}
}
