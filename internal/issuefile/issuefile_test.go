package issuefile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

var code = spec.MustIssueCode

// load reads the contents as the files a, b and so on.
func load(t *testing.T, options Options, contents ...string) ([]rules.Issue, []string, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	var paths []string
	for i, content := range contents {
		paths = append(paths, string(rune('a'+i)))
		require.NoError(t, os.WriteFile(paths[i], []byte(content), 0o600))
	}
	return Load(paths, options)
}

func TestOnlyCodeAndBasePriceAreNeeded(t *testing.T) {
	issues, warnings, err := load(t, Options{}, "code,base_price\n25935,1750\n2593,3400.5\n130a,640\n")
	require.NoError(t, err)
	assert.Empty(t, warnings)
	assert.Equal(t, []rules.Issue{
		{Code: code("25935"), BasePrice: 17_500_000, TickTable: 1, Unit: 100, Group: 53},
		{Code: code("2593"), BasePrice: 34_005_000, TickTable: 1, Unit: 100, Group: 52},
		{Code: code("130A"), BasePrice: 6_400_000, TickTable: 1, Unit: 100, Group: 51},
	}, issues)
}

func TestFilesAreJoinedOnTheCode(t *testing.T) {
	issues, warnings, err := load(t, Options{Date: 20032},
		"コード,銘柄名,unit,group,memo\n1,\"架空\n㈱\",10,1\n2,Two,,68\n3,Three\n4,Four\n",
		"code,base_price,tick_table,unit,listed_shares,date\n4,4\n2,2,03,,\"1,000\",2024-11-05\n1,1,,1,,2024-11-01\n3,-\n")
	require.NoError(t, err)
	assert.Equal(t, []rules.Issue{
		{Code: code("1"), Name: "架空 ㈱", BasePrice: spec.Yen, TickTable: 1, Unit: 1, Group: 51},
		{Code: code("2"), Name: "Two", BasePrice: 2 * spec.Yen, TickTable: 3, Unit: 100, Group: 68, ListedShares: 1000},
		{Code: code("4"), Name: "Four", BasePrice: 4 * spec.Yen, TickTable: 1, Unit: 100, Group: 52},
	}, issues)
	assert.Equal(t, []string{
		`a: columns that are not used: "memo"`,
		"values that replace an earlier file's: 1 (first: b, line 4, column unit)",
		"rows dated other than the trading day, 2024-11-05: 1 (first: b, line 4)",
		"issues left out for want of a base price: 1 (first: 3 in a, line 5)",
	}, warnings)
}

func TestBadRowsNameTheirLine(t *testing.T) {
	for row, want := range map[string]string{
		"7203,5":       `, column code: "7203" is already on line 2: keep one row for each issue`,
		"72-03,5":      `, column code: "72-03" is not an issue code`,
		"Total,5":      `, column code: "Total" begins a row that sums up the others`,
		"123456,5":     `: issue code "123456" does not fit FLEX Standard`,
		"1,0":          ": issue 1: base price 0 must be at least 1 yen",
		"1,9999999999": ": issue 1: base price 9999999999 is too high",
		"1,-5":         `, column base_price: "-5" is not a possible price`,
		"1,5,02":       `, column tick_table: "02" is not a tick table of this market: use one of [1 3 4]`,
		"1,5,,0":       `, column unit: "0" is not a trading unit`,
		"1,5,,,307":    `, column group: "307" is not a group: write 51 to 68`,
		"1,5,,,19":     `, column group: "19" is not a group`,
		"1,5,,,,-1":    `, column listed_shares: "-1" is negative`,
		"1,5\xff":      `: cell 2, "5\xff", has bytes that are not UTF-8`,
	} {
		issues, _, err := load(t, Options{}, "code,base_price,tick_table,unit,group,listed_shares\n7203,2500\n"+row+"\n")
		assert.ErrorContains(t, err, "a, line 3"+want)
		assert.Empty(t, issues)
	}
}

func TestListsThatCannotServe(t *testing.T) {
	for content, want := range map[string]string{
		"code,name\n1,a\n":                 "a: there are issues but no prices",
		"code,base_price\n":                "a: no issue has a base price",
		"code,base_price\n1,1\n2,2\n3,3\n": "a, line 4: more than the limit of 2 issues",
	} {
		_, _, err := load(t, Options{MaxIssues: 2}, content)
		assert.ErrorContains(t, err, want)
	}
}

func TestBuiltin(t *testing.T) {
	market := rules.TSE()
	for _, count := range []int{1, 5, DefaultCount, 4400, 10_000} {
		issues := Builtin(count)
		require.Equal(t, issues, Builtin(count))
		codes, names, groups := map[spec.IssueCode]bool{}, map[string]bool{}, map[uint8]int{}
		for _, issue := range issues {
			require.NoError(t, market.CheckIssue(issue))
			require.True(t, market.Ticks[issue.TickTable].OnGrid(issue.BasePrice), issue)
			codes[issue.Code], names[issue.Name] = true, true
			groups[issue.Group]++
		}
		assert.Len(t, codes, count)
		assert.Len(t, names, count)
		for _, group := range feed.MBOGroups() {
			assert.InDelta(t, float64(count)/feed.GroupCount, groups[group], 0.99)
		}
	}
}

func TestRealListsJoinWithPrices(t *testing.T) {
	prices := realdata.Path(t, "tse-20241105/issues.csv")
	for _, list := range []string{"data_j_20240628_sjis.csv", "data_j_20250331_utf8.csv", "data_j_20260531.xlsx"} {
		issues, _, err := Load([]string{prices, realdata.Path(t, filepath.Join("issue-lists", list))}, Options{})
		require.NoError(t, err, list)
		assert.Len(t, issues, 171)
		alone, _, err := Load([]string{prices}, Options{})
		require.NoError(t, err)
		assert.Equal(t, spec.Profile{Classification: "0112", SecurityType: "01", Industry: "0050"}, issues[0].Profile, list)
		issues[0].Profile = spec.Profile{}
		assert.Equal(t, alone[0], issues[0], list)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(SampleIssues)
	f.Add("code;base_price;group;listed_shares\n1;1,5;18;9\n")
	f.Add(vendorPrices)
	f.Add(exchangeList)
	path := filepath.Join(f.TempDir(), "issues")
	f.Fuzz(func(t *testing.T, content string) {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		issues, _, _ := Load([]string{path}, Options{Date: priceDay})
		for _, issue := range issues {
			require.NoError(t, rules.TSE().CheckIssue(issue))
			require.Contains(t, feed.MBOGroups(), issue.Group)
		}
	})
}
