package server

import (
	"context"
	"runtime"
	"time"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/console"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec"
)

const (
	// A batch this large takes a few milliseconds, which makes its sync cheap per order.
	maxScriptCommands  = 8192
	maxWaitingCommands = config.MaxWaitingOrders
	// A batch this large means that orders are waiting, so the next is matched while it is stored.
	leastAheadCommands = 1024
)

// step makes one batch of whatever is due by the target time, if anything is or
// always is set. It never waits to fill one.
func (s *Server) step(wall time.Time, target spec.Time, always bool) error {
	in, horizon := &s.input, s.engine.Reach(target)
	if err := s.gather(wall, horizon, s.engine.Now()); err != nil {
		return err
	}
	if !always && len(in.Commands) == 0 && len(in.HealthChecks) == 0 && s.engine.NextTimer() > horizon {
		return s.engine.Await()
	}
	if len(in.Commands) > mostOvertakingOrders || s.engine.NextTimer() <= in.Until { // which may be every issue's auction
		s.outlet.finish()
	}
	if len(in.Commands) >= leastAheadCommands && s.outlet.tap == nil && s.fileRetryAt.IsZero() {
		return s.commitAhead(wall)
	}
	return s.commit(wall)
}

// gather fills the input with what is due by the horizon. The batch before it ends at from.
func (s *Server) gather(wall time.Time, horizon, from spec.Time) error {
	in := &s.input
	in.Clear()
	if err := s.script.Take(in, horizon, maxScriptCommands); err != nil {
		return err
	}
	in.Until = max(horizon, from)
	if s.script.NextTime() <= horizon || in.EndsInReboot() { // the script is behind the clock, and sets the pace
		in.Until = max(in.Commands[len(in.Commands)-1].Time, from)
	}
	if s.inbox.batchCommands = maxBatchCommands; s.engine.Day().Feeds.Standard {
		s.inbox.batchCommands = maxStandardBatchCommands
	}
	scripted := len(in.Commands)
	if !in.EndsInReboot() { // what waits then is of the session that ends
		in.Commands = s.inbox.take(in.Commands)
	}
	for i := scripted; i < len(in.Commands); i++ {
		in.Commands[i].Time = in.Until
	}
	if s.pulsing() {
		in.HealthChecks = s.pulse.take(in.HealthChecks, wall.Sub(s.startedAt))
	}
	return nil
}

// settle makes batches of what the Engine has of its own, and lets no time pass.
func (s *Server) settle(wall time.Time) error {
	for s.engine.Pending() {
		s.input.Clear()
		if err := s.commit(wall); err != nil {
			return err
		}
	}
	return nil
}

// commit runs the input as a batch: store, then publish, then notify.
func (s *Server) commit(wall time.Time) error {
	out, err := s.engine.Step(&s.input)
	if err != nil {
		return err
	}
	s.publish(wall, out)
	return nil
}

// commitAhead is commit, but may leave the batch to be stored, and only then sent, by other goroutines.
func (s *Server) commitAhead(wall time.Time) error {
	var p *parcel // taken late, as one that is held during a wait for the disk may never come back
	out, err := s.engine.StepAhead(&s.input, func() *exchange.Storing {
		p = <-s.outlet.spare
		taken := s.inbox.taken.Load()
		p.storing.OnStored = func() { s.inbox.answered.Store(taken) }
		return &p.storing
	})
	if p == nil {
		if err == nil {
			s.publish(wall, out)
		}
		return err
	}
	s.batches++
	s.outlet.post(p, true, s.session.Load(), console.Taken{At: wall, Orders: len(s.input.Commands)})
	s.pulse.sent(out.Runs, wall.Sub(s.startedAt))
	s.announce()
	return nil
}

// publish sends a batch that has been stored.
func (s *Server) publish(wall time.Time, out *exchange.Output) {
	s.batches++
	s.day.Load().show(s.engine)
	if out.Maintain {
		s.outlet.maintain(s.engine.Day().Feeds.Groups())
	}
	s.send(out, console.Taken{At: wall, Orders: len(s.input.Commands)})
	s.followSession(s.engine.Session())
	s.inbox.done()
	s.followUp(wall, out)
}

