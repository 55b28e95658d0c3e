package exchange

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// StoppedEarly is the reason of an edition that was made of a day that had not reached its close.
const StoppedEarly = "the exchange stopped before the close"

// correcting has corrections made one at a time. It is not an Engine's, as one may outlast a change of day.
var correcting sync.Mutex

// Closing is what was made of a day that is not running.
type Closing struct {
	Date    spec.Date
	Edition int
	Figures *eod.Day
	Early   bool // the day had not reached its close
	// BegunNext is the next business day if the folder holds it, so that its base prices stand as they are.
	BegunNext spec.Date
	Moved     *BaseMove // set if the cancelled trade gave the close
	// ToSTNeT has no edition if it was off. If it ran by itself, Figures is nil.
	ToSTNeT ToSTNeTClosing
}

// BaseMove is what a correction does to an issue's next base price.
type BaseMove struct{ From, To spec.Price }

// CarryCorrection returns the change that gives today the base price that follows from a corrected close.
func (c *Core) CarryCorrection(code spec.IssueCode, move *BaseMove) (*Operation, error) {
	index := c.day.indexOf(code)
	switch {
	case index < 0 || c.day.Issues[index].BasePrice != move.From:
		return nil, errors.New("it did not come from that close")
	case len(c.matches[index]) > 0:
		return nil, errors.New("the issue has traded on it")
	}
	issue := c.day.Issues[index]
	issue.BasePrice = move.To
	return &Operation{Action: ChangeIssues, Issues: []rules.Issue{issue}}, nil
}

// pastDays is a data folder whose lock is held.
type pastDays struct {
	fs     disk.FS
	dir    string
	folder *dayfiles.Folder
}

// CorrectPastDay takes a trade out of an earlier day of the folder, and makes
// that day's next edition. It returns a *RefusedError if there is no such trade
// standing. It reads that day's whole journal, and any goroutine may call it.
func (e *Engine) CorrectPastDay(cancel *Operation) (Closing, error) {
	if today := e.store.Date(); cancel.Date >= today {
		return Closing{}, &RefusedError{Cause: fmt.Sprintf("%v is not before the current day, %v", cancel.Date, today)}
	}
	return pastDays{e.fs, e.dir, e.folder}.close(cancel.Date, cancel)
}

// FinishCorrections publishes the corrections of earlier days that a crash left stored but not in their files.
func (e *Engine) FinishCorrections() error {
	dates, err := recovery.Dates(e.fs, e.dir)
	for _, date := range dates {
		if date < e.day.Date {
			err = errors.Join(err, pastDays{e.fs, e.dir, e.folder}.finishCorrection(date))
		}
	}
	return err
}

func (p pastDays) finishCorrection(date spec.Date) error {
	cancelled, err := trades.CancelledLater(p.fs, p.dir, date)
	if err != nil || len(cancelled) == 0 {
		return err
	}
	manifest, err := p.folder.Manifest(date)
	if err != nil {
		return err
	}
	if slices.Contains(manifest.Cancelled, cancelled[len(cancelled)-1]) {
		return p.folder.Mend(date)
	}
	_, err = p.close(date, nil)
	return err
}

