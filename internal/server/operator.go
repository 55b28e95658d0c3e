package server

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec"
)

// Operate implements desk.Exchange.
func (s *Server) Operate(ctx context.Context, op *exchange.Operation) (control.Outcome, error) {
	if s.Failure() != nil && s.cluster == nil {
		return s.operateStopped(op)
	}
	if err := s.checkCalendar(op); err != nil {
		return control.Outcome{}, err
	}
	if s.isOfPastDay(op) {
		return s.correctPastDay(ctx, op)
	}
	if err := s.storePrices(ctx); err != nil {
		return control.Outcome{}, err
	}
	var outcome control.Outcome
	var err error
	if stopped := s.Do(ctx, func(*exchange.Engine) { outcome, err = s.operate(op) }); stopped != nil {
		return control.Outcome{}, stopped
	}
	return outcome, err
}

func (s *Server) checkCalendar(op *exchange.Operation) error {
	if op.Action == exchange.LoadIssues && op.Date != 0 && !s.options.Calendar.IsBusinessDay(op.Date) {
		return &exchange.RefusedError{Cause: fmt.Sprintf("the market is closed on %v: the next business day is %v", op.Date, s.options.Calendar.Next(op.Date))}
	}
	return nil
}

func (s *Server) isOfPastDay(op *exchange.Operation) bool {
	return op.Action == order.CancelTrade.String() && op.Date != 0 && op.Date < s.day.Load().date
}

// reachClock brings the matcher to the present.
func (s *Server) reachClock(wall time.Time) error {
	if s.cluster != nil {
		return s.cluster.reachClock(wall)
	}
	if err := s.step(wall, s.clock.now(wall), true); err != nil {
		return err
	}
	return s.settle(wall)
}

// carryOut stores an operation at the clock's time.
func (s *Server) carryOut(wall time.Time, op *exchange.Operation) error {
	if s.cluster != nil {
		return s.cluster.carryOut(wall, op)
	}
	err := s.reachClock(wall)
	if err == nil {
		err = s.engine.Operate(op)
	}
	if err == nil {
		err = s.settle(wall)
	}
	return err
}

func (s *Server) operate(op *exchange.Operation) (control.Outcome, error) {
	if err := s.carryOut(time.Now(), op); err != nil {
		return control.Outcome{}, err
	}
	s.outlet.drain()
	s.log.Info().Str("action", op.Action).Stringer("issue", op.Issue).Stringer("clock", s.engine.Now()).Msg("the operator has acted")
	if op.Action == exchange.ToSTNeTTrade {
		return control.Outcome{Message: s.engine.ToSTNeTOutcome().String()}, nil
	}
	return control.Outcome{Message: fmt.Sprintf("%v: done at %v%s", op, s.engine.Now(), s.sequel(op))}, nil
}

// sequel says what follows from an operation that has been done.
func (s *Server) sequel(op *exchange.Operation) (text string) {
	if op.Action == exchange.LoadPrimary && s.engine.AwaitsNight() {
		return fmt.Sprintf(". They count for the night session and for %v", s.engine.Day().NextDate)
	} else if op.Action == exchange.LoadPrimary {
		return fmt.Sprintf(". They count only for %v", s.engine.Day().NextDate)
	}
	if op.Action != order.Reboot.String() && op.Action != order.DelayOpen.String() {
		return ""
	}
	if ordersFrom, tradingFrom := s.engine.NextOpening(); ordersFrom == spec.Never {
		text = ". It is too late to reopen: the day has ended"
	} else {
		text = fmt.Sprintf(". Orders are accepted from %.8s, and trading begins at %.8s", ordersFrom, tradingFrom)
	}
	if !s.engine.Multicasting() {
		text += ". Multicast is still off"
	}
	return text
}

func (s *Server) followAccess(disconnected bool) {
	if s.disconnected.Load() != disconnected {
		if s.disconnected.Store(disconnected); disconnected {
			s.gateway.Disconnect()
		}
	}
}

// Listed implements control.Exchange.
func (s *Server) Listed() *control.Listed {
	listed := &control.Listed{Day: s.day.Load().listed.Load(), Limits: s.options.Settings.Limits}
	for _, path := range s.options.Settings.Issues {
		listed.IssueFiles = append(listed.IssueFiles, absolute(path))
	}
	if path := s.options.Settings.Primary; path != "" {
		listed.Primary = absolute(path)
	}
	return listed
}

func absolute(path string) string {
	whole, _ := filepath.Abs(path) // it fails only if the working folder is gone
	return cmp.Or(whole, path)
}
