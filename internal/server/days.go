package server

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/rulefile"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/digest"
)

// After the files could not be written, they are tried again this much later.
const fileRetryAfter = 5 * time.Second

// tradingDay is the current day as the services see it, from any goroutine.
type tradingDay struct {
	date     spec.Date
	archive  *recovery.Archive
	logins   []exchange.Account // in the order of the settings
	mbo      *publisher.MBORecovery
	standard *publisher.StandardRecovery
	itch     *publisher.ITCHRecovery
	digests  digest.Source

	listed     atomic.Pointer[exchange.Day]
	references atomic.Pointer[exchange.References]
}

// show has the services see the reference data as the Engine has stored it.
func (d *tradingDay) show(e *exchange.Engine) {
	if d.listed.Load() != e.Day() || d.references.Load() != e.References() {
		d.listed.Store(e.Day())
		d.references.Store(e.References())
	}
}

func (s *Server) engineOptions(day exchange.Day) exchange.Options {
	settings := &s.options.Settings
	options := exchange.Options{
		Store: recovery.Options{Dir: settings.Data, Durability: recovery.Durability(settings.Durability), FS: s.options.FS},
		Day:   day, Plan: settings.Network.Plan(), Layout: settings.Layout(), Watch: &s.watch, CheckpointBytes: int64(settings.CheckpointKiB) << 10,
	}
	options.Primary = exchange.Follower{Source: settings.PrimarySource(), Report: s.reportPrimary}
	if s.polls() {
		options.Store.Meanwhile = s.whileSyncing
	}
	if s.day.Load() == nil { // the run's first day
		options.Halted, options.Reboot, options.Clock = s.options.Halted, s.options.Reboot, min(s.options.Start, s.options.Until)
	}
	return options
}

// openFirstDay opens the day that was asked for or, if an earlier run has rolled on from it, the one that it got to.
func (s *Server) openFirstDay() (err error) {
	options := s.engineOptions(s.options.Day)
	options.Day.SetDate(options.Day.Date, s.options.Calendar)
	if from, err := exchange.Inherit(&options); errors.Is(err, disk.ErrLocked) || errors.As(err, new(*exchange.RefusedError)) {
		return err
	} else if err != nil {
		s.log.Warn().Err(err).Bool("base_prices_follow", from != 0).Msg("the day before cannot be read or closed")
	} else if from != 0 {
		s.log.Info().Stringer("day_before", from).Msg("issues and base prices follow from the day before")
	}
	if s.engine, err = exchange.Open(options); err != nil {
		return err
	}
	stored, err := recovery.Dates(s.options.FS, s.options.Settings.Data)
	for err == nil && s.hasRolledOn(stored) {
		err = s.openNextDay()
	}
	if err != nil {
		return err
	}
	if err := cmp.Or(s.checkPart(s.engine.Day()), s.checkNewRules()); err != nil {
		return err
	}
	if err := s.engine.FinishCorrections(); err != nil {
		s.alarms.raise(alarmFiles, "the files of an earlier day may lack a correction: "+err.Error())
	}
	s.engine.LogOffAll()
	s.clock = newClock(&s.options, s.engine.Day().End())
	return s.beginDay(time.Time{})
}

// checkPart keeps a stored day from being sent over the groups of another part.
func (s *Server) checkPart(stored *exchange.Day) error {
	if asked := s.options.Day.Feeds.Part; stored.Feeds.Part != asked {
		return &exchange.RefusedError{Cause: fmt.Sprintf("the data folder holds %v for groups %v, not %v: give those with --groups, or another --data",
			stored.Date, stored.Feeds.Part, asked)}
	}
	return nil
}

// checkNewRules looks ahead if the stored day has other rules than were asked for, so that the next does not fail at midnight.
func (s *Server) checkNewRules() error {
	stored, asked := s.engine.Day(), &s.options.Day
	if stored.Hours == asked.Hours && reflect.DeepEqual(stored.Market, asked.Market) {
		return nil
	}
	issues := stored.Issues
	for _, staged := range stored.Staged {
		if staged.Date <= stored.NextDate {
			issues = staged.Issues
		}
	}
	if err := rulefile.CheckIssues(asked.Market, stored.NextDate, issues); err != nil {
		return &exchange.RefusedError{Cause: fmt.Sprintf("the issues that carry over to %v do not suit the rules: %v. "+
			"Or start with the rules of before, and stage other issues with `kehai ctl load-issues`", stored.NextDate, err)}
	}
	s.log.Warn().Stringer("date", stored.Date).Msg("this day was begun under other rules, and keeps them: the new ones take effect on the next business day")
	return nil
}