// followUp does what comes after a batch that has been published.
func (s *Server) followUp(wall time.Time, out *exchange.Output) {
	s.followAccess(s.engine.Access().Disconnected)
	s.pulse.sent(out.Runs, wall.Sub(s.startedAt))
	for _, cause := range out.Refused {
		s.log.Warn().Msg(cause)
	}
	for i := range out.LargeOrders {
		s.alarms.raise(alarmLargeOrder, s.engine.DescribeLarge(&out.LargeOrders[i]))
	}
	s.announce()
	if s.observed.market.Date != 0 {
		s.observe(false)
	}
	s.engine.FollowPrimary()
	s.file(wall)
}

// pulsing goes on under --strict for ITCH, whose heartbeats are part of the protocol.
func (s *Server) pulsing() bool {
	return (!s.options.Settings.Strict || len(s.itch) > 0) && s.engine.Communicating()
}

// nextDue returns the time of the next thing that the exchange does by itself.
func (s *Server) nextDue() spec.Time {
	return min(s.script.NextTime(), s.engine.NextTimer(), s.rollAt())
}

// advance does one piece of the work that is due by the target time.
func (s *Server) advance(wall time.Time, target spec.Time, always bool) error {
	if s.rollAt() <= target && s.nextDue() == s.rollAt() {
		if err := s.engine.Await(); err != nil {
			return err
		}
		if err := s.roll(wall); err != nil {
			return err
		}
	} else if err := s.step(wall, target, always); err != nil {
		return err
	}
	return s.settle(wall)
}

// catchUp does at once all that lies before the clock's start. Its first batch
// holds the day's setting, or the reset after a crash.
func (s *Server) catchUp(ctx context.Context) error {
	for first := true; ctx.Err() == nil && (first || s.nextDue() <= s.clock.start); first = false {
		if err := s.advance(time.Now(), s.clock.start, true); err != nil {
			return err
		}
		s.tidy()
	}
	return s.engine.Await()
}

// loop owns the books until ctx ends.
func (s *Server) loop(ctx context.Context) error {
	timer := time.NewTimer(longestSleep)
	defer timer.Stop()
	for ctx.Err() == nil {
		wall, batches := time.Now(), s.batches
		target := s.clock.now(wall)
		s.shareClock()
		if err := s.engine.Failure(); err != nil { // in a job
			return err
		}
		if err := s.advance(wall, target, false); err != nil {
			return err
		}
		if !s.stopped && target >= s.clock.until && s.nextDue() > target {
			if err := s.engine.Await(); err != nil {
				return err
			}
			s.clockStopped(target)
		}
		if !s.fileRetryAt.IsZero() {
			s.file(wall)
		}
		worked := s.batches != batches
		if busy := s.tidy(); busy || worked || s.options.Settings.BusyPoll {
			select {
			case job := <-s.jobs:
				s.outlet.finish()
				job()
			default:
			}
			if s.options.Settings.BusyPoll {
				s.poll(worked)
			} else if !worked {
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
	return s.engine.Await()
}

func (s *Server) idleFor(wall time.Time) time.Duration {
	next := s.nextDue()
	if !s.stopped {
		next = min(next, s.clock.until)
	}
	wait := s.clock.wait(wall, next)
	if s.pulsing() {
		wait = min(wait, s.pulse.wait(wall.Sub(s.startedAt)))
	}
	if !s.fileRetryAt.IsZero() {
		wait = min(wait, s.fileRetryAt.Sub(wall))
	}
	return wait
}

// tidy does a little work on a checkpoint, and reports whether more is waiting.
func (s *Server) tidy() bool {
	began := time.Now()
	busy, err := s.engine.Tidy()
	if busy || s.tidying {
		s.longestTidy = max(s.longestTidy, time.Since(began))
	}
	s.tidying = busy
	if err != nil {
		s.alarms.raise(alarmCheckpoint, "a checkpoint failed; nothing is lost, but a restart will replay more: "+err.Error())
	}
	return busy
}
