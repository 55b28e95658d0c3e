package dayfiles

import "github.com/kehai/kehai/internal/eod"

// closeFiles returns ohlc.csv and differences.csv.
func closeFiles(day *eod.Day) []File {
	header := []string{"code"}
	for _, prefix := range []string{"", "morning_", "afternoon_"} {
		for _, field := range eod.Fields {
			header = append(header, prefix+field)
		}
	}
	ohlc, differences := newTable(OHLCName, header...), newTable(DifferencesName, "code", "field", "feed", "corrected", "cause")
	for i := range day.Issues {
		issue := &day.Issues[i]
		row := []string{issue.Code.String()}
		for _, figures := range []*eod.Figures{&issue.Whole, &issue.Morning, &issue.Afternoon} {
			cells := figures.Cells()
			row = append(row, cells[:]...)
		}
		ohlc.row(row...)
		for _, d := range issue.Differences {
			differences.row(issue.Code.String(), d.Field, d.Feed, d.Corrected, d.Causes.String())
		}
	}
	return []File{ohlc.file(), differences.file()}
}
