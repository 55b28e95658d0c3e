package rulefile

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

func tse() exchange.Day { return exchange.NewDay(20032, nil) }

func read(text string) (exchange.Day, error) {
	day := tse()
	err := apply([]byte(text), day.Market, &day.Hours)
	return day, err
}

func TestDefaultFileStatesAllOfTSEsRules(t *testing.T) {
	market, hours := &rules.Market{Ticks: map[int]rules.TickTable{}}, exchange.FeedHours{}
	require.NoError(t, apply([]byte(Default), market, &hours))
	assert.Equal(t, rules.TSE(), market)
	assert.Equal(t, tse().Hours, hours)

	// A field that is zero for TSE would pass the above unstated.
	manual, err := os.ReadFile("../../docs/rule-files.md")
	require.NoError(t, err)
	for _, kind := range []reflect.Type{reflect.TypeFor[rules.Market](), reflect.TypeFor[rules.Schedule](), reflect.TypeFor[exchange.FeedHours]()} {
		for field := range kind.Fields() {
			if field.Name == "Continuous" {
				continue // the setting market decides it
			}
			assert.Regexp(t, `(?m)^\[?`+snakeCase(field.Name)+`(_after_close)?( =|\])`, Default, "state %s in tse.toml, and read it", field.Name)
			assert.Regexp(t, "`\\[?"+snakeCase(field.Name), string(manual))
		}
	}
}

func TestTheOlderScheduleMovesWhatFollowsTheClose(t *testing.T) {
	day, want := tse(), tse()
	require.NoError(t, Apply("../../examples/rules/tse-before-2024-11-05.toml", &day))
	want.Market.Schedule.PreClosing, want.Market.Schedule.AfternoonClose = 15*time.Hour, 15*time.Hour
	want.Hours.AllDay, want.Hours.Backup = 15*time.Hour+10*time.Minute, 15*time.Hour+15*time.Minute
	delete(want.Market.Ticks, 4)
	assert.Equal(t, want, day)
}

func TestEverySpellingOfTOMLMeansTheSame(t *testing.T) {
	want := tse()
	want.Market.Ticks[7] = rules.TickTable{{UpTo: 1000 * spec.Yen, Tick: spec.Yen / 1000}, {UpTo: rules.MaxPrice, Tick: 5 * spec.Yen}}
	want.Market.Schedule.MorningOpen = 9*time.Hour + 30*time.Minute
	for _, text := range []string{
		"version = 1\n[schedule]\nmorning_open = '09:30'\n[ticks]\n7 = [{above = 0, up_to = 1_000, tick = 0.001}, {above = 1000, tick = 5}]",
		"version = 1\r\nschedule.morning_open = 09:30:00\r\n[[ticks.07]]\r\nabove = 0\r\nup_to = '1000'\r\ntick = 0.0010\r\n[[ticks.07]]\r\ntick = 5.0\r\nabove = 1000\r\n",
	} {
		wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		require.NoError(t, err)
		for _, saved := range []string{text, "\ufeff" + text, wide} {
			day, path := tse(), filepath.Join(t.TempDir(), "rules.toml")
			require.NoError(t, os.WriteFile(path, []byte(saved), 0o600))
			require.NoError(t, Apply(path, &day))
			assert.Equal(t, want, day)
		}
	}
}

func ticks(rows ...string) string {
	return "version = 1\n[ticks]\n1 = [\n{" + strings.Join(rows, "},\n{") + "}]"
}

const leftOut = ": change one of them; a time that the file leaves out is TSE's"

