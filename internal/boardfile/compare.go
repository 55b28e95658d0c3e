package boardfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const (
	issueColumn = iota
	itemColumn
	sideColumn
	levelColumn
	priceColumn
	quantityColumn
	flagColumn
	timeColumn

	maxRows = 5_000_000
)

// FileRow is a row of a board file. Its flag is as table.Reader.Word gives it.
type FileRow struct {
	Issue spec.IssueCode
	Row
	Line int
}

// Read reads a board file, less its empty rows. They may come in any order.
func Read(name string, input io.Reader) (rows []FileRow, err error) {
	var layout table.Layout
	for i, column := range Columns {
		layout.Columns = append(layout.Columns, table.Column{Name: column.Name, Required: i != timeColumn})
	}
	cells, err := table.NewReader(name, input, layout)
	if err != nil {
		return nil, err
	}
	defer func() { _ = cells.Close() }() // it was only read
	for err = cells.Next(); err == nil; err = cells.Next() {
		switch row, err := readRow(cells); {
		case err != nil:
			return nil, err
		case len(rows) == maxRows:
			return nil, cells.RowErrorf("a board file may have %d rows: split it by issue", maxRows)
		case !row.IsEmpty():
			rows = append(rows, row)
		}
	}
	if errors.Is(err, io.EOF) {
		return rows, nil
	}
	return nil, err
}

var items = strings.Fields("status market quote beyond open high low current volume turnover vwap session-vwap")

func readRow(cells *table.Reader) (row FileRow, err error) {
	row.Line, row.Item, row.Flag = cells.Line(), cells.Word(itemColumn), cells.Word(flagColumn)
	if row.Issue, err = cells.IssueCode(issueColumn); err != nil {
		return row, err
	}
	if !slices.Contains(items, row.Item) {
		return row, cells.Errorf(itemColumn, "is not understood: write one of %s", strings.Join(items, ", "))
	}
	switch cells.Word(sideColumn) {
	case "":
	case spec.Buy.String():
		row.Side = spec.Buy
	case spec.Sell.String():
		row.Side = spec.Sell
	default:
		return row, cells.Errorf(sideColumn, "is not understood: write buy, sell or nothing")
	}
	level, levelErr := optional(cells, levelColumn, cells.Int)
	price, priceErr := optional(cells, priceColumn, cells.Price)
	quantity, quantityErr := optional(cells, quantityColumn, cells.Int)
	clock, timeErr := optional(cells, timeColumn, func(column int) (standard.Clock, error) {
		date, sinceMidnight, err := cells.Time(column)
		return standard.ClockOf(date.At(sinceMidnight)), err
	})
	row.Level, row.Price, row.Quantity, row.Time = int(level), price, quantity, clock
	return row, cmp.Or(levelErr, priceErr, quantityErr, timeErr)
}

func optional[T any](cells *table.Reader, column int, read func(column int) (T, error)) (value T, err error) {
	if cells.Empty(column) {
		return value, nil
	}
	return read(column)
}

// place names a row within the file, as in "issue 7203: sell quote 2".
func (r FileRow) place() string {
	place := r.Item
	if r.Side != 0 {
		place = r.Side.String() + " " + place
	}
	return fmt.Sprintf("issue %v: %s%s", r.Issue, place, wordIf(r.Level != 0, fmt.Sprint(" ", r.Level)))
}

func (r Row) terms() string {
	return strings.Join(strings.Fields(fmt.Sprint(
		shares(r.Quantity), wordIf(r.Quantity != 0 && r.Price != 0, " at "), wordIf(r.Price != 0, r.Price.String()), " ", r.Flag, " ", r.Time.String())), " ")
}

// matches compares the time only if the file gives it.
func (r FileRow) matches(want Row) bool {
	want.Flag = strings.ToLower(strings.ReplaceAll(want.Flag, " ", "-"))
	if r.Time.IsZero() {
		want.Time = r.Time
	}
	return r.Row == want
}

// Compare names the first difference between a file's rows and the feed's boards, or returns nil.
func Compare(file []FileRow, boards []standard.Board) error {
	unmatched := map[string]FileRow{}
	for _, row := range file {
		if first, twice := unmatched[row.place()]; twice {
			return fmt.Errorf("%s is on both line %d and line %d", row.place(), first.Line, row.Line)
		}
		unmatched[row.place()] = row
	}
	for _, b := range byCode(boards) {
		for want := range Rows(&b, standard.AllParts) {
			if want.IsEmpty() {
				continue
			}
			place := FileRow{Issue: b.Issue, Row: want}.place()
			switch given, found := unmatched[place]; {
			case !found:
				return fmt.Errorf("%s is not in the file, and %s in the feed", place, want.terms())
			case !given.matches(want):
				return fmt.Errorf("%s is %s on line %d, and %s in the feed", place, given.terms(), given.Line, want.terms())
			}
			delete(unmatched, place)
		}
	}
	for _, row := range file {
		if _, extra := unmatched[row.place()]; extra {
			return fmt.Errorf("%s is %s on line %d, and not in the feed", row.place(), row.terms(), row.Line)
		}
	}
	return nil
}
