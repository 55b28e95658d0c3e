package exchange

import (
	"math"
	"runtime"
	"sync/atomic"
)

// DiskWatch lets another goroutine see that an Engine waits for the disk, and
// take the Engine over if that lasts too long.
type DiskWatch struct {
	turn atomic.Uint64 // odd during a wait
}

const givenUp = math.MaxUint64 - 1

// Waiting names the wait that is under way. It is zero if there is none.
func (w *DiskWatch) Waiting() (wait uint64) {
	turn := w.turn.Load()
	return turn * (turn % 2)
}

// GiveUp reports whether that wait still lasts. If so the caller now owns the
// Engine, which is good only for Stop, and the goroutine that waits ends without returning.
func (w *DiskWatch) GiveUp(wait uint64) bool {
	return wait != 0 && w.turn.CompareAndSwap(wait, givenUp)
}

// during runs work that needs the disk, and that changes nothing of the Core.
func (w *DiskWatch) during(work func() error) error {
	wait := w.turn.Add(1)
	err := work()
	if !w.turn.CompareAndSwap(wait, wait+1) {
		runtime.Goexit()
	}
	return err
}
