package rules

import (
	"time"

	"github.com/kehai/kehai/spec"
)

// PTSJ returns today's rules of Japannext's J-Market, which has a night session. The caller owns the result.
func PTSJ() *Market {
	const yen = spec.Yen
	m := pts("pts-j", func(int) TickTable {
		return TickTable{
			{3_000 * yen, yen / 10},
			{5_000 * yen, yen / 2},
			{30_000 * yen, yen},
			{50_000 * yen, 5 * yen},
			{300_000 * yen, 10 * yen},
			{500_000 * yen, 50 * yen},
			{MaxPrice, 100 * yen},
		}
	})
	day, _ := m.Sessions()
	m.Schedule = TwoSessions(day, Session{17 * time.Hour, 30 * time.Hour})
	m.Continuous.Night, m.Continuous.UnitsOfTen = true, true
	return m
}

// PTSX is PTSJ for the X-Market, whose two tick tables are TSE's ordinary one and its fine one.
func PTSX() *Market {
	const ordinary, fine = 1, 3
	return pts("pts-x", func(primary int) TickTable {
		if primary == fine {
			return TSE().Ticks[fine]
		}
		return TSE().Ticks[ordinary]
	})
}

// PTSU is PTSJ for the U-Market, whose tick doubles as the price does.
func PTSU() *Market {
	const yen = spec.Yen
	return pts("pts-u", func(int) (table TickTable) {
		tick := yen / 10
		for upTo := 400 * yen; upTo <= 51_200*yen; upTo, tick = 2*upTo, 2*tick {
			table = append(table, TickRow{upTo, tick})
		}
		return append(table, TickRow{MaxPrice, tick})
	})
}

// pts returns what the three markets share. ticks gives the table for issues that have that one on TSE.
func pts(name string, ticks func(primary int) TickTable) *Market {
	m := TSE()
	m.Continuous = &Continuous{
		Name: name, PrimaryTicks: m.Ticks,
		MaxValue: 100_000_000 * spec.Yen, MaxLargeValue: 2_500_000_000 * spec.Yen,
		SettlementDays: 2, NightSettlementDays: 3,
	}
	m.Ticks = map[int]TickTable{}
	for number := range m.Continuous.PrimaryTicks {
		m.Ticks[number] = ticks(number)
	}
	m.Schedule = OneSession(Session{ptsOpen, 16*time.Hour + 30*time.Minute})
	m.MaxOrderPercent = 5
	return m
}

const ptsOpen = 8*time.Hour + 20*time.Minute

// In2017 gives a PTS the hours and settlement of August 2017, and returns it. It leaves TSE as it is.
func (m *Market) In2017() *Market {
	c, day := m.Continuous, Session{ptsOpen, 16 * time.Hour}
	if c == nil {
		return m
	}
	if m.Schedule = OneSession(day); c.Night {
		m.Schedule = TwoSessions(day, Session{16*time.Hour + 30*time.Minute, 23*time.Hour + 59*time.Minute})
	}
	c.SettlementDays, c.NightSettlementDays = 3, 4
	return m
}
