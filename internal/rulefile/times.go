package rulefile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

// noPreClosing stands in until the close is known.
const noPreClosing time.Duration = -1

const midnight = 24 * time.Hour

// moment is one of the day's times.
type moment struct {
	section *node
	key     string
	at      *time.Duration
	apart   bool // it may not be the same as the one before
}

func (m moment) String() string {
	clock := strings.TrimSuffix(strings.TrimSuffix(spec.Date(0).At(*m.at).String(), ".000000"), ":00")
	if *m.at >= midnight {
		clock += " next day"
	}
	return m.section.key + "." + m.key + " (" + clock + ")"
}

func readTimes(root *node, market *rules.Market, h *exchange.FeedHours) error {
	if market.Continuous != nil {
		return readSessions(root, market, h)
	}
	s := &market.Schedule
	schedule, feed := root.section("schedule"), root.section("feed")
	allDayAfter, backupAfter := h.AllDay-s.AfternoonClose, h.Backup-s.AfternoonClose
	day := []moment{
		{feed, "maintenance", &h.Maintenance, false},
		{feed, "start", &h.Start, false},
		{feed, "issues", &h.Issues, false},
		{feed, "base_prices", &h.BasePrices, false},
		{schedule, "morning_acceptance", &s.MorningAcceptance, true},
		{schedule, "morning_open", &s.MorningOpen, false},
		{schedule, "morning_close", &s.MorningClose, false},
		{schedule, "afternoon_acceptance", &s.AfternoonAcceptance, false},
		{schedule, "afternoon_open", &s.AfternoonOpen, false},
		{schedule, "pre_closing", &s.PreClosing, false},
		{schedule, "afternoon_close", &s.AfternoonClose, false},
		{feed, "all_day_after_close", &h.AllDay, true},
		{feed, "backup_after_close", &h.Backup, false},
		{feed, "next_issues", &h.NextIssues, false},
		{feed, "next_base_prices", &h.NextBasePrices, false},
		{feed, "end", &h.End, true},
	}
	fields := map[*node][]field{}
	for _, m := range day {
		f := into(m.key, m.at, timeofday.Parse)
		switch m.at {
		case &s.PreClosing:
			f = into(m.key, m.at, parsePreClosing)
		case &h.AllDay:
			f = into(m.key, &allDayAfter, parseDuration)
		case &h.Backup:
			f = into(m.key, &backupAfter, parseDuration)
		}
		fields[m.section] = append(fields[m.section], f)
	}
	if err := cmp.Or(readFields(schedule, "schedule", fields[schedule]...), readFields(feed, "feed", fields[feed]...)); err != nil {
		return err
	}
	h.AllDay, h.Backup = s.AfternoonClose+allDayAfter, s.AfternoonClose+backupAfter
	if s.PreClosing == noPreClosing {
		s.PreClosing = s.AfternoonClose
		day = slices.DeleteFunc(day, func(m moment) bool { return m.at == &s.PreClosing })
	}
	if h.End >= midnight {
		return feed.section("end").errorf("%v must come before midnight: only the PTS's day may pass it", day[len(day)-1])
	}
	return checkOrder(day, schedule.section("afternoon_close"), "TSE's")
}

func parsePreClosing(text string) (time.Duration, error) {
	if strings.EqualFold(text, "none") {
		return noPreClosing, nil
	}
	at, err := timeofday.Parse(text)
	if err != nil {
		return 0, fmt.Errorf(`%w, or "none"`, err)
	}
	return at, nil
}

// checkOrder blames a line that the file has. If it states neither time, the close has moved one of them.
func checkOrder(day []moment, closing *node, whose string) error {
	for i, m := range day[1:] {
		before := day[i]
		if *m.at < *before.at || *m.at == *before.at && m.apart {
			blamed := cmp.Or(m.section.get(m.key), before.section.get(before.key), closing)
			return blamed.errorf("%v must come after %v: change one of them; a time that the file leaves out is %s", m, before, whose)
		}
	}
	return nil
}
