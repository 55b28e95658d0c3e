package publisher

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

const (
	checkHealthAfter = 250 * time.Millisecond
	checkpointBytes  = 128 << 20
	keptNumbers      = 1 << 28 // more than any batch takes
)

// FeedConfig describes one day of a Feed. The zero values keep it on the host.
type FeedConfig struct {
	Store    recovery.Options // Dir is needed; a zero Date is today
	Listings []Listing
	Lines    LinesConfig // no Groups means Tokyo's MBO groups
	Bind     string      // the address of the recovery service; default 127.0.0.1
	// Production clears the test flag of control packets.
	Production bool
}

// Feed is this package's parts put together for an engine of your own: it stores
// transactions, multicasts them as MBO with health checks, serves retransmission and
// snapshots, and comes back from a restart with its books. Any goroutine may use it.
type Feed struct {
	store    *recovery.Store
	lines    *Lines
	groups   []uint8
	digests  http.Handler
	stop     context.CancelFunc
	services errgroup.Group

	everyBytes int64 // of journal between two checkpoints

	mu      sync.Mutex
	mbo     *MBO
	issues  map[spec.IssueCode]int
	books   []*book.Book
	state   engineState
	batch   recovery.Batch
	busy    [256]bool // the group has sent a transaction since its last health check
	failure error
}

// engineState is the input of the latest batch.
type engineState []byte

func (s *engineState) Restore(state [][]byte) error {
	if len(state) != 1 {
		return errors.New("it was not written by a publisher.Feed")
	}
	*s = state[0]
	return nil
}

func (s *engineState) Replay(batch *recovery.Batch) error {
	*s = append((*s)[:0], batch.Input...)
	return nil
}

// Open begins the day, or goes on with what the folder holds of it. After a clean
// stop the numbers continue. After a crash the feed is reset, with the stored books.
func Open(config FeedConfig) (*Feed, error) { return open(config, checkpointBytes) }

func open(config FeedConfig, everyBytes int64) (_ *Feed, err error) {
	if config.Store.Dir == "" {
		return nil, errors.New("a feed needs a data folder: set Store.Dir")
	}
	config.Store.Date = cmp.Or(config.Store.Date, spec.TimeOf(time.Now()).Date())
	if config.Lines.Groups == nil {
		config.Lines.Groups = feed.MBOGroups()
	}
	f := &Feed{groups: config.Lines.Groups, everyBytes: everyBytes, issues: map[spec.IssueCode]int{}}
	if f.mbo, err = NewMBO(MBOConfig{Groups: f.groups, Listings: config.Listings, Test: !config.Production}); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(cmp.Or(config.Bind, "127.0.0.1"), strconv.Itoa(int(config.Lines.Plan.Port(feed.MBORecoveryPort)))))
	if err != nil {
		return nil, err
	}
	if f.lines, err = DialLines(config.Lines); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	var report recovery.Report
	if f.store, report, err = recovery.Open(config.Store, &f.state); err != nil {
		return nil, errors.Join(err, listener.Close(), f.lines.Close())
	}
	if err = f.restore(config.Listings); err == nil {
		err = f.begin(&report)
	}
	if err != nil {
		return nil, errors.Join(err, listener.Close(), f.lines.Close(), f.store.Close())
	}
	var ctx context.Context
	ctx, f.stop = context.WithCancel(context.Background())
	f.digests = NewDigests(f.store, f.groups)
	f.services.Go(func() error {
		return resend.NewServer(NewMBORecovery(f.store.Archive(), f.groups), resend.Config{InRush: f.store.Archive().InRush}).Serve(ctx, listener)
	})
	f.services.Go(func() error { return f.checkHealth(ctx) })
	return f, nil
}

// restore takes the books and the numbers from what was published.
func (f *Feed) restore(listings []Listing) error {
	for i, listing := range listings {
		if _, twice := f.issues[listing.Issue]; twice || listing.Issue.IsZero() {
			return fmt.Errorf("listing %d has no code, or that of an earlier one", i)
		}
		f.issues[listing.Issue], f.books = i, append(f.books, book.New(listing.Issue))
	}
	for _, group := range f.groups {
		stream, _ := f.store.Archive().Latest(recovery.MBO, uint16(group))
		f.mbo.reboots = max(f.mbo.reboots, uint8(stream.Epoch))
	}
	for i, group := range f.groups {
		_, next := f.store.Archive().Range(f.mbo.stream(group))
		var past pastBooks
		if err := past.moveTo(f.store, f.mbo.stream(group), max(next, 1)); err != nil {
			return err
		}
		f.mbo.groups[i].next = past.next
		for _, b := range past.books.Books() {
			issue, listed := f.issues[b.Issue()]
			if !listed || listings[issue].Group != group {
				return fmt.Errorf("issue %v has been published in group %d today: keep it in the listings until the next day", b.Issue(), group)
			}
			f.books[issue], f.mbo.issues[issue].update = b, b.Update()
		}
	}
	return nil
}

func (f *Feed) begin(report *recovery.Report) error {
	if reboots := max(f.mbo.reboots, f.store.Reserved().Reboots); report.Crashed {
		if reboots == math.MaxUint8 {
			return fmt.Errorf("all reboot counts of %v are used up: the feed cannot restart until the next day", f.store.Date())
		}
		f.mbo.Reset(reboots+1, func(issue int, tx *book.Transaction) { f.books[issue].Snapshot(tx) })
	}
	signal := mbo.HealthCheck
	if report.Records == 0 {
		signal = mbo.CommunicationStart
	}
	for _, group := range f.groups {
		f.mbo.Signal(group, signal)
		f.busy[group] = true
	}
	return f.commit()
}

