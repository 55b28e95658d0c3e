package dayfiles

import (
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/spec"
)

// closeFiles returns ohlc.csv and differences.csv, and for a PTS settlement.csv.
func closeFiles(date spec.Date, day *eod.Day) []File {
	prefixes := []string{"", "morning_", "afternoon_"}
	if day.Settlement.Night != 0 {
		prefixes = []string{"", "day_", "night_"}
	} else if day.Settlement.Day != 0 {
		prefixes = prefixes[:1]
	}
	header := []string{"code"}
	for _, prefix := range prefixes {
		for _, field := range eod.Fields {
			header = append(header, prefix+field)
		}
	}
	ohlc, differences := newTable(OHLCName, header...), newTable(DifferencesName, "code", "field", "feed", "corrected", "cause")
	for i := range day.Issues {
		issue := &day.Issues[i]
		row := []string{issue.Code.String()}
		for _, figures := range []*eod.Figures{&issue.Whole, &issue.Morning, &issue.Afternoon}[:len(prefixes)] {
			cells := figures.Cells()
			row = append(row, cells[:]...)
		}
		ohlc.row(row...)
		for _, d := range issue.Differences {
			differences.row(issue.Code.String(), d.Field, d.Feed, d.Corrected, d.Causes.String())
		}
	}
	if day.Settlement.Day != 0 {
		return []File{ohlc.file(), differences.file(), settlementFile(date, day)}
	}
	return append([]File{ohlc.file(), differences.file()}, indexFiles(day)...)
}
