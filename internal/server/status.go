package server

import (
	"context"
	"slices"
	"time"

	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
)

// If the books cannot be reached for this long, the status is the last that was taken.
const statusPatience = time.Second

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
	_, next := s.day.Load().archive.Latest(exchange.KindOf(group), uint16(group))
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
