package rules

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/kehai/kehai/spec"
)

// Continuous holds the further rules of a market that has no auctions and takes its
// issues and base prices from a primary market. docs/pts.md describes them.
type Continuous struct {
	Name string // as the setting market has it, such as pts-j
	// Night has the Schedule's morning be a day session and its afternoon a night
	// session. Without it the afternoon is the only session, and the morning takes no time.
	Night bool

	// PrimaryTicks are the primary market's tables, on which daily limits are rounded. An issue
	// keeps its table's number there, and Market.Ticks has this market's table under the same number.
	PrimaryTicks map[int]TickTable
	// UnitsOfTen has a cheap issue whose unit is below 10 trade in units of 10.
	UnitsOfTen bool

	// MaxValue caps an order's price times its quantity. MaxLargeValue does for an order that asks for it.
	MaxValue      spec.Price
	MaxLargeValue spec.Price

	// A trade settles so many business days after the day on which its session began.
	SettlementDays      int
	NightSettlementDays int
}

// Session is the hours of continuous trading, since the midnight that begins the trading day.
type Session struct{ Open, Close time.Duration }

// OneSession returns the schedule of a continuous market that has no night session.
func OneSession(day Session) Schedule { return TwoSessions(Session{day.Open, day.Open}, day) }

// TwoSessions returns the schedule of a continuous market that has a night session.
func TwoSessions(day, night Session) Schedule {
	return Schedule{
		MorningAcceptance: day.Open, MorningOpen: day.Open, MorningClose: day.Close,
		AfternoonAcceptance: night.Open, AfternoonOpen: night.Open, PreClosing: night.Close, AfternoonClose: night.Close,
	}
}

// Sessions returns the hours of a continuous market. night is zero if it has none.
func (m *Market) Sessions() (day, night Session) {
	s := m.Schedule
	if m.Continuous == nil || !m.Continuous.Night {
		return Session{s.AfternoonOpen, s.AfternoonClose}, Session{}
	}
	return Session{s.MorningOpen, s.MorningClose}, Session{s.AfternoonOpen, s.AfternoonClose}
}

const (
	ten = 10
	// Under UnitsOfTen, an issue is cheap below this base price, or this widened lower limit.
	cheapBase       = 6_000 * spec.Yen
	cheapLowerLimit = 5_000 * spec.Yen
)

// Adopt returns an issue of the primary market as this market trades it: in units of 10
// if that rule applies, and with daily limits even if it is a new listing. It may be
// called again after a change of base price. On a primary market it changes nothing.
func (m *Market) Adopt(issue Issue) Issue {
	if m.Continuous == nil {
		return issue
	}
	if issue.PrimaryUnit != 0 && issue.Unit == ten {
		issue.Unit = issue.PrimaryUnit
	}
	issue.PrimaryUnit, issue.NewListing = 0, false
	lower, _ := m.Limits(issue)
	cheap := issue.BasePrice < cheapBase || issue.WideLower && lower < cheapLowerLimit
	if m.Continuous.UnitsOfTen && cheap && issue.BasePrice > 0 && 0 < issue.Unit && issue.Unit < ten {
		issue.PrimaryUnit, issue.Unit = issue.Unit, ten
	}
	return issue
}

// primaryTicks returns the table on which an issue's base price and limits lie.
func (m *Market) primaryTicks(table int) TickTable {
	if m.Continuous != nil && len(m.Continuous.PrimaryTicks[table]) > 0 {
		return m.Continuous.PrimaryTicks[table]
	}
	return m.Ticks[table]
}

// NightBase returns the base price of the night session that begins on date. final is the primary market's
// last price or quote of that day. It is adjusted if the issue goes ex by next, the business day after.
func (m *Market) NightBase(issue Issue, final spec.Price, date, next spec.Date) spec.Price {
	if issue.BasePrice = final; date < issue.ExDate && issue.ExDate <= next {
		m.goEx(&issue, issue)
	}
	return issue.BasePrice
}

// followPrimary is NextDay on a continuous market, whose own trades leave nothing to the next day.
func (m *Market) followPrimary(today Issue, closing Closing, date spec.Date, staged *Issue) Issue {
	next := today
	if staged != nil {
		next = *staged
	} else if next.BasePrice, next.ShortRestricted = 0, false; next.ExRights <= lastExRights {
		next.ExRights = 0
	}
	chosen := next.BasePrice
	if next.BasePrice = today.BasePrice; closing.Date < next.ExDate && next.ExDate <= date {
		m.goEx(&next, today)
	}
	if next.BasePrice = cmp.Or(closing.NightBase, next.BasePrice); m.CheckIssue(next) != nil {
		next.BasePrice = today.BasePrice
	}
	next.BasePrice = cmp.Or(chosen, next.BasePrice)
	return m.Adopt(next)
}

const maxSettlementDays = 30

func (m *Market) checkContinuous() error {
	c := m.Continuous
	for _, number := range slices.Sorted(maps.Keys(c.PrimaryTicks)) {
		if err := c.PrimaryTicks[number].check(); err != nil {
			return fmt.Errorf("the primary market's tick table %d: %w", number, err)
		}
	}
	return cmp.Or(
		within("MaxValue", c.MaxValue, spec.Yen, MaxPrice),
		within("MaxLargeValue", c.MaxLargeValue, c.MaxValue, MaxPrice),
		within("SettlementDays", c.SettlementDays, 0, maxSettlementDays),
		within("NightSettlementDays", c.NightSettlementDays, 0, maxSettlementDays),
		m.Schedule.Check(),
		m.checkSessions())
}

func (m *Market) checkSessions() error {
	first, night := m.Sessions()
	want := OneSession(first)
	if m.Continuous.Night {
		want = TwoSessions(first, night)
	}
	switch {
	case m.Schedule != want:
		return errors.New("schedule: a continuous market accepts orders exactly while it trades: use OneSession or TwoSessions")
	case first.Open == first.Close, m.Continuous.Night && (first.Close == night.Open || night.Open == night.Close):
		return errors.New("schedule: each session, and the break between two, must take some time")
	case first.Open >= day || m.Schedule.AfternoonClose-first.Open >= day:
		return errors.New("schedule: trading must begin before 24h, and end before it begins on the next day")
	}
	return nil
}
