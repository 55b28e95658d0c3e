package book_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
)

// Each operation replaces the oldest order of 64 books, among a million orders.
func BenchmarkBatchAmongAMillion(b *testing.B) {
	const count, batch = 4400, 64
	dice, books, oldest := rand.New(rand.NewPCG(1, 0)), make([]*book.Book, count), make([]uint32, count)
	order := func(id uint32) book.Event { return buy(id, 100, spec.Price(1+dice.IntN(40))) }
	for i := range books {
		books[i] = book.New(toyota)
		for id := range uint32(ordersPerBook) {
			apply(b, books[i], order(id))
		}
	}
	for _, prefetch := range []bool{false, true} {
		b.Run(fmt.Sprint("prefetch-", prefetch), func(b *testing.B) {
			var prefetcher book.Prefetcher
			var chosen [batch]int
			var events [batch][2]book.Event
			for b.Loop() {
				for i := range chosen {
					at := dice.IntN(count)
					chosen[i], events[i] = at, [2]book.Event{order(oldest[at] + ordersPerBook), cancel(oldest[at])}
					if add := &events[i][0]; prefetch {
						prefetcher.ExpectAdd(books[at], add.OrderID, add.Side, add.Price)
						prefetcher.ExpectRemoval(books[at], oldest[at])
					}
					oldest[at]++
				}
				prefetcher.Fetch()
				for i, at := range chosen {
					if err := books[at].Apply(&book.Transaction{Events: events[i][:]}); err != nil {
						b.Fatal(err)
					}
				}
			}
		})
	}
}
