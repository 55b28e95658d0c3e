package server

import (
	"context"
	"runtime"
	"time"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec"
)

const (
	// A batch this large takes a few milliseconds, which makes its sync cheap per order.
	maxScriptCommands  = 8192
	maxWaitingCommands = 65536
)

// step makes one batch of whatever is due, and reports whether there was
// anything. It never waits to fill one. Store, then publish, then notify.
func (s *Server) step(wall time.Time, horizon spec.Time, always bool) (worked bool, err error) {
	in := &s.input
	in.Clear()
	if err := s.script.Take(in, horizon, maxScriptCommands); err != nil {
		return false, err
	}
	in.Until = max(horizon, s.engine.Now())
	if s.script.NextTime() <= horizon { // the script is behind the clock, and sets the pace
		in.Until = max(in.Commands[len(in.Commands)-1].Time, s.engine.Now())
	}
	scripted := len(in.Commands)
	in.Commands = s.inbox.take(in.Commands)
	for i := scripted; i < len(in.Commands); i++ {
		in.Commands[i].Time = in.Until
	}
	elapsed := wall.Sub(s.startedAt)
	if s.pulsing() {
		in.HealthChecks = s.pulse.take(in.HealthChecks, elapsed)
	}
	if !always && len(in.Commands) == 0 && len(in.HealthChecks) == 0 && s.engine.NextTimer() > horizon {
		return false, nil
	}

	out, err := s.engine.Step(in)
	if err != nil {
		return false, err
	}
	if out.Maintain {
		s.lines.Maintain()
	}
	s.followSession()
	s.outlet.send(out.Runs, s.session.Load())
	s.pulse.sent(out.Runs, elapsed)
	s.announce()
	return true, nil
}

func (s *Server) pulsing() bool { return !s.options.Settings.Strict && s.engine.Communicating() }

// catchUp does at once all that lies before the clock's start. Its first batch
// holds the day's setting, or the reset after a crash.
func (s *Server) catchUp(ctx context.Context) error {
	for first := true; ctx.Err() == nil && (first || s.script.NextTime() <= s.clock.start); first = false {
		if _, err := s.step(time.Now(), s.clock.start, true); err != nil {
			return err
		}
		s.tidy()
	}
	return nil
}

// loop owns the books until ctx ends.
func (s *Server) loop(ctx context.Context) error {
	timer := time.NewTimer(longestSleep)
	defer timer.Stop()
	for ctx.Err() == nil {
		wall := time.Now()
		horizon := s.clock.now(wall)
		worked, err := s.step(wall, horizon, false)
		if err != nil {
			return err
		}
		if horizon >= s.clock.until && s.script.NextTime() > horizon {
			s.clockStopped(horizon)
		}
		if busy := s.tidy(); busy || worked || s.options.Settings.BusyPoll {
			select {
			case job := <-s.jobs:
				job()
			default:
			}
			if !worked {
				runtime.Gosched()
			}
			continue
		}
		timer.Reset(s.idleFor(wall))
		select {
		case <-s.inbox.filled:
		case <-timer.C:
		case job := <-s.jobs:
			job()
		case <-ctx.Done():
		}
	}
	return nil
}

func (s *Server) idleFor(wall time.Time) time.Duration {
	next := min(s.script.NextTime(), s.engine.NextTimer())
	if !s.stopped {
		next = min(next, s.clock.until)
	}
	wait := s.clock.wait(wall, next)
	if s.pulsing() {
		wait = min(wait, s.pulse.wait(wall.Sub(s.startedAt)))
	}
	return wait
}

// tidy does a little work on a checkpoint, and reports whether more is waiting.
func (s *Server) tidy() bool {
	busy, err := s.engine.Tidy()
	if err != nil {
		s.log.Error().Err(err).Msg("a checkpoint failed: nothing is lost, but a restart will replay more")
	}
	return busy
}

// Drain returns once every command submitted so far has been published.
func (s *Server) Drain(ctx context.Context) error {
	for drained := false; !drained; {
		if err := s.Do(ctx, func(*exchange.Engine) { s.outlet.drain(); drained = s.inbox.waiting.Load() == 0 }); err != nil {
			return err
		}
	}
	return nil
}

// Do runs job between two batches, on the goroutine that owns the books.
// Matching waits meanwhile.
func (s *Server) Do(ctx context.Context, job func(*exchange.Engine)) error {
	done := make(chan struct{})
	select {
	case s.jobs <- func() { job(s.engine); close(done) }:
		<-done
		return nil
	case <-s.finished:
		return errStopped
	case <-ctx.Done():
		return ctx.Err()
	}
}
