package bookfile

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/spec"
)

// WriteLadders shows each book as a board: prices down the middle from the
// highest, under the market orders, with sells on the left and buys on the right.
func WriteLadders(output io.Writer, books []*book.Book) error {
	out := bufio.NewWriter(output)
	for i, b := range byCode(books) {
		if i > 0 {
			fmt.Fprintln(out)
		}
		writeLadder(out, b, b.Len())
	}
	return out.Flush()
}

// WriteTop shows the best levels of each side of one book, as WriteLadders does.
func WriteTop(output io.Writer, b *book.Book, levels int) error {
	out := bufio.NewWriter(output)
	writeLadder(out, b, levels)
	return out.Flush()
}

func writeLadder(out io.Writer, b *book.Book, levels int) {
	fmt.Fprintf(out, "%s  %s  update %d  orders %d\n", b.Issue(), packettext.Status(b.Status()), b.Update(), b.Len())
	if b.Len() == 0 {
		return
	}
	// Before an auction the book is crossed, so both sides may have the same price.
	rungs := map[spec.Price][2]book.Level{}
	for i, side := range []spec.Side{spec.Sell, spec.Buy} {
		left := levels
		for level := range b.Levels(side) {
			if left--; left < 0 {
				break
			}
			rung := rungs[level.Price]
			rung[i] = level
			rungs[level.Price] = rung
		}
	}
	row := func(cells ...any) {
		fmt.Fprintln(out, strings.TrimRight(fmt.Sprintf("%8s %9s %11s %11s %11s %9s %8s", cells...), " "))
	}
	row("orders", "on-close", "sell", "price", "buy", "on-close", "orders")
	// As on the wire, the price of a market order is the highest.
	for _, price := range slices.SortedFunc(maps.Keys(rungs), func(a, b spec.Price) int { return cmp.Compare(uint64(b), uint64(a)) }) {
		sell, buy := rungs[price][0], rungs[price][1]
		row(count(int64(sell.Orders)), count(sell.OnClose), count(sell.Quantity-sell.OnClose), price,
			count(buy.Quantity-buy.OnClose), count(buy.OnClose), count(int64(buy.Orders)))
	}
}

func count(n int64) string {
	if n == 0 {
		return ""
	}
	return strconv.FormatInt(n, 10)
}
