package issuefile

import (
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

// longestBreakDays is the longest that TSE has gone between two trading days, in May 2019.
const longestBreakDays = 11

func hasPrices(rows *table.Reader) bool {
	return rows.Has(columnBasePrice) || rows.Has(columnPreviousClose) || rows.Has(columnClose)
}

// readBasePrice gives the row's base price for the trading day, if it has one.
func (l *loader) readBasePrice(rows *table.Reader, notes *fileNotes) (price spec.Price, given bool, err error) {
	var date spec.Date
	if l.Date != 0 && hasPrices(rows) && !rows.Empty(columnDate) {
		if date, err = rows.Date(columnDate); err != nil {
			return 0, false, err
		}
	}
	if rows.Has(columnBasePrice) {
		if date != 0 && date != l.Date {
			notes.misdated.Add(rows.Place)
		}
		if rows.Empty(columnBasePrice) {
			return 0, false, nil
		}
		price, err = rows.Price(columnBasePrice)
		return price, true, err
	}
	closes, err := l.closeColumns(rows, date)
	if err != nil {
		return 0, false, err
	}
	if date != 0 && l.Date-date > longestBreakDays {
		notes.stale.Add(rows.Place)
	}
	for _, column := range closes {
		if rows.Empty(column) {
			continue
		}
		// Some vendors write 0 for a day without a trade.
		if price, err = rows.Price(column); err != nil || price != 0 {
			return price, true, err
		}
	}
	return 0, false, nil
}

// closeColumns says which columns may hold the last close before the trading day, the best first.
func (l *loader) closeColumns(rows *table.Reader, date spec.Date) ([]int, error) {
	switch {
	case date == 0 && !rows.Empty(columnClose) && rows.Has(columnPreviousClose):
		return nil, rows.RowErrorf("with no date, either the close or the previous close could be the base price: " +
			"give the row a date, or head the right column base_price")
	case date == 0 && rows.Has(columnPreviousClose):
		return []int{columnPreviousClose}, nil
	case date == 0:
		return []int{columnClose}, nil
	case date > l.Date:
		return nil, rows.Errorf(columnDate, "is after the trading day, %s: give an earlier price file, or a later --date", l.Date)
	case date == l.Date && rows.Has(columnPreviousClose):
		return []int{columnPreviousClose}, nil
	case date == l.Date:
		return nil, rows.Errorf(columnDate, "is the trading day itself, and the file has no previous close: give the day before's file, or a later --date")
	case rows.Has(columnClose):
		// An issue that did not trade that day keeps the close before.
		return []int{columnClose, columnPreviousClose}, nil
	default:
		return nil, rows.Errorf(columnDate, "is before the trading day, %s, and the file has only previous closes: add the closes, or use --date %s", l.Date, date)
	}
}

// CloseColumns returns the headings under which a price file has its codes, closes and dates.
func CloseColumns() (code, closes, date table.Column) {
	return columns[columnCode], columns[columnClose], columns[columnDate]
}
