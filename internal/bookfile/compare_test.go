package bookfile_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/spec"
)

const fileHeader = "issue,side,price,quantity,order_id,condition\n"

func TestCompareNamesTheFirstDifference(t *testing.T) {
	b := book.New(spec.MustIssueCode("130A"))
	require.NoError(t, b.Apply(&book.Transaction{Events: []book.Event{
		{Kind: book.Added, Side: spec.Sell, OrderID: 1, Price: spec.Market, Quantity: 100, Condition: spec.OnClose},
		{Kind: book.Added, Side: spec.Buy, OrderID: 3, Price: 500 * spec.Yen, Quantity: 100},
		{Kind: book.Added, Side: spec.Buy, OrderID: 2, Price: 500 * spec.Yen, Quantity: 200},
	}}))
	const one, three, two = "130A,sell,market,100,1,on-close\n", "130A,buy,500,100,3,\n", "130A,buy,500,200,2,\n"
	for rows, want := range map[string]string{
		one + three + two:                         "",
		three + one + two:                         "",
		one + two + three:                         "issue 130A: in the queue to buy at 500, order 2 on line 3 stands before order 3, and in the feed behind it",
		one + two:                                 "issue 130A: the file lacks order 3, buy 100 at 500",
		"":                                        "issue 130A: the file lacks order 1, sell 100 at market on-close",
		one + three + three + two:                 "issue 130A: order 3 on line 4, buy 100 at 500, is one too many",
		one + three + two + "7203,buy,1,1,1,":     "issue 7203: order 1 on line 5, buy 1 at 1, is one too many",
		one + three + "130A,buy,500,150,2,":       "issue 130A: order 2 is buy 150 at 500 on line 4, and buy 200 at 500 in the feed",
		one + three + "130A,buy,501,200,2,":       "issue 130A: order 2 is buy 200 at 501 on line 4, and buy 200 at 500 in the feed",
		"130A,sell,market,100,1,\n" + three + two: "issue 130A: order 1 is sell 100 at market on line 2, and sell 100 at market on-close in the feed",
	} {
		file, err := bookfile.Read("books.csv", strings.NewReader(fileHeader+rows))
		require.NoError(t, err)
		if err := bookfile.Compare(file, []*book.Book{b}); want == "" {
			assert.NoError(t, err)
		} else {
			assert.EqualError(t, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add("130A,sell,market,100,1,on-close\n")
	f.Add("130A,hold,1,1,4294967296,\n")
	f.Fuzz(func(t *testing.T, rows string) {
		file, err := bookfile.Read("books.csv", strings.NewReader(fileHeader+rows))
		if err != nil {
			assert.ErrorContains(t, err, "books.csv")
		} else if len(file) > 0 {
			assert.ErrorContains(t, bookfile.Compare(file, nil), "one too many")
		}
	})
}
