package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/bookfile"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const (
	shownLevels = 3
	lossShare   = 0.1
)

// vendor takes both feeds over lossy lines.
type vendor struct {
	*subscriber.Subscriber
	busiest spec.IssueCode
}

func joinVendor(ctx context.Context, plan feed.Plan) (*vendor, error) {
	s, err := subscriber.Join(subscriber.Config{
		Plan: plan, Groups: slices.Concat(feed.StandardGroups(), feed.MBOGroups()),
		Drop: func(uint8, feed.Line, []byte) bool { return rand.Float64() < lossShare },
	}, subscriber.Handler{})
	if err != nil {
		return nil, err
	}
	go func() { _ = s.Run(ctx) }() // until Close; a failure shows in CatchUp
	return &vendor{Subscriber: s}, nil
}

// compare says in what the vendor agrees with an exchange whose clock has stopped, or fails.
func (v *vendor) compare(ctx context.Context, market *server.Server) (string, error) {
	if err := v.CatchUp(ctx); err != nil {
		return "", err
	}
	books, err := market.Books(ctx)
	if err == nil {
		err = exchange.CompareBooks(books, v.Books())
	}
	var boards []standard.Board
	if err := cmp.Or(err, market.Do(ctx, func(e *exchange.Engine) { boards = e.Boards() })); err != nil {
		return "", err
	}
	if !slices.Equal(boards, v.Boards()) {
		return "", errors.New("the vendor's Standard boards differ from the exchange's")
	}
	status := market.Status(ctx)
	return fmt.Sprintf("reboot count %d: the vendor has the exchange's %d boards and %d orders, queue order included",
		status.Reboots, len(boards), status.RestingOrders), nil
}

func (v *vendor) losses() string {
	var packets, lostA, lostB, recovered uint64
	for _, g := range v.Stats() {
		packets, recovered = packets+g.Packets, recovered+g.Recovered
		lostA, lostB = lostA+g.Lines[feed.LineA].Lost, lostB+g.Lines[feed.LineB].Lost
	}
	return fmt.Sprintf("of %d packets, line A lost %d and line B %d; %d came by TCP", packets, lostA, lostB, recovered)
}

func (v *vendor) showBusiest(out io.Writer) error {
	busiest := slices.MaxFunc(v.Books(), func(a, b *book.Book) int { return cmp.Compare(a.Update(), b.Update()) })
	v.busiest = busiest.Issue()
	return bookfile.WriteTop(out, busiest, shownLevels)
}
