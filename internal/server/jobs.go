package server

import (
	"context"
	"time"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec"
)

// Do runs job between two batches, on the goroutine that owns the books.
// Matching waits meanwhile. After an error the job may still be running.
func (s *Server) Do(ctx context.Context, job func(*exchange.Engine)) error {
	done := make(chan struct{})
	select {
	case s.jobs <- func() {
		if s.cluster != nil || s.engine.Await() == nil { // or else failed is about to be closed
			job(s.engine)
			close(done)
		}
	}:
	case <-s.failed:
		return s.failure
	case <-s.finished:
		return errStopped
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case <-done:
	case <-s.failed:
	}
	select {
	case <-done: // a failure just after the job is not the job's
		return nil
	default:
		return s.failure
	}
}

// Drain returns once every command submitted so far has been published.
func (s *Server) Drain(ctx context.Context) error {
	for drained := false; !drained; {
		if err := s.Do(ctx, func(*exchange.Engine) {
			s.outlet.drain()
			drained = s.inbox.waiting.Load() == 0 && (s.cluster == nil || s.cluster.settled())
		}); err != nil {
			return err
		}
	}
	return nil
}

// RunUntil lets the clock go on to a later stop, and returns once all before it has been sent.
func (s *Server) RunUntil(ctx context.Context, until spec.Time) error {
	stopped := make(chan struct{})
	if err := s.Do(ctx, func(*exchange.Engine) {
		wall := time.Now()
		s.clock = clock{start: s.clock.now(wall), startAt: wall, speed: s.clock.speed, until: until}
		s.stopped, s.onStop = false, func() { close(stopped) }
	}); err != nil {
		return err
	}
	select {
	case <-stopped:
		return nil
	case <-s.finished:
		return errStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}
