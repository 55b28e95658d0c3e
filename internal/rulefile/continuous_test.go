package rulefile

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

const ptsExample = "../../examples/rules/pts-j-2017.toml"

// readPTS lays a file over a market and its usual feed hours.
func readPTS(market *rules.Market, text string) (exchange.FeedHours, error) {
	hours := exchange.PTSHours(market)
	err := apply([]byte(text), market, &hours)
	return hours, err
}

func TestTheExampleIsThePTSOf2017(t *testing.T) {
	text, err := os.ReadFile(ptsExample)
	require.NoError(t, err)
	market := rules.PTSJ()
	hours, err := readPTS(market, string(text))
	require.NoError(t, err)
	assert.Equal(t, rules.PTSJ().In2017(), market)
	assert.Equal(t, exchange.PTSHours(market), hours)
}

func TestTimesPastMidnightHaveTwoSpellings(t *testing.T) {
	want := rules.PTSJ()
	want.Schedule = rules.TwoSessions(rules.Session{Open: 9 * time.Hour, Close: 16*time.Hour + 30*time.Minute}, rules.Session{Open: 17 * time.Hour, Close: 26 * time.Hour})
	for _, text := range []string{"night_close = '02:00'\n[feed]\nend = '03:00'", "night_close = '26:00'\n[feed]\nend = '27:00'"} {
		market := rules.PTSJ()
		hours, err := readPTS(market, "version = 1\n[schedule]\nday_open = '09:00'\n"+text)
		require.NoError(t, err)
		assert.Equal(t, want, market)
		assert.Equal(t, [...]time.Duration{7*time.Hour + 50*time.Minute, 27 * time.Hour}, [...]time.Duration{hours.Start, hours.End})
	}
}

func TestPTSTicksLeaveTheLimitsOnTSEs(t *testing.T) {
	market, want := rules.PTSX(), rules.PTSX()
	_, err := readPTS(market, ticks("above = 0, tick = 0.5")+"\n[market]\nmax_value = 5_000_000\nmax_order_percent = 2\nsettlement_days = 1")
	require.NoError(t, err)
	want.Ticks[1], want.MaxOrderPercent = rules.TickTable{{UpTo: rules.MaxPrice, Tick: spec.Yen / 2}}, 2
	want.Continuous.MaxValue, want.Continuous.SettlementDays = 5_000_000*spec.Yen, 1
	assert.Equal(t, want, market)
}

const leftOutOfPTS = ": change one of them; a time that the file leaves out is the PTS's"

var ptsMistakes = map[string]string{
	"[schedule]\nmorning_open = '09:00'": `3: schedule: "morning_open" is not a key here: use day_open, day_close, night_open, night_close`,
	"[schedule]\nday_close = '17:00'":    "3: schedule.night_open (17:00) must come after schedule.day_close (17:00)" + leftOutOfPTS,
	"[schedule]\nnight_close = '16:45'":  "3: schedule.night_close (16:45) must come after schedule.night_open (17:00)" + leftOutOfPTS,
	"[schedule]\nnight_close = '07:00'":  "2: feed.end (07:10 next day) must come before the next day's feed.maintenance (07:00): change one of them",
	"[schedule]\nday_open = '24:00'":     "3: schedule.day_open (00:00 next day) must come before midnight: a trading day is named for the date on which it begins",
	"[feed]\nend = '05:00'":              "3: feed.end (05:00 next day) must come after schedule.night_close (06:00 next day)" + leftOutOfPTS,
	"[market]\nmax_large_value = 5":      "3: market: max_large_value is 5: it must be from 100000000 to 9999999999.9999",
	"[market]\nsettlement_days = 31":     "3: market: settlement_days is 31: it must be from 0 to 30",
	"[market]\nquote_renewal = '1m'": `3: market: "quote_renewal" is not a key here: use resume_delay, news_halt, max_order_percent, ` +
		"alarm_order_percent, short_trigger_percent, widen_factor, max_value, max_large_value, settlement_days, night_settlement_days",
}

func TestPTSMistakesNameTheLine(t *testing.T) {
	for text, want := range ptsMistakes {
		_, err := readPTS(rules.PTSJ(), "version = 1\n"+text)
		assert.EqualError(t, err, want, text)
	}
	_, err := readPTS(rules.PTSU(), "version = 1\n[schedule]\nnight_open = '17:00'")
	assert.EqualError(t, err, `3: schedule: "night_open" is not a key here: use day_open, day_close`)
}

func FuzzApplyToPTS(f *testing.F) {
	for text := range ptsMistakes {
		f.Add("version = 1\n" + text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, market := range []*rules.Market{rules.PTSJ(), rules.PTSX()} {
			if hours, err := readPTS(market, text); err == nil {
				require.NoError(t, market.Check())
				require.Greater(t, hours.End, market.Schedule.AfternoonClose)
			} else {
				require.Regexp(t, `^[1-9]\d*: `, err.Error())
				require.NotRegexp(t, `^\d+: market: (tick|price|schedule:) `, err.Error(), "only the market's own check found it")
			}
		}
	})
}
