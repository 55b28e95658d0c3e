package console

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

const mostTrades = 50

// tape follows the day's trades in the archive. Like the end-of-day files, it
// runs on through a reboot and leaves out cancelled trades.
type tape struct {
	next      uint64 // the record that it needs next
	issues    map[spec.IssueCode]*trading
	cancelled map[trades.ID]bool
}

// trading is one issue's day.
type trading struct {
	day     bar
	value   float64 // yen, which may pass what an int64 holds in prices' units
	minutes []bar
	latest  []trade // oldest first; up to twice mostTrades
}

type bar struct {
	start                  spec.Time
	open, high, low, close spec.Price
	volume                 int64
}

type trade struct {
	at      spec.Time
	price   spec.Price
	shares  int64
	matchID uint32
}

func newTape(cancelled map[trades.ID]bool) *tape {
	return &tape{next: 1, issues: map[spec.IssueCode]*trading{}, cancelled: cancelled}
}

// catchUp may be called again after an error.
func (t *tape) catchUp(ctx context.Context, archive *recovery.Archive) error {
	spoilt := false
	read := trades.Visitor{Fill: t.addFill, Event: func(event trades.Event) error {
		if event.Kind == trades.Cancelled && !t.cancelled[event.Trade] {
			t.cancelled[event.Trade], spoilt = true, true
		}
		return nil
	}}.Reader()
	err := follow(ctx, archive, trades.Stream, &t.next, read)
	if spoilt { // no high or low can be taken back
		*t = *newTape(t.cancelled)
		return errors.Join(err, t.catchUp(ctx, archive))
	}
	return err
}

// follow reads a stream to its end, and moves next past all that it has applied.
func follow(ctx context.Context, archive *recovery.Archive, stream recovery.Stream, next *uint64, apply func([]byte) error) error {
	return archive.Read(stream, *next, math.MaxInt, func(message []byte) error {
		err := ctx.Err()
		if err == nil {
			err = apply(message)
		}
		if err == nil {
			*next++
		}
		return err
	})
}

// addFill counts the buys, which add up to each trade's volume.
func (t *tape) addFill(fill *trades.Fill) error {
	if fill.Side != spec.Buy || t.cancelled[trades.ID{Issue: fill.Issue, MatchID: fill.MatchID}] {
		return nil
	}
	if t.issues[fill.Issue] == nil {
		t.issues[fill.Issue] = &trading{}
	}
	t.issues[fill.Issue].add(trade{fill.Time, fill.Price, fill.Quantity, fill.MatchID})
	return nil
}

func (t *trading) add(done trade) {
	t.day.add(done)
	t.value += float64(done.price) / float64(spec.Yen) * float64(done.shares)
	if minute := done.at - done.at%spec.Time(time.Minute); len(t.minutes) == 0 || t.minutes[len(t.minutes)-1].start != minute {
		t.minutes = append(t.minutes, bar{start: minute})
	}
	t.minutes[len(t.minutes)-1].add(done)

	if last := len(t.latest) - 1; last >= 0 && t.latest[last].matchID == done.matchID {
		t.latest[last].shares += done.shares
		return
	}
	if len(t.latest) == 2*mostTrades {
		t.latest = slices.Delete(t.latest, 0, mostTrades)
	}
	t.latest = append(t.latest, done)
}

func (b *bar) add(done trade) {
	if b.volume == 0 {
		b.open, b.low = done.price, done.price
	}
	b.high, b.low, b.close, b.volume = max(b.high, done.price), min(b.low, done.price), done.price, b.volume+done.shares
}
