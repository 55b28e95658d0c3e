package console

import "sync/atomic"

// space is the room on a disk, in bytes.
type space struct {
	Free  uint64 `json:"free_bytes"`
	Total uint64 `json:"total_bytes"`
}

// diskGauge follows the room on the data folder's disk. Nobody waits for it, as that disk may hang.
type diskGauge struct {
	dir       string
	measuring atomic.Bool
	latest    atomic.Pointer[space] // nil if it is not known
}

func (g *diskGauge) measure() {
	if g.measuring.CompareAndSwap(false, true) {
		go func() {
			g.latest.Store(spaceOf(g.dir))
			g.measuring.Store(false)
		}()
	}
}
