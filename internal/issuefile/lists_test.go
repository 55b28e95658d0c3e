package issuefile

import (
	"errors"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

const (
	priceDay spec.Date = 20210 // 2025-05-02

	vendorPrices = "SC,名称,市場,業種,日付,株価,前日終値\n" +
		"0001,架空指数,東証,株価指数,20250502,100.25,99.75\n" +
		"1001,架空水産,東証PR,水産・農林,20250502,110,100\n" +
		"1002,休場,東証GR,小売,20250502,-,200\n" +
		"1003,新顔,東証ST,小売,20250502,300,0\n"
	exchangeList = "日付,コード,銘柄名,市場・商品区分,33業種コード,33業種区分,規模コード,規模区分\n" +
		"20250331,1001,架空水産ホールディングス,プライム（外国株式）,50,水産・農林業,4,TOPIX Mid400\n" +
		"20250331,10015,架空水産第１種優先株式,プライム（内国株式）,50,水産・農林業,-,-\n" +
		"20250331,2001,架空ＥＴＦ,ETF・ETN,-,-,-,-\n" +
		"20250331,3001,架空投資法人,REIT・ベンチャーファンド,-,-,-,-\n"
)

func TestPriceFileGivesTheLastCloseBeforeTheTradingDay(t *testing.T) {
	const index = "rows skipped because an index cannot be traded: 1 (first: a, line 2)"
	for date, want := range map[spec.Date]struct{ prices, warnings []string }{
		priceDay:      {[]string{"100", "200"}, []string{index, "issues left out for want of a base price: 1 (first: 1003 in a, line 5)"}},
		priceDay + 5:  {[]string{"110", "200", "300"}, []string{index}},
		priceDay + 12: {[]string{"110", "200", "300"}, []string{index, "closes too old to be the last before the trading day, 2025-05-14: 3 (first: a, line 3)"}},
	} {
		issues, warnings, err := load(t, Options{Date: date}, vendorPrices)
		require.NoError(t, err)
		var prices []string
		for _, issue := range issues {
			prices = append(prices, issue.BasePrice.String())
		}
		assert.Equal(t, want.prices, prices, date)
		assert.Equal(t, want.warnings, warnings, date)
	}
}

func TestRowsThatGiveNoSureValue(t *testing.T) {
	for content, want := range map[string]string{
		"code,date,close\n1,2025-05-03,5\n":          `column date: "2025-05-03" is after the trading day`,
		"code,date,close\n1,2025-05-02,5\n":          "the file has no previous close",
		"code,date,previous_close\n1,2025-05-01,5\n": "the file has only previous closes",
		"code,close,previous_close\n1,5,6\n":         "either the close or the previous close",
		"code,close\n1,-5\n":                         "is not a possible price",
		"code,close,size_code\n1,5,3\n":              "is not one of JPX's size codes",
		"code,close,isin\n1,5,JP1\n":                 "is not a code of the right form",
		"code,close,ex_rights\n1,5,11\n":             "is out of range: write 0 to 10",
		"code,close,new_listing\n1,5,soon\n":         "is neither yes nor no",
	} {
		_, _, err := load(t, Options{Date: priceDay}, content)
		assert.ErrorContains(t, err, "a, line 2")
		assert.ErrorContains(t, err, want)
	}
}

func TestExchangeListGivesProfilesInEitherOrder(t *testing.T) {
	want := rules.Issue{
		Code: code("1001"), Name: "架空水産ホールディングス", BasePrice: 100 * spec.Yen, TickTable: 3, Unit: 100, Group: 51,
		Profile: spec.Profile{Classification: "0113", SecurityType: "11", Industry: "0050", SizeCode: 4},
	}
	for _, files := range [][]string{{vendorPrices, exchangeList}, {exchangeList, vendorPrices}} {
		issues, _, err := load(t, Options{Date: priceDay}, files...)
		require.NoError(t, err)
		assert.Equal(t, []rules.Issue{want, {
			Code: code("1002"), Name: "休場", BasePrice: 200 * spec.Yen, TickTable: 1, Unit: 100, Group: 52,
			Profile: spec.Profile{Classification: "0114", SecurityType: "01"},
		}}, issues)
	}
}

func TestUnpricedIssuesMayBeKept(t *testing.T) {
	issues, warnings, err := load(t, Options{KeepUnpriced: true}, exchangeList)
	require.NoError(t, err)
	assert.Equal(t, []rules.Issue{
		{Code: code("10015"), Name: "架空水産第１種優先株式", TickTable: 1, Unit: 100, Group: 52, Profile: spec.Profile{Classification: "0117", SecurityType: "03", Industry: "0050"}},
		{Code: code("2001"), Name: "架空ＥＴＦ", TickTable: 3, Unit: 1, Group: 53, Profile: spec.Profile{Classification: "0115", SecurityType: "B1"}},
		{Code: code("3001"), Name: "架空投資法人", TickTable: 1, Unit: 1, Group: 54, Profile: spec.Profile{Classification: "0119", SecurityType: "B2"}},
	}, issues[1:])
	assert.Equal(t, []string{"ETFs with no unit in any file, which get a unit of 1: 1 (first: 2001)"}, warnings)

	_, _, err = load(t, Options{KeepUnpriced: true}, "code,base_price\n1,0\n")
	assert.ErrorContains(t, err, "must be at least 1 yen")
}

func TestTickTablesOfETFs(t *testing.T) {
	for date, want := range map[spec.Date][]int{priceDay + 4: {1, 3, 3, 1}, priceDay + 5: {4, 4, 3, 1}} {
		issues, _, err := load(t, Options{Date: date},
			"code,segment,base_price,unit,tick_table\n1,ETF,5000,1\n2,ETF,7000,1\n3,ETF,500,10\n4,ETF,500,10,1\n")
		require.NoError(t, err)
		var tables []int
		for _, issue := range issues {
			tables = append(tables, issue.TickTable)
		}
		assert.Equal(t, want, tables, date)
	}
}

func TestFileChangesSomeFieldsOfKnownIssues(t *testing.T) {
	base, want := Builtin(3), Builtin(3)
	want[1].Name = "Renamed"
	want[1].Profile = spec.Profile{
		Classification: "0112", SecurityType: "0A", ISIN: "JP0000000000", Industry: "0050", SizeCode: 1,
		Growth250: true, NewListing: true, WhenIssued: true, LoanMargin: 2, ExRights: 10, Supervision: 7,
	}
	issues, warnings, err := load(t, Options{Base: base},
		"code,name,unit,classification,security_type,isin,industry,size_code,growth_250,reit_index,new_listing,when_issued,loan_margin,ex_rights,supervision\n"+
			"130A,Renamed,,112,0a,jp0000000000,50,1,TRUE,0,1,yes,2,10,7\n")
	require.NoError(t, err)
	assert.Empty(t, warnings)
	assert.Equal(t, want, issues)
	assert.Equal(t, Builtin(3), base)

	_, _, err = load(t, Options{Base: base}, "code,name\n9999,New\n")
	assert.ErrorContains(t, err, `a, line 2, column code: "9999" is not among the day's issues`)
}

func TestRealClosesGiveThePublishedLimits(t *testing.T) {
	prices := realdata.Path(t, "prices/kabuplus_prices_20250502_utf8bom.csv")
	issues, _, err := Load([]string{
		prices, realdata.Path(t, "prices/kabuplus_shares_20250502_utf8bom.csv"), realdata.Path(t, "issue-lists/data_j_20250331_utf8.csv"),
	}, Options{Date: priceDay})
	require.NoError(t, err)
	market, computed := rules.TSE(), map[string][2]string{}
	for _, issue := range issues {
		lower, upper := market.Limits(issue)
		computed[issue.Code.String()] = [2]string{lower.String(), upper.String()}
	}
	assert.EqualValues(t, 12_078_283, issues[0].ListedShares)

	rows, err := table.Open(prices, table.Layout{Columns: []table.Column{{Name: "SC"}, {Name: "値幅下限"}, {Name: "値幅上限"}}})
	require.NoError(t, err)
	defer func() { assert.NoError(t, rows.Close()) }()
	var stocks, equal int
	for err = rows.Next(); !errors.Is(err, io.EOF); err = rows.Next() {
		require.NoError(t, err)
		if rows.Empty(1) {
			continue
		}
		stocks++
		if published, ours := [2]string{rows.Text(1), rows.Text(2)}, computed[rows.Text(0)]; published == ours {
			equal++
		} else {
			t.Logf("%s: published %v, computed %v", rows.Text(0), published, ours)
		}
	}
	t.Logf("%d of %d stocks", equal, stocks)
	assert.Len(t, issues, stocks)
	assert.GreaterOrEqual(t, float64(equal), 0.99*float64(stocks))
}
