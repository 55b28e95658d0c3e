package exchange

import (
	"errors"
	"slices"

	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// Outline is what a day's journal tells without being replayed.
type Outline struct {
	Day      *Day // nil before the first batch
	ToSTNeT  tostnet.Trades
	closings []rules.Closing
	now      spec.Time
	in       Input
}

// Add takes the day's next batch.
func (o *Outline) Add(batch *recovery.Batch) error {
	if err := o.in.decode(batch.Input); err != nil {
		return err
	}
	if o.now = batch.Time; o.in.notes.Day != nil {
		o.Day = o.in.notes.Day
	}
	if o.Day == nil || o.Day.Market == nil {
		return errors.New("the day's rules are missing")
	}
	if o.in.notes.Primary != nil {
		o.Day = o.Day.withPrimary(o.in.notes.Primary)
	}
	if o.in.notes.Closings != nil {
		o.closings = o.in.notes.Closings
	}
	switch op := o.in.notes.Operation; {
	case op == nil:
	case op.Action == LoadIssues:
		o.Day = o.Day.withStaged(op.Date, op.Issues)
	case op.Action == LoadPrimary:
		o.Day = o.Day.withPrimary(op.Primary)
	case op.Action == ChangeIssues:
		o.changeIssues(op.Issues)
	}
	return o.addToSTNeT(batch.Runs)
}

func (o *Outline) changeIssues(changed []rules.Issue) {
	for _, issue := range changed {
		if index := o.Day.indexOf(issue.Code); index >= 0 {
			o.Day.Issues[index] = o.Day.Market.Adopt(issue)
		}
	}
}

// Closed reports whether the day has reached its close.
func (o *Outline) Closed() bool { return o.now >= o.Day.Date.At(o.Day.Market.Schedule.AfternoonClose) }

// nextBasePrice returns the base price that an issue inherits from some figures, or zero.
func (o *Outline) nextBasePrice(code spec.IssueCode, figures *eod.Day) spec.Price {
	next, _ := o.Day.issuesOn(o.Day.NextDate, o.closings, figures) // a list that fails has begun no day
	if at := slices.IndexFunc(next, func(issue rules.Issue) bool { return issue.Code == code }); at >= 0 {
		return next[at].BasePrice
	}
	return 0
}
