package server

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/console"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec"
)

// A wait for the disk is given up when this many looks in a row have found it.
// Counting looks rather than time means that a pause of the whole process is no failure.
const looksAtTheDisk = 10

// trade runs the books until ctx ends. If the journal fails or hangs, the exchange stands still until then.
func (s *Server) trade(ctx context.Context) error {
	ended := make(chan error, 1)
	go func() { ended <- s.loop(ctx) }()
	err := s.watchDisk(ended)
	if !errors.Is(err, exchange.ErrJournal) {
		return err
	}
	if stopped := s.engine.Stop(); stopped != nil {
		s.announceFailure(stopped, err)
		s.standStill(ctx, stopped)
	}
	return err
}

func (s *Server) watchDisk(ended <-chan error) error {
	timeout := time.Duration(s.options.Settings.DiskTimeoutMS) * time.Millisecond
	ticker := time.NewTicker(timeout / looksAtTheDisk)
	defer ticker.Stop()
	for seen, looks := uint64(0), 0; ; looks++ {
		select {
		case err := <-ended:
			return err
		case <-ticker.C:
		}
		if wait := s.watch.Waiting(); wait != seen {
			seen, looks = wait, 0
		}
		if s.hung = looks >= looksAtTheDisk && s.watch.GiveUp(seen); s.hung {
			return fmt.Errorf("%w: the disk has not answered for %v", exchange.ErrJournal, timeout)
		}
	}
}

func (s *Server) announceFailure(stopped *exchange.Stopped, cause error) {
	s.alarms.hold(alarmJournal, cause.Error()+": matching has stopped, orders are refused, and vendors are told. "+
		"The last batch is in doubt: mend the disk and restart, with --halted to look before trading goes on")
	status := s.makeStatus(s.status.Load().JournalBytes)
	status.Failure, status.Reboots = cause.Error(), stopped.Reboots()
	for i := range status.Issues {
		status.Issues[i].Status.Flag = spec.OrdersRefused
	}
	s.status.Store(status)
	s.failure = fmt.Errorf("%w: what was under way is in doubt until the exchange is restarted", cause)
	s.observeFailure()
	close(s.failed)
}

// Failure returns why the journal has failed, or nil.
func (s *Server) Failure() error {
	select {
	case <-s.failed:
		return s.failure
	default:
		return nil
	}
}

// standStill refuses orders and keeps the feed alive, with no disk, until ctx ends.
func (s *Server) standStill(ctx context.Context, stopped *exchange.Stopped) {
	day := s.day.Load()
	go func() {
		if err := stopped.Recall(day.mbo, day.standard); err != nil {
			s.log.Error().Err(err).Msg("some stored books cannot be read, and are shown as empty")
		}
		signal(s.inbox.filled)
	}()
	var in exchange.Input // the loop's may still be in use
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		wall := time.Now()
		elapsed := wall.Sub(s.startedAt)
		in.Clear()
		in.Until, in.Commands, in.HealthChecks = s.engine.Reach(s.clock.now(wall)), s.inbox.take(in.Commands), s.pulse.take(in.HealthChecks, elapsed)
		out := stopped.Step(&in)
		s.outlet.send(out, s.session.Load(), console.Taken{})
		s.followSession(stopped.Session())
		s.inbox.done()
		s.pulse.sent(out.Runs, elapsed)
		if stopped.Full() {
			s.followAccess(true)
		}
		timer.Reset(s.pulse.wait(elapsed))
		select {
		case <-s.inbox.filled:
		case <-timer.C:
		case <-ctx.Done():
			return
		}
	}
}

// checkStopped refuses what needs the journal, after that has failed.
func (s *Server) checkStopped(op *exchange.Operation) error {
	switch op.Action {
	case exchange.Disconnect, exchange.Reconnect, order.Halt.String(), order.RefuseOrders.String(), order.OutsideHours.String(), exchange.Ban:
		return nil
	default:
		return fmt.Errorf("%s needs the journal, and %w", op.Action, s.failure)
	}
}

// operateStopped does what needs no journal.
func (s *Server) operateStopped(op *exchange.Operation) (control.Outcome, error) {
	if err := s.checkStopped(op); err != nil {
		return control.Outcome{}, err
	}
	if op.Action == exchange.Disconnect || op.Action == exchange.Reconnect {
		s.followAccess(op.Action == exchange.Disconnect)
		return control.Outcome{Message: op.Action + ": done, but not stored, as the journal has failed"}, nil
	}
	return control.Outcome{Message: op.Action + ": the journal has failed, so matching has stopped and all orders are refused already. " +
		"That is not stored: restart with --halted"}, nil
}