// CloseDay makes a day's end-of-day files while no exchange runs on the folder,
// first taking out a trade if cancel is not nil. A zero date is the latest. It
// replays nothing, so it works on a journal that this release would match differently.
func CloseDay(files disk.FS, dir string, date spec.Date, cancel *Operation) (closing Closing, err error) {
	dates, err := recovery.Dates(files, dir)
	if err != nil {
		return closing, err
	}
	if len(dates) == 0 {
		return closing, &RefusedError{Cause: dir + " holds no journal: name a folder that serve or simulate wrote"}
	}
	if date == 0 {
		date = dates[len(dates)-1]
	}
	lock, err := recovery.Lock(files, dir)
	if err != nil {
		return closing, err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	return pastDays{files, dir, dayfiles.In(files, dir)}.close(date, cancel)
}

func (p pastDays) close(date spec.Date, op *Operation) (Closing, error) {
	correcting.Lock()
	defer correcting.Unlock()
	dates, err := recovery.Dates(p.fs, p.dir)
	if err != nil {
		return Closing{}, err
	}
	var stored Outline
	if slices.Contains(dates, date) {
		err = recovery.ReadBatches(p.fs, p.dir, date, stored.Add)
	}
	if err != nil {
		return Closing{}, err
	}
	if stored.Day == nil {
		return Closing{}, &RefusedError{Cause: fmt.Sprintf("%s holds no journal of %v", p.dir, date)}
	}
	var cancel *trades.ID
	if op != nil {
		trade, err := op.trade(stored.Day)
		if err != nil {
			return Closing{}, &RefusedError{Cause: err.Error()}
		}
		cancel = &trade
	}
	offAuction, err := p.publishToSTNeT(&stored)
	if err != nil || stored.Day.Feeds.OnlyToSTNeT() && cancel == nil {
		return Closing{Date: date, ToSTNeT: offAuction}, err
	}
	closing, err := p.publish(&stored, cancel)
	if err != nil {
		return Closing{}, err
	}
	closing.ToSTNeT = offAuction
	if slices.Contains(dates, stored.Day.NextDate) {
		closing.BegunNext = stored.Day.NextDate
		return closing, nil
	}
	return closing, p.reprice(&stored, closing.Figures)
}

func (p pastDays) publish(stored *Outline, cancel *trades.ID) (closing Closing, err error) {
	date, reason := stored.Day.Date, ""
	if closing = (Closing{Date: date, Early: !stored.Closed()}); closing.Early {
		reason = StoppedEarly
	}
	cancelled, err := trades.CancelledLater(p.fs, p.dir, date)
	if err != nil {
		return closing, err
	}
	log := trades.FromJournal(p.fs, p.dir, date)
	if closing.Figures, err = stored.Day.Figures(log, cancelled...); err != nil {
		return closing, err
	}
	if cancel == nil {
		closing.Edition, err = p.folder.PublishClose(date, closing.Figures, reason)
		return closing, err
	}

	before, cancelled := closing.Figures, append(cancelled, *cancel)
	if slices.Contains(before.Cancelled, *cancel) {
		return closing, &RefusedError{Cause: fmt.Sprintf("%v on %v has been cancelled already", cancel, date)}
	}
	if closing.Figures, err = stored.Day.Figures(log, cancelled...); err != nil {
		return closing, err
	}
	if !slices.Contains(closing.Figures.Cancelled, *cancel) {
		return closing, &RefusedError{Cause: fmt.Sprintf("there is no %v on %v: give its match ID on the MBO feed or its match number in a notice", cancel, date)}
	}
	if move := (BaseMove{stored.nextBasePrice(cancel.Issue, before), stored.nextBasePrice(cancel.Issue, closing.Figures)}); move.From != move.To {
		closing.Moved = &move
	}
	// The day as it stood goes first, so that the correction is an edition of its own.
	if _, err := p.folder.PublishClose(date, before, reason); err != nil {
		return closing, err
	}
	if err := trades.SetCancelledLater(p.fs, p.dir, date, cancelled); err != nil {
		return closing, err
	}
	if closing.Edition, err = p.folder.PublishClose(date, closing.Figures, ""); err != nil {
		err = fmt.Errorf("%v is cancelled, but the files will say so only after the next start or `kehai eod`: %w", cancel, err)
	}
	return closing, err
}

// reprice has the next day's reference files follow the closes, if they are out.
func (p pastDays) reprice(stored *Outline, closed *eod.Day) error {
	day := stored.Day
	next, err := day.issuesOn(day.NextDate, stored.closings, closed)
	if err != nil {
		return err
	}
	return p.folder.Reprice(day.Feeds.Part.Share(newReference(day.NextDate, day.listings(next))))
}
