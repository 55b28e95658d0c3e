// Package bookfile writes books: as the book file, which has a row for each
// order, and as ladders for people to read.
package bookfile

import (
	"io"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
)

var columns = []records.Column{
	{Name: "issue"}, {Name: "side"}, {Name: "price", Width: 9}, {Name: "quantity"}, {Name: "order_id"}, {Name: "condition"},
}

// Write writes the book file: issues by code, sells and then buys, the best
// price first, and the orders of one price in queue order.
func Write(out io.Writer, format records.Format, books []*book.Book) error {
	rows := records.NewWriter(out, format, columns...)
	for _, b := range byCode(books) {
		for _, side := range []spec.Side{spec.Sell, spec.Buy} {
			for order := range b.Orders(side) {
				rows.Issue(b.Issue())
				rows.Text(side.String())
				rows.Price(order.Price)
				rows.Int(order.Quantity)
				rows.Uint(uint64(order.ID))
				rows.Text(order.Condition.String())
				if err := rows.EndRow(); err != nil {
					return err
				}
			}
		}
	}
	return rows.Flush()
}

func byCode(books []*book.Book) []*book.Book {
	return slices.SortedStableFunc(slices.Values(books), func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
}
