// Package keep saves small records in the background, so that what the operator
// needs on a bad day goes on working in memory when the disk fails or hangs.
package keep

import (
	"sync"
	"time"
)

const (
	patience     = 500 * time.Millisecond // of an answer, for what it reports to be saved
	hungAfter    = 5 * time.Second
	retryAfter   = 2 * time.Second
	closeTimeout = 5 * time.Second
)

// Saver calls its function, one call at a time, until every change is saved. Any goroutine may use it.
type Saver struct {
	save func() error

	mu      sync.Mutex
	dirty   bool
	idle    chan struct{} // closed when the calls under way have ended; nil if there are none
	began   time.Time     // the latest call
	failure error
	closed  bool
}

// NewSaver takes a function that saves the present state.
func NewSaver(save func() error) *Saver { return &Saver{save: save} }

// Changed has the state saved soon. It never waits.
func (s *Saver) Changed() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dirty = true; s.idle == nil && !s.closed {
		s.idle, s.began = make(chan struct{}), time.Now()
		go s.run()
	}
}

func (s *Saver) run() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.dirty && !s.closed {
		s.dirty, s.began = false, time.Now()
		s.mu.Unlock()
		err := s.save()
		s.mu.Lock()
		if s.failure = err; err != nil {
			time.AfterFunc(retryAfter, s.Changed)
			break
		}
	}
	close(s.idle)
	s.idle = nil
}

// Settle gives a working disk a moment to finish, and one that is stuck none.
func (s *Saver) Settle() { s.wait(patience) }

func (s *Saver) wait(most time.Duration) {
	s.mu.Lock()
	idle, left := s.idle, most-time.Since(s.began)
	s.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-time.After(left):
		}
	}
}

// Unsaved says why changes are only in memory, or nothing if the disk works.
func (s *Saver) Unsaved() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.idle != nil && time.Since(s.began) > hungAfter:
		return "the disk does not answer"
	case s.failure != nil:
		return s.failure.Error()
	}
	return ""
}

// Close makes a last attempt at what is unsaved, and begins no more after it.
func (s *Saver) Close() {
	if s.Unsaved() != "" {
		s.Changed()
	}
	s.wait(closeTimeout)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}
