package rules_test

import (
	"encoding/json"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/spec"
)

const (
	yen   = spec.Yen
	tenth = yen / 10
)

// The limits that were published for 2025-05-02.
func TestLimits(t *testing.T) {
	for code, c := range map[string]struct {
		table              int
		base, lower, upper spec.Price
	}{
		"153A": {1, 999 * yen, 849 * yen, 1_149 * yen},
		"4920": {1, 1_000 * yen, 700 * yen, 1_300 * yen},
		"1381": {1, 2_954 * yen, 2_454 * yen, 3_455 * yen},
		"1332": {3, 8_634 * tenth, 7_134 * tenth, 10_135 * tenth},
		"2875": {3, 9_231 * yen, 7_731 * yen, 10_735 * yen},
		"8918": {1, 7 * yen, 1 * yen, 37 * yen},
	} {
		lower, upper := rules.TSE().Limits(rules.Issue{BasePrice: c.base, TickTable: c.table})
		assert.Equal(t, []spec.Price{c.lower, c.upper}, []spec.Price{lower, upper}, code)
	}
}

func TestIntervalIncludesTheLowerBound(t *testing.T) {
	for reference, want := range map[spec.Price]spec.Price{1: 5, 199: 5, 200: 8, 999: 15, 1_000: 30, 90_000_000: 1_000_000} {
		assert.Equal(t, want*yen, rules.TSE().Interval(reference*yen))
	}
}

func TestTicksIncludeTheUpperBound(t *testing.T) {
	table := rules.TSE().Ticks[3]
	for price, want := range map[spec.Price][3]spec.Price{
		0:                {tenth, 0, tenth},
		9_999 * tenth:    {tenth, 9_999 * tenth, 9_999 * tenth},
		1_000 * yen:      {tenth, 1_000 * yen, 1_000 * yen},
		1_000*yen + 1:    {5 * tenth, 1_000 * yen, 10_005 * tenth},
		10_004 * yen:     {5 * yen, 10_000 * yen, 10_005 * yen},
		99_999_999 * yen: {10_000 * yen, 99_990_000 * yen, 100_000_000 * yen},
	} {
		assert.Equal(t, want, [3]spec.Price{table.Tick(price), table.RoundDown(price), table.RoundUp(price)}, price)
		assert.Equal(t, want[1] == want[2], table.OnGrid(price), price)
	}
	assert.False(t, table.OnGrid(spec.Market))
}

func TestPhaseAt(t *testing.T) {
	schedule, before := rules.TSE().Schedule, spec.Phase(0)
	for _, clock := range []string{"08:00", "09:00", "11:30", "12:05", "12:30", "15:25", "15:30"} {
		start, err := timeofday.Parse(clock)
		require.NoError(t, err)
		next, at := schedule.Next(before)
		assert.Equal(t, start, at)
		assert.Equal(t, []spec.Phase{before, next}, []spec.Phase{schedule.PhaseAt(start - 1), schedule.PhaseAt(start)})
		before = next
	}
	assert.Equal(t, spec.AfternoonEnded, before)
}

func TestSurvivesJSON(t *testing.T) {
	type day struct {
		Market *rules.Market
		Issues []rules.Issue
	}
	want := day{rules.TSE(), []rules.Issue{{}, {Code: spec.MustIssueCode("130A"), Name: "㈱髙", BasePrice: yen}}}
	text, err := json.Marshal(want)
	require.NoError(t, err)
	assert.Contains(t, string(text), `"Code":"130A"`)
	var got day
	require.NoError(t, json.Unmarshal(text, &got))
	assert.Equal(t, want, got)
}

func TestCheck(t *testing.T) {
	require.NoError(t, rules.TSE().Check())
	for _, c := range []struct {
		spoil func(*rules.Market)
		want  string
	}{
		{func(m *rules.Market) { m.Ticks[1][1].UpTo = yen }, "tick table 1: row 2 must end above 3000"},
		{func(m *rules.Market) { m.Ticks[3][0].Tick = 0 }, "tick table 3: row 1 needs a tick above 0 and up to 9999999999.9999"},
		{func(m *rules.Market) { m.Ticks[1][1].Tick = 7 * yen }, "tick table 1: row 2 must start and end on a multiple of its tick, 7"},
		{func(m *rules.Market) { m.Ticks[4] = m.Ticks[4][:2] }, "tick table 4: the last row must go up to 9999999999.9999"},
		{func(m *rules.Market) { m.Bands[2].From = yen }, "price bands: row 3 must start above the row before it"},
		{func(m *rules.Market) { m.Bands[0].Limit = 0 }, "price bands: row 1 needs a limit and an interval above 0 and up to 9999999999.9999"},
		{func(m *rules.Market) { m.QuoteRenewal = 0 }, "QuoteRenewal is 0s: it must be from 1s to 24h0m0s"},
		{func(m *rules.Market) { m.MaxOrderPercent = 0 }, "MaxOrderPercent is 0: it must be from 1 to 100"},
		{func(m *rules.Market) { m.Schedule.MorningOpen = time.Hour }, "schedule: morning-trading starts at 1h0m0s: it must be from 8h0m0s and before 24h"},
	} {
		market := rules.TSE()
		c.spoil(market)
		assert.EqualError(t, market.Check(), c.want)
	}
}

func TestCheckIssue(t *testing.T) {
	good := rules.Issue{Code: spec.MustIssueCode("25935"), BasePrice: 10_005 * tenth, TickTable: 1, Unit: 100}
	require.NoError(t, rules.TSE().CheckIssue(good))
	for _, c := range []struct {
		spoil func(*rules.Issue)
		want  string
	}{
		{func(i *rules.Issue) { i.Code = spec.IssueCode{} }, `issue code "" must have 1 to 12 letters and digits`},
		{func(i *rules.Issue) { i.Code[0] = 'a' }, `issue code "a5935" must be in capitals and filled with spaces: use spec.ParseIssueCode`},
		{func(i *rules.Issue) { i.TickTable = 2 }, "issue 25935: there is no tick table 2: use one of [1 3 4]"},
		{func(i *rules.Issue) { i.BasePrice = 0 }, "issue 25935: base price 0 must be at least 1 yen"},
		{func(i *rules.Issue) { i.Unit = 0 }, "issue 25935: unit 0 must be from 1 to 2147483647 shares"},
		{func(i *rules.Issue) { i.ListedShares = -1 }, "issue 25935: listed shares -1 must be positive, or 0 if unknown"},
		{
			func(i *rules.Issue) { i.BasePrice = math.MaxInt64 },
			"issue 25935: base price 922337203685477.5807 is too high: its upper limit must not pass 9999999999.9999",
		},
	} {
		issue := good
		c.spoil(&issue)
		assert.EqualError(t, rules.TSE().CheckIssue(issue), c.want)
	}
}
