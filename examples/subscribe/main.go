// Subscribe is a vendor's whole program: it prints an issue's best bid whenever
// its book changes. Start an exchange first or later, with
//
//	kehai serve --clock 09:00 --flow 100
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
)

func main() {
	sub, err := subscriber.Join(subscriber.Config{}, subscriber.Handler{
		Transaction: func(_ uint8, tx *book.Transaction, b *book.Book) {
			for best := range b.Levels(spec.Buy) {
				fmt.Println(tx.Time, tx.Issue, "bid", best.Quantity, "at", best.Price)
				break
			}
		},
		Trust: func(trust subscriber.Trust) { log.Println(trust) },
	})
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(sub.Run(context.Background()))
}
