package server

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// If the books cannot be reached for this long, the status is the last that was taken.
const statusPatience = time.Second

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

// Status implements control.Exchange.
func (s *Server) Status(ctx context.Context) *control.Status {
	ctx, cancel := context.WithTimeout(ctx, statusPatience)
	defer cancel()
	_ = s.Do(ctx, func(*exchange.Engine) { s.takeStatus() }) // otherwise the last one stands
	status := *s.status.Load()
	status.Session, status.LoggedIn = s.session.Load().name, s.gateway.Stats().LoggedIn
	status.Disconnected, status.Alarms = s.disconnected.Load(), s.alarms.list()
	status.Replicas = s.Replicas()
	for _, group := range s.day.Load().listed.Load().Feeds.NumberedGroups() {
		status.Groups = append(status.Groups, control.Group{Number: group, Last: s.LastNumber(group)})
	}
	return &status
}

// LastNumber returns the latest sequence number that a group has stored, or zero.
func (s *Server) LastNumber(group uint8) uint64 {
	kind := recovery.Standard
	if feed.IsMBOGroup(group) {
		kind = recovery.MBO
	} else if feed.IsITCHGroup(group) {
		kind = recovery.ITCH
	}
	_, next := s.day.Load().archive.Latest(kind, uint16(group))
	return max(next, 1) - 1
}

func (s *Server) takeStatus() { s.status.Store(s.makeStatus(s.engine.JournalBytes())) }

func (s *Server) makeStatus(journalBytes int64) *control.Status {
	e, day := s.engine, s.engine.Day()
	now := max(e.Now(), e.Reach(s.clock.now(time.Now())))
	status := &control.Status{
		Market: day.MarketName(), Date: day.Date, Now: now, Clock: now.String(), Phase: e.Phase().String(), Stage: day.Stage(e.Phase(), now),
		RestingOrders: e.Resting(), Reboots: e.Reboots(), JournalBytes: journalBytes, Multicast: e.Multicasting(), NextDate: day.NextDate,
		Issues: make([]control.Issue, 0, len(day.Issues)), ToSTNeT: e.ToSTNeT().Status(),
	}
	for _, staged := range day.Staged {
		status.Staged = append(status.Staged, staged.Date)
	}
	for i := range day.Issues {
		if day.Serves(i) {
			issue := control.Issue{Code: day.Issues[i].Code, Status: e.IssueStatus(i)}
			if day.IsPTS() {
				l := e.Listing(i)
				issue.Terms = &control.Terms{BasePrice: l.BasePrice, LowerLimit: l.LowerLimit, UpperLimit: l.UpperLimit, Unit: l.Unit}
			}
			status.Issues = append(status.Issues, issue)
		}
	}
	access := e.Access()
	status.OutsideHours, status.Banned = access.OutsideHours, slices.Clone(access.Participants)
	for _, account := range access.Logins {
		status.Banned = append(status.Banned, e.Accounts()[account].Name)
	}
	return status
}
