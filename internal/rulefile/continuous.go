package rulefile

import (
	"cmp"
	"time"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/timeofday"
)

// readSessions is readTimes for a continuous market. The feed's hours move with the first open and the last close.
func readSessions(root *node, market *rules.Market, h *exchange.FeedHours) error {
	schedule, feed := root.section("schedule"), root.section("feed")
	day, night := market.Sessions()
	opened, closed := day.Open, market.Schedule.AfternoonClose
	trading := []moment{{schedule, "day_open", &day.Open, true}, {schedule, "day_close", &day.Close, true}}
	if market.Continuous.Night {
		trading = append(trading, moment{schedule, "night_open", &night.Open, true}, moment{schedule, "night_close", &night.Close, true})
	}
	if err := readMoments(schedule, trading); err != nil {
		return err
	}
	for _, m := range trading[1:] {
		nextMorning(m.at, day.Open)
	}
	if market.Schedule = rules.OneSession(day); market.Continuous.Night {
		market.Schedule = rules.TwoSessions(day, night)
	}
	for _, at := range []*time.Duration{&h.Maintenance, &h.Start, &h.Issues, &h.BasePrices} {
		*at = max(0, *at+day.Open-opened)
	}
	for _, at := range []*time.Duration{&h.AllDay, &h.Backup, &h.NextIssues, &h.NextBasePrices, &h.End} {
		*at += market.Schedule.AfternoonClose - closed
	}
	maintenance, start, end := moment{feed, "maintenance", &h.Maintenance, false}, moment{feed, "start", &h.Start, false}, moment{feed, "end", &h.End, true}
	if err := readMoments(feed, []moment{maintenance, start, end}); err != nil {
		return err
	}
	nextMorning(&h.End, day.Open)
	for _, at := range []*time.Duration{&h.Issues, &h.BasePrices} { // nothing is left outside the feed's day
		*at = min(max(*at, h.Start), day.Open)
	}
	for _, at := range []*time.Duration{&h.AllDay, &h.Backup, &h.NextIssues, &h.NextBasePrices} {
		*at = min(*at, h.End)
	}
	blamed := cmp.Or(feed.get("end"), feed.get("maintenance"), schedule)
	switch {
	case day.Open >= midnight:
		return schedule.section("day_open").errorf("%v must come before midnight: a trading day is named for the date on which it begins", trading[0])
	case h.End-h.Maintenance >= midnight:
		return blamed.errorf("%v must come before the next day's %v: change one of them", end, maintenance)
	}
	return checkOrder(append(append([]moment{maintenance, start}, trading...), end), schedule, "the PTS's")
}

// nextMorning takes a time of day before the market opens to be of the day after.
func nextMorning(at *time.Duration, open time.Duration) {
	if *at < open {
		*at += midnight
	}
}

func readMoments(section *node, moments []moment) error {
	var fields []field
	for _, m := range moments {
		fields = append(fields, into(m.key, m.at, timeofday.Parse))
	}
	return readFields(section, section.key, fields...)
}

func continuousFigures(c *rules.Continuous) []field {
	fields := []field{
		into("max_value", &c.MaxValue, parseYen),
		into("max_large_value", &c.MaxLargeValue, parseYen),
		into("settlement_days", &c.SettlementDays, parseCount[int]),
	}
	if c.Night {
		fields = append(fields, into("night_settlement_days", &c.NightSettlementDays, parseCount[int]))
	}
	return fields
}
