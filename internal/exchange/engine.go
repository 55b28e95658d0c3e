package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"sync"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// Options say which day an Engine runs, and where it is stored.
type Options struct {
	Store recovery.Options
	// Day is used if the folder does not hold that date yet.
	Day Day
	// Plan gives the addresses in groups.csv.
	Plan feed.Plan
	// Layout gives those of a split market's parts.
	Layout parts.Layout
	// Primary is followed by a PTS.
	Primary Follower
	// Halted halts every issue before any time passes.
	Halted bool
	// Reboot, if set, is done before any time passes. Its default times count from Clock.
	Reboot *Operation
	Clock  spec.Time
	// Watch, if set, shows when the Engine waits for the disk.
	Watch *DiskWatch
	// OnNotice, if set, sees every notice as it is made, before it is stored.
	OnNotice func(*order.Notice)
	// OnOutcome is the same for the rows of ToSTNeT's table.
	OnOutcome func(*tostnet.Outcome)
	// CheckpointBytes is how much is journalled between checkpoints. Zero takes the default.
	CheckpointBytes int64
	// InlineCheckpoints has Tidy write them itself, so that the Engine starts no goroutine.
	InlineCheckpoints bool
}

func (o *Options) fs() disk.FS { return cmp.Or(o.Store.FS, disk.OS()) }

// Engine is a Core whose every batch is stored before it is handed out. One goroutine uses it.
type Engine struct {
	*Core
	store   *recovery.Store
	report  recovery.Report
	pending notes // for the next batch
	failure error // once set, the Core is ahead of the store
	batch   recovery.Batch
	// ledgerBefore is the ledger that the latest batch began with, which a reboot in it has replaced.
	ledgerBefore *orderentry.Ledger
	imagedAt     spec.Time // of this run's latest image; it belongs to whoever saves a checkpoint
	saver        checkpointer
	watch        *DiskWatch
	// mismatched is set until a checkpoint lies past the batch whose replay differed.
	mismatched bool
	// storedResting is how many orders rested after the last batch that was stored.
	storedResting int
	hasStored     bool          // in this run
	storing       *Storing      // the batch that Await waits for, if there is one
	stopped       chan struct{} // closed by stop
	stop          func()

	fs     disk.FS
	dir    string
	plan   feed.Plan
	layout parts.Layout
	folder *dayfiles.Folder
	filed  filed

	follower      Follower
	primaryReadAt spec.Time // when this run last looked for the primary market's close
}

// Open brings back the day from its data folder, or begins it. It sends and
// reserves nothing: that waits for the first Step, so a start that fails before
// then uses up no numbers.
func Open(options Options) (*Engine, error) {
	options.Store.Date = options.Day.Date
	state := replayer{lenient: options.Reboot != nil}
	store, report, err := recovery.Open(options.Store, &state)
	if err != nil {
		return nil, err
	}
	e := &Engine{Core: state.core, store: store, report: report, fs: options.fs(), dir: options.Store.Dir, plan: options.Plan}
	e.mismatched, e.watch = state.mismatched, cmp.Or(options.Watch, new(DiskWatch))
	e.folder, e.layout = dayfiles.In(e.fs, e.dir), options.Layout
	e.stopped = make(chan struct{})
	e.stop = sync.OnceFunc(func() { close(e.stopped) })
	e.saver.everyBytes = options.CheckpointBytes
	e.saver.inline = options.InlineCheckpoints
	if e.Core == nil {
		e.pending.Day = &options.Day
		e.Core, err = newCore(&options.Day)
	} else {
		err = checkMarket(e.day, &options.Day)
	}
	if err == nil && options.Store.Afresh {
		err = e.folder.Remove(options.Day.Date)
	}
	if err == nil {
		err = e.planStart(&options)
	}
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	e.onNotice, e.onOutcome, e.follower = options.OnNotice, options.OnOutcome, options.Primary
	return e, nil
}

// Report says what was found in the data folder.
func (e *Engine) Report() recovery.Report { return e.report }

// Failure returns the error that ended the Engine's use, if one has.
func (e *Engine) Failure() error { return e.failure }

// Archive returns the day's published messages, which any goroutine may read.
func (e *Engine) Archive() *recovery.Archive { return e.store.Archive() }

// JournalBytes returns the size of the day's journal.
func (e *Engine) JournalBytes() int64 { return e.store.JournalBytes() }

// Account returns the account of a login, or of a participant in an order file
// or the flow. A new one is stored with the next batch.
func (e *Engine) Account(source Source, name, participant string) (Account, error) {
	account, isNew, err := e.roster.find(source, name, participant)
	if isNew {
		e.pending.Accounts = append(e.pending.Accounts, account)
	}
	return account, err
}

// Operate has the next batch begin with an operation, or returns a *RefusedError.
// Nothing may be Pending, so that it is checked against the state that it will meet.
func (e *Engine) Operate(op *Operation) error {
	_, err := e.check(op)
	if err == nil {
		e.pending.Operation = op
	}
	return err
}

// Step applies a batch and stores it with its output. Only if that succeeds may
// the output be published. After an error the Engine is good only for Close
// and, if that is ErrJournal, for Stop.
func (e *Engine) Step(in *Input) (*Output, error) {
	if e.failure != nil {
		return nil, e.failure
	}
	var out *Output
	if out, e.failure = e.match(in); e.failure == nil {
		e.failure = e.commit(in, out)
	}
	if e.failure != nil {
		return nil, e.failure
	}
	return out, nil
}

// match applies a batch, and returns once the one before it is stored.
func (e *Engine) match(in *Input) (*Output, error) {
	in.notes, e.pending, e.ledgerBefore = e.pending, notes{}, e.ledger
	out, err := e.apply(in)
	if err := cmp.Or(e.Await(), err); err != nil {
		return nil, err
	}
	e.place(out.Runs)
	return out, nil
}

func (e *Engine) commit(in *Input, out *Output) (err error) {
	e.batch.Time, e.batch.Runs = out.Time, out.Runs
	if e.batch.Input, err = in.append(e.batch.Input[:0]); err != nil {
		return err
	}
	reservation := e.feeds.reservation()
	if err := e.watch.during(func() error { return e.store.Commit(&e.batch, reservation) }); err != nil {
		return fmt.Errorf("%w: %w", ErrJournal, err)
	}
	e.storedResting, e.ledgerBefore, e.hasStored = e.Core.Resting(), e.ledger, true
	if e.mismatched {
		e.mismatched = false
		return e.checkpointNow()
	}
	return nil
}

// Close ends in a checkpoint, so that the next start replays nothing and carries on the same numbers.
func (e *Engine) Close() error {
	err := e.saver.wait()
	if e.storing != nil {
		err = errors.Join(err, e.Await())
	}
	if e.failure == nil && (e.store.BytesSinceCheckpoint() > 0 || e.saver.draft != nil) {
		err = errors.Join(err, e.checkpointNow())
	}
	return errors.Join(err, e.store.Close())
}
