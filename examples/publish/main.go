// Publish is a toy matching engine that gets journal, multicast, retransmission and
// snapshots from Kehai. Type orders such as "buy 100 2500", and watch with `kehai listen --format text`.
package main

import (
	"bufio"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

var issue = spec.MustIssueCode("7203")

// match trades an order by price and time, and rests what is left.
func match(b *book.Book, id uint32, side spec.Side, shares int64, limit spec.Price) *book.Transaction {
	tx := &book.Transaction{Issue: issue}
	for rest := range b.Orders(side.Opposite()) {
		if shares == 0 || side == spec.Buy && rest.Price > limit || side == spec.Sell && rest.Price < limit {
			break
		}
		fill := min(shares, rest.Quantity)
		shares -= fill
		tx.Events = append(tx.Events, book.Event{Kind: book.Executed, Side: rest.Side, OrderID: rest.ID, Quantity: fill, MatchID: id})
		tx.HasSummary, tx.Summary = true, spec.Summary{Aggressor: side, Volume: tx.Summary.Volume + fill, LastPrice: rest.Price, MatchID: id}
	}
	if shares > 0 {
		tx.Events = append(tx.Events, book.Event{Kind: book.Added, Side: side, OrderID: id, Price: limit, Quantity: shares})
	}
	return tx
}

func trade(feed *publisher.Feed) error {
	id, _ := strconv.Atoi(string(feed.State())) // 0 on a new day
	fmt.Println("ready with", feed.Book(issue).Len(), "orders")
	lines := bufio.NewScanner(os.Stdin)
	for lines.Scan() {
		var word string
		var shares, yen uint32
		_, err := fmt.Sscanln(lines.Text(), &word, &shares, &yen)
		side := map[string]spec.Side{"buy": spec.Buy, "sell": spec.Sell}[word]
		if err != nil || side == 0 || shares == 0 || yen == 0 {
			fmt.Println("refused: write buy or sell, the shares and the price in yen")
			continue
		}
		id++
		tx := match(feed.Book(issue), uint32(id), side, int64(shares), spec.Price(yen)*spec.Yen)
		if err := feed.Publish([]byte(strconv.Itoa(id)), tx); err != nil {
			return err
		}
		fmt.Println("order", id, "traded", tx.Summary.Volume) // it is on disk by now
	}
	return lines.Err()
}

func main() {
	feed, err := publisher.Open(publisher.FeedConfig{
		Store:    recovery.Options{Dir: "toy-data"},
		Listings: []publisher.Listing{{Issue: issue, Group: 51}},
	})
	if err == nil {
		err = errors.Join(trade(feed), feed.Close())
	}
	if err != nil {
		log.Fatal(err)
	}
}
