package bookfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

const (
	issueColumn = iota
	sideColumn
	priceColumn
	quantityColumn
	idColumn
	conditionColumn

	maxRows = 50_000_000
)

// Row is an order in a book file.
type Row struct {
	Issue spec.IssueCode
	book.Order
	Line int // zero if it is from no file
}

// Read reads a book file. Issues, sides and prices may come in any order.
func Read(name string, input io.Reader) (rows []Row, err error) {
	var layout table.Layout
	for i, column := range columns {
		layout.Columns = append(layout.Columns, table.Column{Name: column.Name, Required: i != conditionColumn})
	}
	cells, err := table.NewReader(name, input, layout)
	if err != nil {
		return nil, err
	}
	defer func() { _ = cells.Close() }() // it was only read
	for err = cells.Next(); err == nil; err = cells.Next() {
		row, err := readRow(cells)
		if err != nil {
			return nil, err
		}
		if rows = append(rows, row); len(rows) > maxRows {
			return nil, cells.RowErrorf("a book file may have %d rows: split it by issue", maxRows)
		}
	}
	if errors.Is(err, io.EOF) {
		return rows, nil
	}
	return nil, err
}

func readRow(cells *table.Reader) (row Row, err error) {
	row.Line, row.Price = cells.Line(), spec.Market
	var priceErr, quantityErr error
	if cells.Word(priceColumn) != "market" {
		row.Price, priceErr = cells.Price(priceColumn)
	}
	row.Issue, err = cells.IssueCode(issueColumn)
	row.Quantity, quantityErr = cells.Int(quantityColumn)
	id, idErr := cells.Int(idColumn)
	if err = cmp.Or(err, priceErr, quantityErr, idErr); err != nil {
		return row, err
	}
	if row.ID = uint32(id); id < 0 || id > math.MaxUint32 {
		return row, cells.Errorf(idColumn, "is not an order ID of MBO's: they go from 0 to %d", uint32(math.MaxUint32))
	}
	var known bool
	if row.Side, known = named(cells.Word(sideColumn), spec.Buy, spec.Sell); !known {
		return row, cells.Errorf(sideColumn, "is not understood: write buy or sell")
	}
	if row.Condition, known = named(cells.Word(conditionColumn), spec.Day, spec.OnOpen, spec.OnClose, spec.Funari); !known {
		return row, cells.Errorf(conditionColumn, "is not understood: write on-open, on-close, funari or nothing")
	}
	return row, nil
}

func named[T fmt.Stringer](word string, values ...T) (found T, known bool) {
	for _, value := range values {
		if value.String() == word {
			return value, true
		}
	}
	return found, false
}

// byQueue orders rows as Write does, and takes those of one price as equal.
func byQueue(a, b Row) int {
	rank := func(r Row) spec.Price {
		switch {
		case r.Price == spec.Market:
			return math.MinInt64
		case r.Side == spec.Buy:
			return -r.Price
		default:
			return r.Price
		}
	}
	return cmp.Or(a.Issue.Compare(b.Issue), cmp.Compare(b.Side, a.Side), cmp.Compare(rank(a), rank(b)))
}

func (r Row) terms() string {
	return strings.TrimSpace(fmt.Sprintf("%v %d at %v %v", r.Side, r.Quantity, r.Price, r.Condition))
}

// Compare names the first difference between a file's rows and the feed's books, or returns nil. It sorts the rows.
func Compare(file []Row, books []*book.Book) error {
	slices.SortStableFunc(file, byQueue)
	var feed []Row
	for _, b := range byCode(books) {
		for _, side := range []spec.Side{spec.Sell, spec.Buy} {
			for order := range b.Orders(side) {
				feed = append(feed, Row{Issue: b.Issue(), Order: order})
			}
		}
	}
	same := 0
	for same < min(len(file), len(feed)) && file[same].Issue == feed[same].Issue && file[same].Order == feed[same].Order {
		same++
	}
	if same == len(file) && same == len(feed) {
		return nil
	}
	return explain(file[same:], feed[same:])
}

// explain takes what is left of both from their first difference on.
func explain(file, feed []Row) error {
	find := func(rows []Row, like Row) (Row, bool) {
		i := slices.IndexFunc(rows, func(r Row) bool { return r.Issue == like.Issue && r.ID == like.ID })
		if i < 0 {
			return Row{}, false
		}
		return rows[i], true
	}
	differs := func(given, want Row) error {
		return fmt.Errorf("issue %v: order %d is %s on line %d, and %s in the feed", want.Issue, want.ID, given.terms(), given.Line, want.terms())
	}
	if len(file) == 0 || len(feed) > 0 && byQueue(feed[0], file[0]) <= 0 {
		switch given, found := find(file, feed[0]); {
		case !found:
			return fmt.Errorf("issue %v: the file lacks order %d, %s", feed[0].Issue, feed[0].ID, feed[0].terms())
		case given.Order != feed[0].Order:
			return differs(given, feed[0])
		}
	}
	switch want, found := find(feed, file[0]); {
	case !found:
		return fmt.Errorf("issue %v: order %d on line %d, %s, is one too many", file[0].Issue, file[0].ID, file[0].Line, file[0].terms())
	case want.Order != file[0].Order:
		return differs(file[0], want)
	default:
		return fmt.Errorf("issue %v: in the queue to %v at %v, order %d on line %d stands before order %d, and in the feed behind it",
			want.Issue, want.Side, want.Price, want.ID, file[0].Line, feed[0].ID)
	}
}
