package exchange

import (
	"fmt"

	"github.com/kehai/kehai/recovery"
)

// Storing is a copy of a batch that another goroutine stores while the Engine matches the next.
// It may be used again once Stored has returned true.
type Storing struct {
	// OnStored, if set, is called by that goroutine once the batch is stored.
	OnStored func()

	batch     recovery.Batch
	multicast int // how many of the runs, from the first, go on the lines
	resting   int
	err       error
	done      chan struct{} // closed once err is set
	stopped   <-chan struct{}
}

// Stored waits for the disk, and reports whether the batch may be published. Any goroutine may call it.
func (s *Storing) Stored() bool {
	select {
	case <-s.done:
	case <-s.stopped: // the disk may never answer
	}
	select {
	case <-s.done:
		return s.err == nil
	default:
		return false
	}
}

// Runs returns the batch's output, and the part of it that goes on the lines.
func (s *Storing) Runs() (all, multicast []recovery.Run) {
	return s.batch.Runs, s.batch.Runs[:s.multicast]
}

// StepAhead is Step, except that a batch of nothing but orders is copied into what spare returns,
// and stored in the background. Then nothing may be published until that is Stored, and Await must come
// before any other use of the Engine than Step, StepAhead, Tidy or a look at its Core.
func (e *Engine) StepAhead(in *Input, spare func() *Storing) (*Output, error) {
	if e.failure != nil {
		return nil, e.failure
	}
	timer, references, noted := e.NextTimer(), e.references, !e.pending.empty()
	var out *Output
	if out, e.failure = e.match(in); e.failure != nil {
		return nil, e.failure
	}
	// Whatever else happens in a batch is seen by others than the feed and the logins, so it is stored first.
	routine := !noted && timer > out.Time && references == e.references && !out.operated && len(out.LargeOrders) == 0
	if !routine || !e.hasStored || e.checkpointWaits() {
		e.failure = e.commit(in, out)
		return out, e.failure
	}
	if e.batch.Input, e.failure = in.append(e.batch.Input[:0]); e.failure != nil {
		return nil, e.failure
	}
	s := spare()
	s.batch.Input, e.batch.Input = e.batch.Input, s.batch.Input
	s.batch.Time, s.batch.Runs = out.Time, CopyRuns(s.batch.Runs, out.Runs, nil)
	s.multicast, s.resting, s.done, s.stopped = len(out.Multicast), e.Core.Resting(), make(chan struct{}), e.stopped
	done, reservation := s.done, e.feeds.reservation()
	e.storing = s
	go func() {
		defer close(done)
		if s.err = e.store.Commit(&s.batch, reservation); s.err == nil && s.OnStored != nil {
			s.OnStored()
		}
	}()
	return out, nil
}

// Await returns once every batch is stored. Its error is that of Step.
func (e *Engine) Await() error {
	if s := e.storing; s != nil {
		e.storing = nil
		if err := e.watch.during(func() error { <-s.done; return s.err }); err != nil {
			e.failure = fmt.Errorf("%w: %w", ErrJournal, err)
		} else {
			e.storedResting = s.resting
		}
	}
	return e.failure
}

// checkpointWaits reports whether Tidy has work, which it does only while the store has all that the Core has.
func (e *Engine) checkpointWaits() bool {
	return e.saver.draft != nil || e.store.BytesSinceCheckpoint() >= e.saver.spacingBytes(e.Resting())
}