// Publish stores the transactions and then multicasts them. A restart finds all of them
// or none, and with them state: what little the engine needs beyond the books, such as its
// last order ID. A transaction with no Time gets the present, and its events are filled in as
// by book.Book.Apply.
//
// After an error, as when a transaction does not fit its book or the disk is full, nothing
// of the batch has been sent, and the Feed takes no more: Close it, and Open it again.
func (f *Feed) Publish(state []byte, transactions ...*book.Transaction) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.failure == nil {
		f.failure = f.publish(state, transactions)
	}
	return f.failure
}

func (f *Feed) publish(state []byte, transactions []*book.Transaction) error {
	if f.mbo.NumbersLeft() < keptNumbers {
		return errors.New("the day's sequence numbers are used up")
	}
	now := spec.TimeOf(time.Now())
	for _, given := range transactions {
		issue, listed := f.issues[given.Issue]
		if !listed {
			return fmt.Errorf("issue %q is not in the listings", given.Issue)
		}
		tx := *given
		tx.Time, tx.Update = cmp.Or(tx.Time, now), f.mbo.issues[issue].update+1
		if slices.ContainsFunc(tx.Events, func(e book.Event) bool { return e.Quantity > mbo.MaxQuantity }) {
			return fmt.Errorf("issue %v: MBO carries no quantity above %d", tx.Issue, int64(mbo.MaxQuantity))
		}
		if err := f.books[issue].Apply(&tx); err != nil {
			return err
		}
		f.mbo.Publish(issue, &tx)
		f.busy[f.mbo.issues[issue].group.number], f.batch.Time = true, max(f.batch.Time, tx.Time)
	}
	f.state = append(f.state[:0], state...)
	return f.commit()
}

func (f *Feed) commit() error {
	f.batch.Time, f.batch.Input, f.batch.Runs = max(f.batch.Time, spec.TimeOf(time.Now())), f.state, f.mbo.Flush(f.batch.Runs[:0])
	if err := f.store.Commit(&f.batch, recovery.Reservation{Reboots: f.mbo.reboots}); err != nil {
		return err
	}
	f.lines.Send(f.batch.Runs)
	return nil
}

// checkHealth follows each group's last transaction with a packet, so that its loss is noticed.
// It also makes the checkpoints.
func (f *Feed) checkHealth(ctx context.Context) (err error) {
	ticker := time.NewTicker(checkHealthAfter)
	defer ticker.Stop()
	for ticks := 1; ; ticks++ {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return err
		}
		f.mu.Lock()
		if f.failure == nil {
			f.failure = f.signal(ticks%int(time.Minute/checkHealthAfter) == 0)
		}
		f.mu.Unlock()
		err = cmp.Or(f.checkpoint(f.everyBytes), err)
	}
}

func (f *Feed) signal(all bool) error {
	due := false
	for _, group := range f.groups {
		if all || f.busy[group] {
			f.mbo.Signal(group, mbo.HealthCheck)
			f.busy[group], due = false, true
		}
	}
	if all {
		f.lines.Maintain(f.groups)
	}
	if !due {
		return nil
	}
	return f.commit()
}

// checkpoint bounds what a restart reads. Publishing waits only while its place is marked.
func (f *Feed) checkpoint(leastBytes int64) error {
	f.mu.Lock()
	if f.failure != nil || f.store.BytesSinceCheckpoint() < leastBytes {
		f.mu.Unlock()
		return nil
	}
	place, err := f.store.BeginCheckpoint()
	state, at, books := bytes.Clone(f.state), f.batch.Time, f.mbo.markImage()
	f.mu.Unlock()
	if err == nil {
		err = place.Save([][]byte{state})
	}
	if err != nil || !place.ImageDue(f.everyBytes/8) {
		return err
	}
	runs, err := books(f.store)
	if err != nil {
		return err
	}
	return place.SaveImage(at, runs)
}

// State returns what the latest Publish was given, in this run or an earlier one of the day.
func (f *Feed) State() []byte {
	f.mu.Lock()
	defer f.mu.Unlock()
	return bytes.Clone(f.state)
}

// Book returns the Feed's own book of an issue, or nil if it is not listed. It changes with
// each Publish: read it only on the goroutine that publishes, and never change it.
func (f *Feed) Book(issue spec.IssueCode) *book.Book {
	if i, listed := f.issues[issue]; listed {
		return f.books[i]
	}
	return nil
}

// Digests returns the handler for digest.Path, to be served on an HTTP server of yours.
func (f *Feed) Digests() http.Handler { return f.digests }

// Close stops cleanly. It also returns the error of a checkpoint that failed, which lost nothing.
func (f *Feed) Close() error {
	f.stop()
	err := errors.Join(f.services.Wait(), f.checkpoint(1))
	f.mu.Lock()
	defer f.mu.Unlock()
	if errors.Is(f.failure, net.ErrClosed) {
		return f.failure
	}
	f.failure = fmt.Errorf("the feed is closed: %w", net.ErrClosed)
	return errors.Join(err, f.lines.Close(), f.store.Close())
}
