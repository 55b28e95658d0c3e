package exchange

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// filed is what an Engine's public files were last made from. At a start it is
// nothing, so whatever a crash left undone is done then.
type filed struct {
	references *References
	closed     bool
	revision   int
	tostnet    bool
}

// Reach returns how far towards t the next batch may go. It stops at the close,
// because the evening's reference data comes from the files that are made then.
// On a PTS it also stops wherever FollowPrimary may read.
func (e *Engine) Reach(t spec.Time) spec.Time {
	t = min(t, e.indexReach())
	if e.day.IsPTS() {
		t = min(t, e.day.nextPrimaryReading(e.now))
	}
	if closeAt := e.day.Date.At(e.day.Market.Schedule.AfternoonClose); e.now < closeAt {
		return min(t, closeAt)
	}
	return min(t, e.day.Over().Add(-time.Microsecond))
}

// Pending reports whether the Engine has something of its own for the next batch.
func (e *Engine) Pending() bool { return !e.pending.empty() }

// File brings the public files up to date. Call it after each Step. After an
// error nothing is lost, and it may be called again.
func (e *Engine) File() error {
	if e.tostnet != nil && !e.filed.tostnet && e.now >= e.day.tostnetClose() {
		if err := e.watch.during(e.fileToSTNeT); err != nil {
			return err
		}
		e.filed.tostnet = true
	}
	if e.onlyToSTNeT {
		return nil
	}
	if e.Phase() == spec.AfternoonEnded && (!e.filed.closed || e.filed.revision != e.revision) {
		if err := e.fileClose(); err != nil {
			return err
		}
		e.filed.closed, e.filed.revision = true, e.revision
	}
	if e.filed.references == e.references {
		return nil
	}
	references := e.references
	err := e.watch.during(func() error {
		return errors.Join(e.fileReference(references.marketToday), e.fileNext(references.marketNext))
	})
	if err == nil {
		e.filed.references = e.references
	}
	return err
}

// fileNext leaves alone a day that has begun, and knows its own issues best.
func (e *Engine) fileNext(next *spec.Reference) error {
	if next == nil {
		return nil
	}
	dates, err := recovery.Dates(e.fs, e.dir)
	if err != nil || slices.Contains(dates, next.Date) {
		return err
	}
	return e.fileReference(next)
}

func (e *Engine) fileReference(market *spec.Reference) error {
	if e.day.IsPTS() {
		return e.folder.PublishITCH(market, e.plan, e.day.Feeds.ITCHGroups())
	}
	return e.folder.PublishPart(market, e.plan, e.day.Feeds.Part, e.layout)
}

func (e *Engine) fileClose() error {
	figures, err := e.figures()
	if err != nil {
		return err
	}
	closings := e.closings()
	next, err := e.day.issuesOn(e.day.NextDate, closings, figures)
	if err != nil {
		return err
	}
	if !slices.Equal(next, e.nextIssues) {
		e.pending.NextIssues, e.pending.Closings = next, closings
	}
	return e.watch.during(func() error {
		_, err := e.folder.PublishClose(e.day.Date, figures, "")
		return err
	})
}

// figures computes the day so far from its stored trades.
func (e *Engine) figures() (*eod.Day, error) {
	cancelled, err := trades.CancelledLater(e.fs, e.dir, e.day.Date)
	if err != nil {
		return nil, err
	}
	return e.day.Figures(trades.FromArchive(e.Archive()), cancelled...)
}

// Prune deletes the journal and the files of earlier days, but for the newest
// keep of all days up to this one. It returns the days deleted.
func (e *Engine) Prune(keep int) (deleted []spec.Date, err error) {
	journalled, err := recovery.Dates(e.fs, e.dir)
	if err != nil {
		return nil, err
	}
	published, err := e.folder.Dates()
	if err != nil {
		return nil, err
	}
	earlier := slices.DeleteFunc(append(journalled, published...), func(date spec.Date) bool { return date >= e.day.Date })
	slices.Sort(earlier)
	earlier = slices.Compact(earlier)
	for _, date := range earlier[:max(0, len(earlier)-(keep-1))] {
		if err := errors.Join(e.store.RemoveDay(date), e.folder.Remove(date)); err != nil {
			return deleted, err
		}
		deleted = append(deleted, date)
	}
	return deleted, nil
}

// leaveFiles makes the end-of-day files of a day that a later one takes over from, closed or not.
func (e *Engine) leaveFiles() error {
	if err := e.fileToSTNeT(); err != nil || e.onlyToSTNeT {
		return err
	}
	figures, err := e.figures()
	if err != nil {
		return err
	}
	reason := ""
	if e.Phase() != spec.AfternoonEnded {
		reason = StoppedEarly
	}
	if _, err := e.folder.PublishClose(e.day.Date, figures, reason); err != nil {
		return fmt.Errorf("the files of %v cannot be made, which `kehai eod` can try again: %w", e.day.Date, err)
	}
	return nil
}

// Figures computes the day's end-of-day figures from its stored trades, but for those cancelled.
func (d *Day) Figures(log trades.Log, cancelled ...trades.ID) (*eod.Day, error) {
	if !d.IsPTS() {
		return d.figuresWithIndices(log, cancelled...)
	}
	// ITCH sends trades and no totals, so a reboot leaves nothing to correct.
	figures, err := eod.Compute(log.WithoutFeedEvents(), d.Codes(), cancelled...)
	if err == nil {
		figures.Settlement = d.Settlement
	}
	return figures, err
}
