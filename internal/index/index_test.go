package index

import (
	"encoding/json"
	"fmt"
	"math/big"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

const today spec.Date = 20032 // 2024-11-05

func issue(code string, yen spec.Price, shares int64) rules.Issue {
	return rules.Issue{Code: spec.MustIssueCode(code), BasePrice: yen * spec.Yen, ListedShares: shares}
}

func threeIssues() []rules.Issue {
	return []rules.Issue{issue("1001", 1000, 1000), issue("1002", 3000, 1001), issue("1003", 500, 0)}
}

func load(t *testing.T, text string) (*Table, []string, error) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("a", []byte(text), 0o600))
	return Load("a", table.Limits{}, today, threeIssues())
}

func TestBadFilesAreExplained(t *testing.T) {
	var many strings.Builder
	for i := range maxIndices + 1 {
		fmt.Fprintf(&many, "%d,1001\n", i)
	}
	for text, want := range map[string]string{
		"index,issue\n":                                          "a has no constituents",
		"index,issue\nTOPIX,1001\n":                              `line 2, column index: "TOPIX" is not an index code`,
		"index,issue\n0,1001\n0000,1001\n":                       `line 3, column issue: "1001" is in index 0000 already, on line 2`,
		"index,issue\n0,1003\n":                                  "line 2: the shares of issue 1003 are not known",
		"index,issue\n0,9999\n":                                  "line 2: no issue of index 0000 is listed",
		"index,issue\n" + many.String():                          "line 502: a file may have at most 500 indices",
		"index,issue,ffw\n0,1001,65\n":                           `"65" is not a free-float weight`,
		"index,issue,ffw\n0,1001,0.123456\n":                     `"0.123456" is not a free-float weight`,
		"index,issue,ffw\n0,1001,NaN\n":                          `"NaN" is not a number`,
		"index,issue,shares\n0,1001,-1\n":                        `"-1" is not a number of shares`,
		"index,issue,previous_value\n0,1001,1.2345\n":            "at most two decimals",
		"index,issue,previous_value\n0,1001,1\n0,1002,2\n":       "is not what an earlier row says of index 0000",
		"index,issue,base_market_value\n0,1001,0\n":              "is not a base market value",
		"index,issue,from,until\n0,1001,2024-11-05,2024-11-04\n": "is before the row's first day",
	} {
		_, _, err := load(t, text)
		require.ErrorContains(t, err, want)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	got, warnings, err := load(t, "指数コード;コード;浮動株比率;基準時価総額\n2a0b;1001;65%;1.234.567,5\n28;1002;1.000;\n28;9999;0,5;\n")
	require.NoError(t, err)
	require.Equal(t, []string{"constituents that are not listed are left out: 1 (first: a, line 4, issue 9999)"}, warnings)
	text, err := json.Marshal(got.Definitions)
	require.NoError(t, err)
	require.JSONEq(t, `[
		{"code":"2A0B","name":"","start":{"base_market_value":1234567500000000},"rows":[{"issue":"1001","weight":65000}]},
		{"code":"0028","name":"","start":{},"rows":[{"issue":"1002","weight":100000},{"issue":"9999","weight":50000}]}]`, string(text))
}

// Each case begins at 1,000 and closes with 1001 at 1,100 yen and 1002 at 3,000.
func TestTheNextDay(t *testing.T) {
	const header, both = "index,issue,shares,ffw,from,until,previous_value\n", "0,1001,,,,,1000\n0,1002,1000,,,,\n"
	split := func(issues []rules.Issue) []rules.Issue {
		issues[1].ExDate, issues[1].SplitFrom, issues[1].SplitTo, issues[1].BasePrice, issues[1].ListedShares = today+1, 2, 3, 2000*spec.Yen, 1501
		return issues
	}
	for name, c := range map[string]struct {
		rows, rowsNext string
		change         func([]rules.Issue) []rules.Issue
		want           string // previous value, value at base prices, adjustment and base
	}{
		"nothing changes":        {rows: both, want: "1025 1025 0 400000"},
		"an issue joins":         {rows: both + "0,1003,8200,,2024-11-06,,\n", want: "1025 1025 4100000 800000"},
		"an issue leaves":        {rows: "0,1001,,,,,1000\n0,1002,1000,,,2024-11-05,\n", want: "1025 1025 -3000000 107317.073170732"},
		"a weight changes":       {rows: both + "0,1001,,0.5,2024-11-06,,\n", want: "1025 1025 -550000 346341.463414634"},
		"a split":                {rows: both, change: split, want: "1025 1025 0 400000"},
		"a split with a part":    {rows: "0,1002,,,,,1000\n", change: split, want: "1000 999.67 0 300300"},
		"a split and new shares": {rows: both + "0,1002,3550,,2024-11-06,,\n", change: split, want: "1025 1025 4100000 800000"},
		"a new level":            {rows: both, rowsNext: "0,1001,,,,,2000\n", want: "2000 2000  55000"},
		"a delisting":            {rows: both, change: func(is []rules.Issue) []rules.Issue { return is[1:] }, want: "1025 1025 -1100000 292682.926829268"},
		"more listed shares": {rows: both, want: "1025 1025 1100000 507317.073170732", change: func(is []rules.Issue) []rules.Issue {
			is[0].ListedShares = 2000
			return is
		}},
		"a dividend is a fall": {rows: both, want: "1025 1000 0 400000", change: func(is []rules.Issue) []rules.Issue {
			is[1].BasePrice = 2900 * spec.Yen
			return is
		}},
	} {
		t.Run(name, func(t *testing.T) {
			file, _, err := load(t, header+c.rows)
			require.NoError(t, err)
			issues := threeIssues()
			yesterday := Yesterday{today, file.Begin(today, issues, Yesterday{}), map[spec.IssueCode]spec.Price{}}
			issues[0].BasePrice = 1100 * spec.Yen
			for _, is := range issues {
				yesterday.Prices[is.Code] = is.BasePrice
			}
			if c.change != nil {
				issues = c.change(issues)
			}
			if c.rowsNext != "" {
				file, _, err = load(t, header+c.rowsNext)
				require.NoError(t, err)
			}
			next := file.Begin(today+1, issues, yesterday)
			calculator, err := New(next)
			require.NoError(t, err)
			calculator.Compute(1)
			x := next[0]
			require.Equal(t, c.want, fmt.Sprint(x.Previous, " ", calculator.Figures()[0].Current.Value, " ", x.Adjustment.Yen(), " ", x.Base.Yen()))
		})
	}
}

func largeIndex(random *rand.Rand, members int) Index {
	x := Index{Code: "0000"}
	for i := range members {
		row := Row{Issue: spec.MustIssueCode(fmt.Sprint(1000 + i)), Weight: 1 + random.Int64N(FullWeight)}
		x.Members = append(x.Members, Member{row, 1 + random.Int64N(maxShares), rules.MaxPrice / 2})
	}
	x.start()
	return x
}

func TestValuesAreExactAtTheLargestSizes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	x := largeIndex(random, 50)
	c, err := New([]Index{x})
	require.NoError(t, err)
	for second := range spec.Time(300) {
		for range 5 {
			prices := c.Change(random.IntN(len(x.Members)))
			prices.Last, prices.Quote = 1+spec.Price(random.Int64N(int64(rules.MaxPrice))), rules.MaxPrice*spec.Price(random.IntN(2))
		}
		c.Compute(second + 1)
		total := new(big.Rat)
		for slot, m := range x.Members {
			value := big.NewRat(m.Counted, 1)
			total.Add(total, value.Mul(value, big.NewRat(m.Weight, 1)).Mul(value, big.NewRat(int64(c.Prices(slot).Used()), 1)))
		}
		require.Equal(t, total.Num().String(), c.MarketValue(0).String())
		total.Quo(total, new(big.Rat).SetFrac(&x.Base.Int, big.NewInt(100)))
		require.Equal(t, total.FloatString(2), big.NewRat(int64(c.Figures()[0].Current.Value), int64(spec.Yen)).FloatString(2))
	}
}

// BenchmarkCompute is one second of an index of 4,000 issues, all of which have a new price.
func BenchmarkCompute(b *testing.B) {
	x := largeIndex(rand.New(rand.NewPCG(1, 2)), 4000)
	c, err := New([]Index{x})
	require.NoError(b, err)
	for price := spec.Yen; b.Loop(); price++ {
		for slot := range x.Members {
			c.Change(slot).Last = price
		}
		c.Compute(1)
	}
}

func FuzzFile(f *testing.F) {
	f.Add("index,issue,shares,ffw,from,until,previous_value,base_market_value\n0,1001,5,65%,2024-11-05,2024-11-06,1000,1e9\n0,1002,,,,,,\n")
	f.Fuzz(func(t *testing.T, text string) {
		rows, err := table.NewReader("a", strings.NewReader(text), layout)
		if err != nil {
			return
		}
		if file, err := read(rows); err == nil {
			c, err := New(file.Begin(today, threeIssues(), Yesterday{}))
			require.NoError(t, err)
			c.Compute(1)
		}
	})
}
