package server

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/recovery"
)

const (
	// Below this, waking another goroutine would take longer than sending.
	leastHandedOverBytes = 16 << 10
	parcels              = 2
)

// outlet multicasts stored batches and then releases their notices, in order. A
// small batch goes out at once. A large one is copied and sent by another
// goroutine, while the next is matched.
type outlet struct {
	lines   *publisher.Lines
	spare   chan *parcel
	queue   chan *parcel
	pending atomic.Int32
	sender  sync.WaitGroup
}

type parcel struct {
	runs    []recovery.Run
	session *session
}

func newOutlet(lines *publisher.Lines) *outlet {
	o := &outlet{lines: lines, spare: make(chan *parcel, parcels), queue: make(chan *parcel, parcels)}
	for range parcels {
		o.spare <- &parcel{}
	}
	o.sender.Go(func() {
		for p := range o.queue {
			o.deliver(p.runs, p.session)
			o.pending.Add(-1)
			o.spare <- p
		}
	})
	return o
}

func (o *outlet) deliver(runs []recovery.Run, to *session) {
	o.lines.Send(runs)
	to.release(runs)
}

func (o *outlet) send(runs []recovery.Run, to *session) {
	size := 0
	for i := range runs {
		size += len(runs[i].Data)
	}
	if size < leastHandedOverBytes && o.pending.Load() == 0 {
		o.deliver(runs, to)
		return
	}
	p := <-o.spare
	p.runs, p.session = slices.Grow(p.runs[:0], len(runs))[:len(runs)], to
	for i, run := range runs {
		kept := &p.runs[i]
		if _, isMulticast := run.Stream.Group(); !isMulticast {
			run.Data = nil // it is read from the archive
		}
		run.Data, run.Sizes = append(kept.Data[:0], run.Data...), append(kept.Sizes[:0], run.Sizes...)
		*kept = run
	}
	o.pending.Add(1)
	o.queue <- p
}

// drain returns once everything has been sent.
func (o *outlet) drain() {
	var held [parcels]*parcel
	for i := range held {
		held[i] = <-o.spare
	}
	for _, p := range held {
		o.spare <- p
	}
}

func (o *outlet) close() {
	close(o.queue)
	o.sender.Wait()
}
