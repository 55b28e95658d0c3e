package replica

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFollowersLagIsBoundedInEntriesAndInBytes(t *testing.T) {
	const last = 40
	for entryBytes, want := range map[int]struct{ told, behind uint64 }{
		100:              {told: 10, behind: mostLag},
		mostLagBytes / 8: {told: 20, behind: 8},
		2 * mostLagBytes: {told: 40, behind: 1},
	} {
		var p pace
		told := uint64(0)
		for index := uint64(1); index <= last; index++ {
			if p.add(&Applied{Index: index, bytes: entryBytes}) {
				told++
			}
		}
		require.Equal(t, [2]uint64{want.told, want.behind}, [2]uint64{told, last - p.least(last)}, "entries of %d bytes", entryBytes)
	}
}
