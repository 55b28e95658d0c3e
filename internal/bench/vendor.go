package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
)

// Vendor is a subscriber that counts the changes that it is handed, and can note when they come.
type Vendor struct {
	*subscriber.Subscriber
	progress chan struct{} // signalled after every chunk's worth of changes
	stop     func() error

	// These belong to whoever receives.
	changes  uint64
	epoch    time.Time
	arrivals []arrival // nil unless they are noted
}

// batchOfIssue names the changes that one batch made to one issue.
type batchOfIssue struct {
	issue spec.IssueCode
	time  spec.Time
}

type arrival struct {
	batchOfIssue
	at time.Duration // since the epoch
}

// JoinVendor joins, and receives in the background until Close.
func JoinVendor(config subscriber.Config) (v *Vendor, err error) {
	v = &Vendor{progress: make(chan struct{}, 1)}
	if v.Subscriber, err = subscriber.Join(config, subscriber.Handler{Transaction: v.change}); err != nil {
		return nil, err
	}
	v.resume()
	return v, nil
}

func (v *Vendor) change(_ uint8, tx *book.Transaction, _ *book.Book) {
	if v.arrivals != nil {
		v.arrivals = append(v.arrivals, arrival{batchOfIssue{tx.Issue, tx.Time}, time.Since(v.epoch)})
	}
	if v.changes++; v.changes%chunkCommands == 0 {
		select {
		case v.progress <- struct{}{}:
		default:
		}
	}
}

func (v *Vendor) resume() {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- v.Run(ctx) }()
	v.stop = func() error { cancel(); return <-ended }
}

// paused runs a job while nothing is received in the background.
func (v *Vendor) paused(job func() error) error {
	defer v.resume()
	if err := v.stop(); err != nil {
		return err
	}
	return job()
}

// Close leaves the groups.
func (v *Vendor) Close() error { return errors.Join(v.stop(), v.Subscriber.Close()) }

// Tally is what a Vendor has had so far.
type Tally struct {
	changes            uint64 // that the callback was handed
	updates            uint64 // the feed's own count of them
	packets, recovered uint64
	missed             uint64
}

// Tally catches up, and counts. The exchange must be at rest.
func (v *Vendor) Tally(ctx context.Context) (t Tally, err error) {
	if err := v.CatchUp(ctx); err != nil {
		return t, err
	}
	err = v.paused(func() error {
		t.changes = v.changes
		for _, b := range v.Books() {
			t.updates += uint64(b.Update())
		}
		for _, group := range v.Stats() {
			t.packets, t.recovered, t.missed = t.packets+group.Packets, t.recovered+group.Recovered, t.missed+group.Missed
		}
		return nil
	})
	return t, err
}

// Since returns the changes since an earlier Tally, and the share of packets that came by TCP. It fails if any is missing.
func (t Tally) Since(before Tally) (changes int, tcpShare float64, err error) {
	published, handed := t.updates-before.updates, t.changes-before.changes
	switch {
	case published != handed || published == 0:
		return 0, 0, fmt.Errorf("%d changes were published, and the subscriber was handed %d", published, handed)
	case t.missed != before.missed:
		return 0, 0, fmt.Errorf("the subscriber skipped %d packets", t.missed-before.missed)
	default:
		return int(handed), float64(t.recovered-before.recovered) / float64(t.packets-before.packets), nil
	}
}
