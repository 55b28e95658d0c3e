package rules_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

func TestPTSTicks(t *testing.T) {
	j, x, u := rules.PTSJ().Ticks, rules.PTSX().Ticks, rules.PTSU().Ticks
	from := spec.Price(1)
	for _, row := range [][4]spec.Price{ // up to so many yen, then in tenths J, X's fine table and its other
		{1_000, 1, 1, 10}, {3_000, 1, 5, 10}, {5_000, 5, 10, 50}, {10_000, 10, 10, 100}, {30_000, 10, 50, 100}, {50_000, 50, 100, 500},
		{100_000, 100, 100, 1e3}, {300_000, 100, 500, 1e3}, {500_000, 500, 1e3, 5e3}, {1e6, 1e3, 1e3, 1e4}, {3e6, 1e3, 5e3, 1e4},
		{5e6, 1e3, 1e4, 5e4}, {1e7, 1e3, 1e4, 1e5}, {3e7, 1e3, 5e4, 1e5}, {5e7, 1e3, 1e5, 5e5}, {1e9, 1e3, 1e5, 1e6},
	} {
		for _, price := range []spec.Price{from, row[0] * yen} {
			assert.Equal(t, []spec.Price{row[1] * tenth, row[1] * tenth, row[2] * tenth, row[3] * tenth, row[3] * tenth},
				[]spec.Price{j[1].Tick(price), j[3].Tick(price), x[3].Tick(price), x[1].Tick(price), x[4].Tick(price)}, price)
		}
		from = row[0]*yen + 1
	}
	for upTo, tick := range map[spec.Price]spec.Price{400: 1, 800: 2, 1_600: 4, 3_200: 8, 6_400: 16, 12_800: 32, 25_600: 64, 51_200: 128} {
		assert.Equal(t, []spec.Price{tick * tenth, 2 * tick * tenth}, []spec.Price{u[1].Tick(upTo * yen), u[3].Tick(upTo*yen + 1)})
	}
	assert.Equal(t, 256*tenth, u[1].Tick(rules.MaxPrice))
	assert.False(t, u[1].OnGrid(1_001*yen))
}

func TestPTSHoursAndSettlement(t *testing.T) {
	const hour, minute = time.Hour, time.Minute
	day, day2017 := rules.Session{Open: 8*hour + 20*minute, Close: 16*hour + 30*minute}, rules.Session{Open: 8*hour + 20*minute, Close: 16 * hour}
	for _, c := range []struct {
		market     *rules.Market
		day, night rules.Session
		lag        int
	}{
		{rules.PTSJ(), day, rules.Session{Open: 17 * hour, Close: 30 * hour}, 2},
		{rules.PTSJ().In2017(), day2017, rules.Session{Open: 16*hour + 30*minute, Close: 24*hour - minute}, 3},
		{rules.PTSX(), day, rules.Session{}, 2},
		{rules.PTSU().In2017(), day2017, rules.Session{}, 3},
	} {
		require.NoError(t, c.market.Check())
		day, night := c.market.Sessions()
		assert.Equal(t, []rules.Session{c.day, c.night}, []rules.Session{day, night})
		assert.Equal(t, []int{c.lag, c.lag + 1}, []int{c.market.Continuous.SettlementDays, c.market.Continuous.NightSettlementDays})

		text, err := json.Marshal(c.market)
		require.NoError(t, err)
		var back rules.Market
		require.NoError(t, json.Unmarshal(text, &back))
		assert.Equal(t, c.market, &back)
	}
	text, err := json.Marshal(rules.TSE().In2017())
	require.NoError(t, err)
	assert.NotContains(t, string(text), "Continuous")
}

func TestCheckRefusesSessions(t *testing.T) {
	for want, spoil := range map[string]func(*rules.Market){
		"accepts orders exactly while it trades": func(m *rules.Market) { m.Schedule.MorningAcceptance = time.Hour },
		"must take some time":                    func(m *rules.Market) { m.Schedule.MorningClose = m.Schedule.AfternoonOpen },
		"end before it begins on the next day":   func(m *rules.Market) { m.Schedule.PreClosing, m.Schedule.AfternoonClose = 33*time.Hour, 33*time.Hour },
		"and before 24h":                         func(m *rules.Market) { m.Continuous = nil },
		"the primary market's tick table 3":      func(m *rules.Market) { m.Continuous.PrimaryTicks[3][0].Tick = 0 },
	} {
		market := rules.PTSJ()
		spoil(market)
		assert.ErrorContains(t, market.Check(), want)
	}
}

func TestUnitsOfTen(t *testing.T) {
	j := rules.PTSJ()
	for issue, want := range map[rules.Issue]int64{
		{BasePrice: 5_999 * yen, Unit: 1}:                   10,
		{BasePrice: 6_000 * yen, Unit: 1}:                   1,
		{BasePrice: 500 * yen, Unit: 100}:                   100,
		{BasePrice: 10_000 * yen, Unit: 1, WideLower: true}: 10,
		{BasePrice: 21_000 * yen, Unit: 1, WideLower: true}: 10,
		{BasePrice: 25_000 * yen, Unit: 1, WideLower: true}: 1,
		{BasePrice: 6_000 * yen, Unit: 10, PrimaryUnit: 1}:  1,
		{BasePrice: 5_000 * yen, Unit: 100, PrimaryUnit: 1}: 100,
	} {
		adopted := j.Adopt(issue)
		assert.Equal(t, want, adopted.Unit, "%+v", issue)
		assert.Equal(t, adopted, j.Adopt(adopted))
	}
	cheap := rules.Issue{BasePrice: 500 * yen, Unit: 1}
	assert.Equal(t, cheap, rules.PTSX().Adopt(cheap))
}

func TestThePTSFollowsThePrimaryMarket(t *testing.T) {
	const today, next spec.Date = 20032, 20033
	j := rules.PTSJ()
	issue := rules.Issue{Code: spec.MustIssueCode("130A"), BasePrice: 7_000 * yen, TickTable: 1, Unit: 1, ShortRestricted: true}
	closing := rules.Closing{Date: today, Close: 6_000 * yen, Low: 6_000 * yen, High: 6_000 * yen, ShortTrigger: 6_300 * yen}
	want := issue
	want.ShortRestricted = false
	assert.Equal(t, want, j.NextDay(issue, closing, next, nil), "its own trades leave nothing behind")

	staged := issue
	staged.BasePrice = 5_000 * yen
	assert.Equal(t, j.Adopt(staged), j.NextDay(issue, closing, next, &staged))

	assert.Equal(t, 7_010*yen, j.NightBase(issue, 7_010*yen, today, next))
	issue.ExDate, issue.Dividend, issue.SplitFrom, issue.SplitTo = next, 4*yen, 1, 2
	closing.NightBase = j.NightBase(issue, 7_010*yen, today, next)
	assert.Equal(t, 3_505*yen, closing.NightBase, "3,503 on TSE's tick")
	tomorrow := j.NextDay(issue, closing, next, nil)
	assert.Equal(t, []int64{int64(3_505 * yen), 10}, []int64{int64(tomorrow.BasePrice), tomorrow.Unit})
}
