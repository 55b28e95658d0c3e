package issuefile

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/kehai/kehai/book/rules"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/table"
)

const (
	defaultTickTable = 1
	defaultUnit      = 100
)

const (
	columnCode = iota
	columnName
	columnBasePrice
	columnTickTable
	columnUnit
	columnGroup
	columnListedShares
	columnDate
	columnCount
)

var columns = [columnCount]table.Column{
	columnCode:         {Name: "code", Required: true, Aliases: []string{"issue", "issue_code", "symbol", "ticker", "コード", "銘柄コード", "証券コード", "SC"}},
	columnName:         {Name: "name", Aliases: []string{"issue_name", "銘柄名", "銘柄名称", "名称"}},
	columnBasePrice:    {Name: "base_price", Aliases: []string{"基準値段", "基準値"}},
	columnTickTable:    {Name: "tick_table", Aliases: []string{"呼値テーブル"}},
	columnUnit:         {Name: "unit", Aliases: []string{"trading_unit", "lot_size", "売買単位", "単元株", "単元株数"}},
	columnGroup:        {Name: "group", Aliases: []string{"multicast_group"}},
	columnListedShares: {Name: "listed_shares", Aliases: []string{"上場株式数", "発行済株式数"}},
	columnDate:         {Name: "date", Aliases: []string{"日付"}},
}

// summaryWords would pass for codes.
var summaryWords = []string{"TOTAL", "TOTALS", "SUBTOTAL", "SUM", "AVERAGE"}

// readField sets one field of issue from a cell that has a value.
func readField(rows *table.Reader, column int, market *rules.Market, issue *rules.Issue) (err error) {
	switch column {
	case columnName:
		issue.Name = oneLine(rows.Text(column))
		return nil
	case columnBasePrice:
		issue.BasePrice, err = rows.Price(column)
		return err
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
