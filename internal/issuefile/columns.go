package issuefile

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/table"
)

const (
	columnCode = iota
	columnBasePrice

	// From here to lastField, each column sets one field of an issue.
	columnName
	columnTickTable
	columnUnit
	columnGroup
	columnListedShares
	columnClassification
	columnSecurityType
	columnISIN
	columnIndustry
	columnSizeCode
	columnGrowth250
	columnREITIndex
	columnNewListing
	columnWhenIssued
	columnLoanMargin
	columnExRights
	columnSupervision
	columnShortRestricted
	columnWideUpper
	columnWideLower
	columnExDate
	columnExDividend
	columnSplit

	// These give the base price in a vendor's file.
	columnPreviousClose
	columnClose
	columnDate

	// These fill in only what no file says outright.
	columnShortName
	columnSegment
	columnMarket
	columnSector

	columnCount
	firstField, lastField = columnName, columnSplit
)

var columns = [columnCount]table.Column{
	columnCode:            {Name: "code", Required: true, Aliases: []string{"issue", "issue_code", "local_code", "symbol", "ticker", "コード", "銘柄コード", "証券コード", "SC"}},
	columnBasePrice:       {Name: "base_price", Aliases: []string{"基準値段", "基準値"}},
	columnName:            {Name: "name", Aliases: []string{"issue_name", "name (english)", "銘柄名", "銘柄名称"}},
	columnTickTable:       {Name: "tick_table", Aliases: []string{"呼値テーブル"}},
	columnUnit:            {Name: "unit", Aliases: []string{"trading_unit", "lot_size", "売買単位", "単元株", "単元株数"}},
	columnGroup:           {Name: "group", Aliases: []string{"multicast_group"}},
	columnListedShares:    {Name: "listed_shares", Aliases: []string{"上場株式数", "発行済株式数"}},
	columnClassification:  {Name: "classification"},
	columnSecurityType:    {Name: "security_type"},
	columnISIN:            {Name: "isin", Aliases: []string{"ISINコード"}},
	columnIndustry:        {Name: "industry", Aliases: []string{"industry_code", "33業種コード", "業種コード"}},
	columnSizeCode:        {Name: "size_code", Aliases: []string{"規模コード"}},
	columnGrowth250:       {Name: "growth_250"},
	columnREITIndex:       {Name: "reit_index"},
	columnNewListing:      {Name: "new_listing"},
	columnWhenIssued:      {Name: "when_issued"},
	columnLoanMargin:      {Name: "loan_margin"},
	columnExRights:        {Name: "ex_rights"},
	columnSupervision:     {Name: "supervision"},
	columnShortRestricted: {Name: "short_restricted"},
	columnWideUpper:       {Name: "wide_upper"},
	columnWideLower:       {Name: "wide_lower"},
	columnExDate:          {Name: "ex_date", Aliases: []string{"権利落日", "権利落ち日"}},
	columnExDividend:      {Name: "dividend"},
	columnSplit:           {Name: "split"},
	columnPreviousClose:   {Name: "previous_close", Aliases: []string{"prev_close", "前日終値"}},
	columnClose:           {Name: "close", Aliases: []string{"終値", "株価"}},
	columnDate:            {Name: "date", Aliases: []string{"日付"}},
	columnShortName:       {Name: "short_name", Aliases: []string{"名称"}},
	columnSegment:         {Name: "segment", Aliases: []string{"市場・商品区分", "市場区分"}},
	columnMarket:          {Name: "market", Aliases: []string{"市場"}},
	columnSector:          {Name: "sector", Aliases: []string{"業種"}},
}

// ignoredHeadings only repeat what other columns say: in JPX's list, and in Kehai's own files.
var ignoredHeadings = []string{"33業種区分", "17業種コード", "17業種区分", "規模区分", "lower_limit", "upper_limit"}

// summaryWords would pass for codes.
var summaryWords = []string{"TOTAL", "TOTALS", "SUBTOTAL", "SUM", "AVERAGE"}

// readField sets one field of issue from a cell that has a value.
func readField(rows *table.Reader, column int, market *rules.Market, issue *rules.Issue) error {
	if column == columnName {
		issue.Name = oneLine(rows.Text(column))
		return nil
	}
	if column >= columnShortRestricted {
		return readCarriedField(rows, column, issue)
	}
	if column >= columnClassification {
		return readProfileField(rows, column, &issue.Profile)
	}
	number, err := rows.Int(column)
	if err != nil {
		return err
	}
	switch column {
	case columnTickTable:
		if issue.TickTable = int(number); len(market.Ticks[issue.TickTable]) == 0 {
			return rows.Errorf(column, "is not a tick table of this market: use one of %v", slices.Sorted(maps.Keys(market.Ticks)))
		}
	case columnUnit:
		if issue.Unit = number; number < 1 || number > rules.MaxQuantity {
			return rows.Errorf(column, "is not a trading unit: write 1 to %d shares", rules.MaxQuantity)
		}
	case columnGroup:
		const lastGroup = feed.FirstMBOGroup + feed.GroupCount - 1
		if 1 <= number && number <= feed.GroupCount {
			number += feed.FirstMBOGroup - 1
		}
		if issue.Group = uint8(number); number < feed.FirstMBOGroup || number > lastGroup {
			return rows.Errorf(column, "is not a group: write %d to %d, or leave it empty", feed.FirstMBOGroup, lastGroup)
		}
	case columnListedShares:
		if issue.ListedShares = number; number < 0 {
			return rows.Errorf(column, "is negative: write a number of shares, or leave it empty")
		}
	}
	return nil
}

// oneLine replaces line breaks and terminal controls, as names are shown in many places.
func oneLine(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			return ' '
		}
		return r
	}, name)
}
