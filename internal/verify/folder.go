package verify

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// Dates lists the days of which a data folder has a journal or files, oldest first.
func Dates(files disk.FS, dir string) ([]spec.Date, error) {
	journalled, journalErr := recovery.Dates(files, dir)
	published, filesErr := dayfiles.In(files, dir).Dates()
	return slices.Compact(slices.Sorted(slices.Values(append(journalled, published...)))), errors.Join(journalErr, filesErr)
}

// dayCheck is the recovery.Inspector of one day.
type dayCheck struct {
	Report
	fs   disk.FS
	dir  string
	date spec.Date

	audit    exchange.Audit
	vendor   vendor
	mismatch *exchange.MismatchError // the latest, until a reboot answers it
	answered []error
}

// Day checks one day of a data folder, on which the exchange may be running. Its error is ctx's.
func Day(ctx context.Context, files disk.FS, dir string, date spec.Date) (*Report, error) {
	c := &dayCheck{Report: Report{Subject: date.String()}, fs: stoppable{files, ctx}, dir: dir, date: date, vendor: vendor{date: date}}
	// The files are read first, so that the journal holds all that they were made from.
	published := dayfiles.In(c.fs, dir).Inspect(date)
	c.Faults, c.Notes = published.Faults, published.Notes
	c.Checked = fmt.Sprintf("%d public files", published.Files)
	journalled, err := recovery.Dates(c.fs, dir)
	if c.fault(err); slices.Contains(journalled, date) {
		c.checkJournal(published.Manifest)
	} else if published.Manifest != nil && published.Manifest.Edition > 0 {
		c.note("there is no journal to check the end-of-day files against")
	}
	return &c.Report, ctx.Err()
}

func (c *dayCheck) checkJournal(manifest *dayfiles.Manifest) {
	found := recovery.Inspect(c.fs, c.dir, c.date, c)
	c.Checked = fmt.Sprintf("%d batches, %d packets, %d checkpoints, %d images, %d archive blocks, %s",
		found.Records, c.vendor.packets, found.Checkpoints, found.Images, found.Blocks, c.Checked)
	c.Notes = append(c.Notes, found.Notes...)
	for _, fault := range found.Faults {
		if slices.ContainsFunc(c.answered, func(mismatch error) bool { return errors.Is(fault, mismatch) }) {
			c.note("a reboot has answered this, and replay was not checked from there to the next checkpoint: %v", fault)
		} else {
			c.fault(fault)
		}
	}
	if !found.Whole || c.audit.Day == nil {
		return
	}
	if err := c.vendor.compare(c.audit.Core()); err != nil {
		c.fault(fmt.Errorf("at the end of the journal: %w", err))
	}
	if found.ReservationPath != "" {
		c.checkReservation(&found)
	}
	if manifest != nil {
		c.fault(c.checkClose(manifest, found.Stopped))
	}
}

// Batch implements recovery.Inspector.
func (c *dayCheck) Batch(batch *recovery.Batch) error {
	replayErr := c.audit.Batch(batch)
	if mismatch, ok := errors.AsType[*exchange.MismatchError](replayErr); ok {
		c.mismatch = mismatch
	} else if c.mismatch != nil && c.audit.Rebooted() {
		c.answered, c.mismatch = append(c.answered, c.mismatch), nil
	}
	if err := c.vendor.hear(batch); err != nil {
		if replayErr != nil { // not wrapped, as a reboot does not answer both
			return fmt.Errorf("%w; and %s", err, replayErr.Error())
		}
		return err
	}
	return replayErr
}

// Checkpoint implements recovery.Inspector.
func (c *dayCheck) Checkpoint(state [][]byte) error {
	if err := c.audit.Checkpoint(state); err != nil {
		return err
	}
	return c.vendor.compare(c.audit.Core())
}

func (c *dayCheck) checkReservation(found *recovery.Inspection) {
	err := c.vendor.used(0).coveredBy(found.Reservation)
	switch {
	case err == nil:
	case !found.Stopped && c.vendor.used(recovery.MostUnsentBatches).coveredBy(found.Reservation) == nil:
		c.note("the journal ends in a start that had not yet reserved its numbers")
	default:
		c.fault(fmt.Errorf("%s: %w", found.ReservationPath, err))
	}
}

// checkClose compares the newest edition with the stored trades.
func (c *dayCheck) checkClose(manifest *dayfiles.Manifest, stopped bool) error {
	cancelled, err := trades.CancelledLater(c.fs, c.dir, c.date)
	if err != nil {
		return err
	}
	const remedy = "the exchange or `kehai eod` makes the next edition"
	if c.audit.ToSTNeTClosed() && !slices.Contains(manifest.Files, dayfiles.ToSTNeTFile(c.audit.ToSTNeT).Entry()) {
		c.note("ToSTNeT has closed, and %s is missing or behind the journal: %s", dayfiles.ToSTNeTName, remedy)
	}
	if manifest.Edition == 0 {
		if c.audit.Closed() && !c.audit.Day.Feeds.OnlyToSTNeT() {
			c.note("the day has closed, and has no end-of-day files yet: " + remedy)
		}
		return nil
	}
	folder, log := dayfiles.In(c.fs, c.dir), trades.FromJournal(c.fs, c.dir, c.date)
	figures, err := c.audit.Day.Figures(log, cancelled...)
	if err != nil {
		return err
	}
	differing := folder.CompareClose(c.date, manifest, figures)
	if differing == nil {
		return nil
	}
	if !c.audit.Closed() || manifest.Reason == exchange.StoppedEarly {
		c.note("edition %d was made before the close, and the day has gone on: %s", manifest.Edition, remedy)
		return nil
	}
	// It may only be behind: a cancellation is stored first, and published after.
	for _, id := range manifest.Cancelled {
		if !slices.Contains(figures.Cancelled, id) {
			return fmt.Errorf("%w: it leaves out %v, which is not stored as cancelled", differing, id)
		}
	}
	behind := len(manifest.Cancelled) < len(figures.Cancelled)
	if figures, err = c.audit.Day.Figures(log.WithoutCancellations(), manifest.Cancelled...); err != nil {
		return err
	}
	err = folder.CompareClose(c.date, manifest, figures)
	if err == nil && behind || !stopped && errors.Is(err, dayfiles.ErrOtherDifferences) {
		c.note("edition %d is behind the journal: %s", manifest.Edition, remedy)
		return nil
	}
	return fmt.Errorf("%w: `kehai eod` makes a right edition", differing)
}

// stoppable is a file system whose reads fail once ctx has ended.
type stoppable struct {
	disk.FS
	ctx context.Context
}

type stoppableFile struct {
	disk.File
	ctx context.Context
}

func (s stoppable) Open(path string) (disk.File, error) {
	file, err := s.FS.Open(path)
	return stoppableFile{file, s.ctx}, err
}

func (f stoppableFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := f.ctx.Err(); err != nil {
		return 0, err
	}
	return f.File.ReadAt(p, offset)
}