func (s *Server) hasRolledOn(stored []spec.Date) bool {
	day := s.engine.Day()
	return s.engine.Now() >= day.End() && slices.Contains(stored, day.NextDate) && s.options.Until >= day.NextFrom()
}

func (s *Server) nextDay() (exchange.Day, error) {
	day := s.options.Day
	day.SetDate(s.engine.Day().NextDate, s.options.Calendar)
	day.Origin = s.engine.Day().Origin
	err := s.engine.Bequeath(&day)
	return day, err
}

func (s *Server) openNextDay() error {
	day, err := s.nextDay()
	if err != nil {
		return err
	}
	ended := s.engine
	s.engine = nil
	if err := ended.Close(); err != nil {
		return err
	}
	s.engine, err = exchange.Open(s.engineOptions(day))
	return err
}

// beginDay makes the Engine's day the current one. wall is zero if the clock has not started.
func (s *Server) beginDay(wall time.Time) (err error) {
	day := s.engine.Day()
	if !s.options.RealClock || s.engine.Now() > day.Date.At(0) {
		s.clock.skipTo(wall, s.engine.Now())
	}
	d := s.newTradingDay()
	if d.logins, err = s.declareLogins(s.engine.Accounts(), s.engine.Account); err != nil {
		return err
	}

	if s.script != nil {
		err = s.script.Close()
	}
	if s.script = nil; err == nil {
		s.script, err = s.engine.NewScript(s.scriptConfig())
	}
	s.pulse = newPulse(day.Feeds.NumberedGroups())
	s.day.Store(d)
	return err
}

func (s *Server) newTradingDay() *tradingDay {
	day := s.engine.Day()
	d := &tradingDay{date: day.Date, archive: s.engine.Archive(), digests: s.engine.NewDigests()}
	d.mbo = publisher.NewMBORecovery(d.archive, day.Feeds.MBOGroups())
	d.standard = publisher.NewStandardRecovery(d.archive, append(day.Feeds.StandardGroups(), day.Feeds.BoardlessGroups()...), day.Date, d)
	d.itch = publisher.NewITCHRecovery(d.archive, day.Feeds.ITCHGroups(), day.Date)
	d.show(s.engine)
	return d
}

func (s *Server) scriptConfig() exchange.ScriptConfig {
	script := s.options.Script
	script.FlowStart = s.clock.start
	if days := s.engine.Day().Date - s.options.Day.Date; days != 0 {
		script.OrderFile, script.Seed = "", script.Seed+uint64(days)
		script.Requests = nil
	}
	return script
}

// rollAt returns when the next business day takes over. Only the real clock waits through closed days.
func (s *Server) rollAt() spec.Time {
	if s.options.RealClock {
		return s.engine.Day().NextFrom()
	}
	return s.engine.Day().Over()
}

func (s *Server) roll(wall time.Time) error {
	s.outlet.drain()
	if !s.fileRetryAt.IsZero() {
		s.fileRetryAt = wall // the day's last chance
	}
	s.file(wall)
	if err := s.openNextDay(); err != nil {
		return err
	}
	if err := s.beginDay(wall); err != nil {
		return err
	}
	s.log.Info().Stringer("date", s.engine.Day().Date).Int("issues", len(s.engine.Day().Codes())).Msg("a new business day")
	s.announceRestart()
	s.prune()
	return nil
}

// file brings the public files up to date. If it cannot, trading goes on.
func (s *Server) file(wall time.Time) {
	if wall.Before(s.fileRetryAt) {
		return
	}
	if err := s.engine.File(); err != nil {
		s.fileRetryAt = wall.Add(fileRetryAfter)
		s.alarms.hold(alarmFiles, "the day's files cannot be made, and will be tried again: "+err.Error())
	} else if !s.fileRetryAt.IsZero() {
		s.fileRetryAt = time.Time{}
		s.alarms.clear(alarmFiles, "the day's files are up to date again")
	}
}

func (s *Server) reportPrimary(warnings []string, err error) {
	for _, warning := range warnings {
		s.log.Warn().Msg(warning)
	}
	if err != nil {
		s.alarms.raise(alarmPrimary, err.Error())
	}
}

func (s *Server) prune() {
	if s.options.Settings.KeepDays == 0 {
		return
	}
	deleted, err := s.engine.Prune(s.options.Settings.KeepDays)
	for _, date := range deleted {
		s.log.Info().Stringer("date", date).Msg("deleted a day that is older than keep_days")
	}
	if err != nil {
		s.alarms.raise(alarmFiles, "cannot delete a day that is older than keep_days: "+err.Error())
	}
}
