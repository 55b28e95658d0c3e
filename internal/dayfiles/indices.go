package dayfiles

import (
	"strconv"

	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/spec"
)

// indexFiles returns indices.csv and index_differences.csv, or nothing for a day without indices.
func indexFiles(day *eod.Day) []File {
	if len(day.Indices) == 0 {
		return nil
	}
	values := newTable(IndicesName, "index", "name", "open", "high", "low", "close", "morning_close", "previous_value", "change", "change_percent",
		"constituents", "market_value", "base_market_value", "previous_base_market_value", "adjustment")
	differences := newTable(IndexDifferencesName, "index", "field", "feed", "corrected", "cause")
	for i := range day.Indices {
		x := &day.Indices[i]
		var change, percent string
		if !x.Whole.IsZero() {
			points, basisPoints := x.Change(x.Whole.Current.Value)
			change, percent = eod.Hundredths(points), eod.Hundredths(spec.Price(basisPoints)*(spec.Yen/100))
		}
		values.out.Text(x.Code)
		values.out.Text(x.Name)
		for _, number := range []string{
			eod.IndexCell(x.Whole.Open), eod.IndexCell(x.Whole.High), eod.IndexCell(x.Whole.Low), eod.IndexCell(x.Whole.Current),
			eod.IndexCell(x.MorningClose), eod.Hundredths(x.Previous), change, percent,
			strconv.Itoa(len(x.Members)), x.MarketValue.Yen(), x.Base.Yen(), x.PreviousBase.Yen(), x.Adjustment.Yen(),
		} {
			values.out.Decimal(number)
		}
		values.row()
		for _, d := range x.Differences {
			differences.row(x.Code, d.Field, d.Feed, d.Corrected, d.Causes.String())
		}
	}
	return []File{values.file(), differences.file()}
}
