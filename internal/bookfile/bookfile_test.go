package bookfile

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
)

func crossedBooks(t *testing.T) []*book.Book {
	books := []*book.Book{book.New(spec.MustIssueCode("7203")), book.New(spec.MustIssueCode("130A"))}
	require.NoError(t, books[0].Apply(&book.Transaction{
		Issue: books[0].Issue(), Update: 6,
		HasStatus: true, Status: spec.Status{Phase: spec.MorningAcceptance, Method: spec.Itayose, CentrePrice: 500 * spec.Yen},
		Events: []book.Event{
			{Kind: book.Added, OrderID: 9, Side: spec.Buy, Price: 500 * spec.Yen, Quantity: 100},
			{Kind: book.Added, OrderID: 2, Side: spec.Buy, Price: 500 * spec.Yen, Quantity: 200, Condition: spec.OnClose},
			{Kind: book.Added, OrderID: 3, Side: spec.Sell, Price: 5_005_000, Quantity: 300},
			{Kind: book.Added, OrderID: 4, Side: spec.Sell, Price: 500 * spec.Yen, Quantity: 400},
			{Kind: book.Added, OrderID: 5, Side: spec.Buy, Price: spec.Market, Quantity: 500, Condition: spec.OnOpen},
		},
	}))
	return books
}

func TestBookFile(t *testing.T) {
	var out strings.Builder
	require.NoError(t, Write(&out, records.CSV, crossedBooks(t)))
	assert.Equal(t, `issue,side,price,quantity,order_id,condition
7203,sell,500,400,4,
7203,sell,500.5,300,3,
7203,buy,market,500,5,on-open
7203,buy,500,100,9,
7203,buy,500,200,2,on-close
`, out.String())
}

func TestLadders(t *testing.T) {
	var out strings.Builder
	require.NoError(t, WriteLadders(&out, crossedBooks(t)))
	assert.Equal(t, `130A  not-open  update 0  orders 0

7203  morning-acceptance itayose centre 500  update 6  orders 5
  orders  on-close        sell       price         buy  on-close   orders
                                    market         500                  1
       1                   300       500.5
       1                   400         500         100       200        2
`, out.String())
}
