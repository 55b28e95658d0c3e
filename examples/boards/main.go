// Boards is a vendor of the ten-level Standard feed: it prints an issue's best
// quotes whenever they change. Start an exchange first or later, with
//
//	kehai serve --clock 09:00 --flow 100
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

func main() {
	sub, err := subscriber.Join(subscriber.Config{}, subscriber.Handler{
		Board: func(_ uint8, b *standard.Board, changes standard.Changes) {
			if changes.Flagged&(standard.AskLevel|standard.BidLevel) != 0 {
				fmt.Println(b.Issue, "bid", b.Bids.Levels[0].Price, "ask", b.Asks.Levels[0].Price)
			}
		},
		Reference: func(r *spec.Reference) { log.Println(len(r.Listings), "issues on", r.Date) },
		Trust:     func(trust subscriber.Trust) { log.Println(trust) },
	})
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(sub.Run(context.Background()))
}
