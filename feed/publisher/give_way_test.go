package publisher

import (
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSnapshotRestsOnlyInARushAndNotForLong(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	began, inRush := time.Now(), false
	way := giveWay{inRush: func() bool { return inRush }, until: began.Add(longestGivingWay)}
	require.Zero(t, way.rest(began))
	inRush = true
	var rests []time.Duration
	for _, after := range []time.Duration{workSpell - 1, workSpell, workSpell + restSpell, 2*workSpell + restSpell, longestGivingWay + 1} {
		rests = append(rests, way.rest(began.Add(after)))
	}
	require.Equal(t, []time.Duration{0, restSpell, 0, restSpell, 0}, rests)
}
