// Package hugepages asks the system to back Go's heap with huge pages.
package hugepages

import (
	"runtime/debug"

	"golang.org/x/sys/unix"
)

const heapBytes = 512 << 20

// Ask is for the start of a process that will hold deep books, which spend much of their time
// translating addresses. Many systems give huge pages only on request, and Go makes none. So this
// grows the heap without touching it, marks it, and leaves it for what is allocated later.
func Ask() {
	_ = unix.Madvise(make([]byte, heapBytes), unix.MADV_HUGEPAGE) // without them it is only slower
	debug.FreeOSMemory()
}
