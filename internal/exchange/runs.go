package exchange

import (
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
)

// KindOf returns the kind of stream that holds a group's numbered packets.
func KindOf(group uint8) recovery.Kind {
	switch {
	case feed.IsMBOGroup(group):
		return recovery.MBO
	case feed.IsITCHGroup(group):
		return recovery.ITCH
	default:
		return recovery.Standard
	}
}

// CloneRun returns a run that outlasts its batch.
func CloneRun(run recovery.Run) recovery.Run {
	run.Sizes, run.Data = slices.Clone(run.Sizes), slices.Clone(run.Data)
	return run
}

// CopyRuns replaces dst with the wanted runs, or with all if wanted is nil, in the memory that it has.
func CopyRuns(dst, runs []recovery.Run, wanted func(*recovery.Run) bool) []recovery.Run {
	dst = slices.Grow(dst[:0], len(runs))
	for i := range runs {
		if run := &runs[i]; wanted == nil || wanted(run) {
			dst = dst[:len(dst)+1]
			kept := &dst[len(dst)-1]
			*kept = recovery.Run{Stream: run.Stream, First: run.First, Sizes: append(kept.Sizes[:0], run.Sizes...), Data: append(kept.Data[:0], run.Data...)}
		}
	}
	return dst
}
