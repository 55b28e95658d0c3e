package orderfile

import (
	"container/heap"

	"github.com/kehai/kehai/book/order"
)

// windowCommands is how many commands a capture's may be out of place and still be put back.
const windowCommands = 1 << 16

// window sorts commands by time, keeping the order of those with the same.
// Most come in order and only pass through a queue.
type window struct {
	inOrder    []waiting
	head       int
	stragglers stragglers
	arrivals   uint64
}

type waiting struct {
	command order.Command
	arrival uint64
}

func (w *waiting) before(other *waiting) bool {
	return w.command.Time < other.command.Time || w.command.Time == other.command.Time && w.arrival < other.arrival
}

func (w *window) len() int { return len(w.inOrder) - w.head + len(w.stragglers) }

func (w *window) push(command order.Command) {
	w.arrivals++
	if last := len(w.inOrder) - 1; last >= w.head && command.Time < w.inOrder[last].command.Time {
		w.stragglers = append(w.stragglers, waiting{command, w.arrivals})
		heap.Fix(&w.stragglers, len(w.stragglers)-1)
		return
	}
	if w.head > len(w.inOrder)/2 {
		w.inOrder, w.head = w.inOrder[:copy(w.inOrder, w.inOrder[w.head:])], 0
	}
	w.inOrder = append(w.inOrder, waiting{command, w.arrivals})
}

// pop takes the earliest command from a window that is not empty.
func (w *window) pop() order.Command {
	if len(w.stragglers) > 0 && (w.head == len(w.inOrder) || w.stragglers[0].before(&w.inOrder[w.head])) {
		command := w.stragglers[0].command
		heap.Pop(&w.stragglers)
		return command
	}
	w.head++
	return w.inOrder[w.head-1].command
}

// stragglers is a heap. Values go in and out beside heap.Interface, which would allocate for each.
type stragglers []waiting

func (s *stragglers) Len() int           { return len(*s) }
func (s *stragglers) Less(i, j int) bool { return (*s)[i].before(&(*s)[j]) }
func (s *stragglers) Swap(i, j int)      { (*s)[i], (*s)[j] = (*s)[j], (*s)[i] }
func (s *stragglers) Push(value any)     { *s = append(*s, value.(waiting)) }

func (s *stragglers) Pop() any {
	*s = (*s)[:len(*s)-1]
	return nil
}
