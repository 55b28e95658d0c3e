package server

import (
	"fmt"
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/spec"
)

// The operator hears of reboot counts running out from this one on.
const manyReboots = 200

// announce logs what the last batch changed that an operator would want to know.
func (s *Server) announce() {
	if phase := s.engine.Phase(); phase != s.phase {
		s.phase = phase
		s.log.Info().Stringer("phase", phase).Str("stage", s.engine.Day().Stage(phase, s.engine.Now())).Stringer("clock", s.engine.Now()).Int("resting_orders", s.engine.Resting()).Msg("market phase")
	}
	if few := s.engine.NumbersRunningOut(); few != s.fewNumbers {
		if s.fewNumbers = few; few {
			s.alarms.hold(alarmNumbers, fmt.Sprintf("a group is running out of sequence numbers: orders will be refused after %d more packets", s.engine.NumbersLeft()))
		} else {
			s.alarms.clear(alarmNumbers, "every group has enough sequence numbers again")
		}
	}
	if reboots := s.engine.Reboots(); reboots != s.reboots {
		if s.reboots = reboots; reboots >= manyReboots {
			s.alarms.hold(alarmReboots, fmt.Sprintf("the day's reboot counts are running out: it is at %d, a crash uses two, and the last is 255", reboots))
		} else {
			s.alarms.clear(alarmReboots, "the reboot count has begun again")
		}
	}
}

// announceRestart logs what was found in the data folder.
func (s *Server) announceRestart() {
	report := s.engine.Report()
	for _, warning := range report.Warnings {
		s.log.Warn().Msg(warning)
	}
	if report.Records > 0 {
		s.log.Info().Stringer("stored_until", s.engine.Now()).Int("resting_orders", s.engine.Resting()).
			Uint64("replayed_batches", report.Replayed).Uint64("skipped_rows", s.script.SkippedRows).
			Msg("the data folder holds this day: carrying on with its issues and books")
	}
	if report.Crashed {
		s.log.Warn().Bool("tail_in_doubt", report.TailInDoubt).Msg("the last run did not stop cleanly: the feed is reset under a new reboot count")
	}
	if warning := s.engine.Day().ITCHWarning(); warning != "" {
		s.log.Warn().Msg(warning)
	}
	if !s.engine.Multicasting() {
		s.log.Warn().Msg("multicast is off, as the operator left it: use `kehai ctl multicast-on`")
	}
}

// announceAddresses logs where everything is.
func (s *Server) announceAddresses() {
	settings, day := &s.options.Settings, s.engine.Day()
	plan := settings.Network.Plan()
	event := s.log.Info().Stringer("date", day.Date).Stringer("clock", s.clock.start).Int("issues", len(day.Codes())).Str("data", settings.Data)
	if len(s.itch) == 0 {
		group := slices.Concat(day.Feeds.MBOGroups(), day.Feeds.NumberedGroups())[0]
		event.Stringer(fmt.Sprintf("group_%d_a", group), plan.Address(group, feed.LineA)).Stringer(fmt.Sprintf("group_%d_b", group), plan.Address(group, feed.LineB))
	}
	event.Stringer("recovery", s.listeners[config.Recovery].Addr()).Stringer("orders", s.listeners[config.Orders].Addr()).
		Stringer("http", s.listeners[config.HTTP].Addr()).Bool("offload", s.lines.Stats(feed.LineA).Offload).Msg("serving")
	s.announceITCH()
}

// announceHours tells someone who starts outside market hours why nothing happens.
func (s *Server) announceHours() {
	day := s.engine.Day()
	if day.Feeds.OnlyToSTNeT() {
		s.log.Info().Stringer("hours", day.ToSTNeTRules().Hours).Msg("this process runs only ToSTNeT")
		return
	}
	schedule, now := day.Market.Schedule, s.clock.start
	ordersFrom, tradingFrom := s.engine.NextOpening() // a delay or a reboot may have moved it
	var when string
	switch phase := s.engine.Phase(); {
	case phase != 0 && phase != spec.MorningEnded && phase != spec.AfternoonEnded:
		return
	case ordersFrom == spec.Never:
		when = "it opens at " + clockTime(day.Date.At(schedule.MorningOpen)) + " on " + day.NextDate.String()
	case phase == 0:
		when = "it takes orders from " + clockTime(ordersFrom) + " and opens at " + clockTime(tradingFrom) + " on " + day.Date.String()
	default:
		when = "it takes orders again from " + clockTime(ordersFrom) + " and opens at " + clockTime(tradingFrom)
	}
	if s.clock.speed > 1 || s.clock.until <= now {
		return // whoever set the clock knows
	}
	s.log.Warn().Msgf("the market is closed at %s JST: %s. To see it trade now, use --clock 09:00 --flow 1000 and a new --data folder",
		clockTime(now), when)
}

func clockTime(t spec.Time) string { return t.Std().Format("15:04") }

func (s *Server) clockStopped(at spec.Time) {
	if !s.stopped {
		s.stopped = true
		s.log.Info().Stringer("clock", at).Int("resting_orders", s.engine.Resting()).Msg("the clock has stopped, and the servers go on")
		s.outlet.drain()
		s.onStop()
	}
}

func (s *Server) lineChanged(line feed.Line, err error) {
	kind := [...]string{feed.LineA: alarmLineA, feed.LineB: alarmLineB}[line]
	if err != nil {
		s.alarms.hold(kind, fmt.Sprintf("cannot send on a line, so the other line and TCP carry the feed: %v", err))
	} else {
		s.alarms.clear(kind, "the line works again")
	}
}
