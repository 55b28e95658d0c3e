package primary

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

const tuesday spec.Date = 20032 // 2024-11-05

var motors, biotech, tea = spec.MustIssueCode("7203"), spec.MustIssueCode("130A"), spec.MustIssueCode("2593")

func testDay() Day {
	return Day{Market: rules.PTSJ(), Date: tuesday, Next: tuesday + 1, Issues: []rules.Issue{
		{Code: motors, BasePrice: 2500 * spec.Yen, TickTable: 1, Unit: 100, ExDate: tuesday + 1, SplitFrom: 1, SplitTo: 2},
		{Code: biotech, BasePrice: 500 * spec.Yen, TickTable: 1, Unit: 100, WideLower: true},
		{Code: tea, BasePrice: 1000 * spec.Yen, TickTable: 1, Unit: 100, WideUpper: true},
	}}
}

func sourceOf(t *testing.T, content string) Source {
	path := filepath.Join(t.TempDir(), "closes.csv")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return Source{Path: path}
}

func TestClosesGiveBasePricesAndRestrictions(t *testing.T) {
	prices, warnings, err := sourceOf(t, "SC,安値,株価\n9999,1,1\n2593,,\n130A,450,480\n7203,2251,2600\n").Read(testDay())
	require.NoError(t, err)
	require.Empty(t, warnings)
	require.Equal(t, []Price{
		{Code: motors, Base: 1300 * spec.Yen},
		{Code: biotech, Base: 480 * spec.Yen, ShortRestricted: true},
		{Code: tea, Base: 1000 * spec.Yen, WideUpper: true},
	}, prices)
}

func TestBadClosesAreRefusedByLine(t *testing.T) {
	for content, want := range map[string]string{
		"code,close\n7203,1\n7203,2\n":           "line 3.*is there twice",
		"code,close\n7203,0.5\n":                 "line 2.*is not a price",
		"code,close\n7203,-5\n":                  "line 2",
		"code,close,date\n7203,100,2024-11-01\n": "line 2.*is not the trading day, 2024-11-05",
		"code,low,close\n7203,100,\n":            "line 2.*is missing or below",
		"code,open\n7203,100\n":                  "close",
		"code,close\n9999,100\n":                 "has none of the day's issues",
	} {
		prices, _, err := sourceOf(t, content).Read(testDay())
		require.Error(t, err, content)
		require.Regexp(t, want, err.Error())
		require.Empty(t, prices)
	}
}

func TestAFolderGivesItsNextDay(t *testing.T) {
	source := Source{Path: t.TempDir()}
	_, _, err := source.Read(testDay())
	require.ErrorContains(t, err, "has no such end-of-day files")

	closed := eod.Day{Issues: []eod.Issue{{Code: biotech}}}
	closed.Issues[0].Whole.Trade(510*spec.Yen, 100)
	folder := dayfiles.In(nil, source.Path)
	_, err = folder.PublishClose(tuesday, &closed, "")
	require.NoError(t, err)
	prices, warnings, err := source.Read(testDay())
	require.NoError(t, err)
	require.Equal(t, []Price{{Code: biotech, Base: 510 * spec.Yen}}, prices)
	require.Len(t, warnings, 1)
	_, _, err = source.ReadNext(testDay())
	require.ErrorContains(t, err, "gives no base prices of 2024-11-06")

	require.NoError(t, folder.PublishPart(&spec.Reference{Date: tuesday + 1, Listings: []spec.Listing{
		{Code: biotech, BasePrice: 600 * spec.Yen, LowerLimit: 500 * spec.Yen, UpperLimit: 1000 * spec.Yen, TickTable: 1, ShortRestricted: true},
	}}, feed.Plan{}, 0, parts.Layout{}))
	for _, read := range []func(Day) ([]Price, []string, error){source.Read, source.ReadNext} {
		prices, _, err = read(testDay())
		require.NoError(t, err)
		require.Equal(t, []Price{{Code: biotech, Base: 600 * spec.Yen, ShortRestricted: true, WideUpper: true}}, prices)
	}
}

func FuzzCloses(f *testing.F) {
	f.Add("code,low,close,date\n7203,2251,2600,2024-11-05\n130A,,,\n")
	day := testDay()
	f.Fuzz(func(t *testing.T, content string) {
		r := reader{Day: day, byCode: map[spec.IssueCode]Price{}}
		_ = r.readCloses("closes", strings.NewReader(content))
		for _, price := range r.byCode {
			require.GreaterOrEqual(t, price.Base, spec.Yen)
		}
	})
}

func TestAPTSsFolderThatAppearsLaterIsRefused(t *testing.T) {
	source := Source{Path: t.TempDir()}
	require.NoError(t, source.Check("own"))
	require.NoError(t, dayfiles.In(nil, source.Path).PublishITCH(&spec.Reference{Date: tuesday + 1, Listings: []spec.Listing{
		{Code: biotech, BasePrice: 600 * spec.Yen, TickTable: 1},
	}}, feed.Plan{}, []uint8{feed.UGroup}))
	for _, read := range []func(Day) ([]Price, []string, error){source.Read, source.ReadNext} {
		_, _, err := read(testDay())
		require.EqualError(t, err, source.Path+" was written by a PTS, "+notPrimary)
	}
}