var mistakes = map[string]string{
	"":                        "1: a rule file begins with version = 1: add that above the first [section], or check the path",
	"version = 2":             `1: version "2" is not known to this release, which reads version 1`,
	"version = 1\n[tick]":     `2: the top of the file: "tick" is not a key here: use version, schedule, feed, market, prices, ticks`,
	"version = 1\nprices = 3": "2: prices: write a table, with the keys bands",

	ticks("above = 0, up_to = 100, tick = 1", "above = 200, tick = 5"):  "5: tick table 1, row 2: there is a hole from 100 to 200: write above = 100, or add a row before it",
	ticks("above = 1, tick = 1"):                                        "4: tick table 1, row 1: there is a hole from 0 to 1: write above = 0, or add a row before it",
	ticks("above = 0, up_to = 100, tick = 1"):                           "4: tick table 1, row 1: there is a hole from 100 up: leave up_to out of the last row",
	ticks("above = 0, up_to = 100, tick = 1", "above = 50, tick = 5"):   "5: tick table 1, row 2: it starts at 50 and overlaps row 1, which ends at 100: make the two meet",
	ticks("above = 0, tick = 1", "above = 50, tick = 5"):                "4: tick table 1, row 1: it has no end, and so overlaps row 2: give it up_to",
	ticks("above = 0, up_to = 0, tick = 1", "above = 0, tick = 5"):      "4: tick table 1, row 1: it ends at 0, which must be more than its start, 0",
	ticks("above = 0, up_to = 100, tick = 3", "above = 100, tick = 5"):  "4: tick table 1, row 1: the tick, 3, does not divide the bound 100: change one of them",
	ticks("above = 0, up_to = 100, tick = 1", "above = 100, tick = 30"): "5: tick table 1, row 2: the tick, 30, does not divide the bound 100: change one of them",
	ticks("above = 0"):                         "4: tick table 1, row 1: give it a tick of more than 0 yen",
	ticks("tick = 1"):                          "4: tick table 1, row 1: say where it starts, with above",
	ticks("above = 0, tick = -1"):              `4: tick table 1, row 1: tick: "-1" is not a price: write yen, such as 2500.5`,
	ticks("above = 0, tick = 'market'"):        `4: tick table 1, row 1: tick: "market" is not a price: write yen, such as 2500.5`,
	ticks("above = 0, tick = 0.00001"):         `4: tick table 1, row 1: tick: price "0.00001" has more than 4 decimals`,
	ticks("from = 0, tick = 1"):                `4: tick table 1, row 1: "from" is not a key here: use above, up_to, tick`,
	"version = 1\nticks.1 = []":                "2: tick table 1 is that of issues that name none, and cannot be removed: give it rows",
	"version = 1\nticks.100 = []":              `2: ticks: "100" is not the number of a tick table: use 1 to 99`,
	"version = 1\nticks.3 = []\nticks.03 = []": "3: tick table 3 is there twice: take one out",
	"version = 1\nprices.bands = []":           "2: price bands: write a list of 1 to 200 rows, such as [{ from = 0, limit = 1, interval = 1 }]",
	"version = 1\n[[prices.bands]]\nfrom = 0\nbelow = 9\nlimit = 1\ninterval = 1\n[[prices.bands]]\nfrom = 10\nlimit = 1\ninterval = 1": "7: price bands, row 2: there is a hole from 9 to 10: write from = 9, or add a row before it",

	"version = 1\n[schedule]\nmorning_open = '12:00'":       "3: schedule.morning_close (11:30) must come after schedule.morning_open (12:00)" + leftOut,
	"version = 1\n[schedule]\nafternoon_close = '15:00'":    "3: schedule.afternoon_close (15:00) must come after schedule.pre_closing (15:25)" + leftOut,
	"version = 1\n[schedule]\nafternoon_close = '17:30'":    "3: feed.next_issues (17:35) must come after feed.backup_after_close (17:45)" + leftOut,
	"version = 1\n[schedule]\nmorning_acceptance = '07:40'": "3: schedule.morning_acceptance (07:40) must come after feed.base_prices (07:40)" + leftOut,
	"version = 1\n[feed]\nbackup_after_close = '9h'":        "3: feed.next_issues (17:35) must come after feed.backup_after_close (00:30 next day)" + leftOut,
	"version = 1\n[feed]\nend = '25:00'":                    "3: feed.end (01:00 next day) must come before midnight: only the PTS's day may pass it",
	"version = 1\n[feed]\nend = '48:00'":                    `3: feed: end: "48:00" is not a time of day: write HH:MM, HH:MM:SS or HH:MM:SS.ffffff`,

	"version = 1\n[market]\nquote_renewal = 3":                  `3: market: quote_renewal: "3" cannot be used: write up to a day with its unit, such as "90s", "3m" or "1h30m"`,
	"version = 1\n[market]\nnews_halt = ['3m']":                 "3: market: news_halt: write a single value, with no brackets",
	"version = 1\n[market]\n\nmax_order_percent = 0":            "4: market: max_order_percent is 0: it must be from 1 to 100",
	"version = 1\n[market]\nerror_halt_percent = 50":            "2: market: error_cancel_percent is 20: it must be from 50 to 100",
	"version = 1\n[market]\nwiden_factor = 2\nwiden_factor = 3": `4: "key widen_factor is already defined": write TOML in UTF-8, one key = value a line, with text in quotes (single ones around a Windows path)`,
}

func TestMistakesNameTheLineAndTheRow(t *testing.T) {
	for text, want := range mistakes {
		_, err := read(text)
		assert.EqualError(t, err, want, text)
	}
}

func FuzzApply(f *testing.F) {
	f.Add(Default)
	for text := range mistakes {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if day, err := read(text); err == nil {
			require.NoError(t, day.Market.Check())
			require.Greater(t, day.Hours.End, day.Market.Schedule.AfternoonClose)
		} else {
			require.Regexp(t, `^[1-9]\d*: `, err.Error())
			require.NotRegexp(t, `^\d+: market: (tick|price|schedule:) `, err.Error(), "only the market's own check found it")
		}
	})
}
