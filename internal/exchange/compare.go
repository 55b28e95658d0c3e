package exchange

import (
	"fmt"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec/standard"
)

// Books returns a copy of the matcher's own books, of every issue that has a status, sorted by code.
func (c *Core) Books() ([]*book.Book, error) {
	var books []*book.Book
	var tx book.Transaction
	for i, issue := range c.day.Issues {
		if c.matcher.Snapshot(i, &tx); tx.HasStatus && c.day.Serves(i) {
			b := book.New(issue.Code)
			if err := b.Apply(&tx); err != nil {
				return nil, err
			}
			books = append(books, b)
		}
	}
	slices.SortFunc(books, func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
	return books, nil
}

// CompareBooks names the first issue in which a vendor's books differ from the
// exchange's, in status, orders or queue order. Both are sorted by code.
func CompareBooks(exchange, vendor []*book.Book) error {
	for i, want := range exchange {
		switch {
		case i == len(vendor) || vendor[i].Issue().Compare(want.Issue()) > 0:
			return fmt.Errorf("the vendor has no book for issue %v", want.Issue())
		case vendor[i].Issue() != want.Issue():
			return fmt.Errorf("the vendor has a book for issue %v, and the exchange has none", vendor[i].Issue())
		case !want.Equal(vendor[i]):
			return fmt.Errorf("the books of issue %v differ: the exchange's has %d orders and status %+v, the vendor's %d and %+v",
				want.Issue(), want.Len(), want.Status(), vendor[i].Len(), vendor[i].Status())
		}
	}
	if len(vendor) > len(exchange) {
		return fmt.Errorf("the vendor has a book for issue %v, and the exchange has none", vendor[len(exchange)].Issue())
	}
	return nil
}

// Boards returns the Standard boards as they have been published, sorted by code.
func (c *Core) Boards() (boards []standard.Board) {
	for i := range c.day.standardConfig().Listings {
		if board := c.feeds.standard.Board(i); board.Update != 0 && c.day.Serves(i) {
			boards = append(boards, board)
		}
	}
	slices.SortFunc(boards, func(a, b standard.Board) int { return a.Issue.Compare(b.Issue) })
	return boards
}
