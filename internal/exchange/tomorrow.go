package exchange

import (
	"cmp"
	"errors"
	"slices"

	"github.com/kehai/kehai/book/rules"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// withBasePrices gives each issue that has no base price its close, or else its
// base price of this day. One that this day does not know is left out.
func (d *Day) withBasePrices(issues []rules.Issue, closed *eod.Day) ([]rules.Issue, error) {
	bases := make(map[spec.IssueCode]spec.Price, len(d.Issues))
	for _, issue := range d.Issues {
		bases[issue.Code] = issue.BasePrice
	}
	var priced []rules.Issue
	for _, issue := range issues {
		if issue.BasePrice = cmp.Or(issue.BasePrice, closed.Close(issue.Code), bases[issue.Code]); issue.BasePrice != 0 {
			priced = append(priced, issue)
		}
	}
	return priced, d.checkIssues(priced)
}

// stagedFor returns the latest list that is staged for a day up to date.
func (d *Day) stagedFor(date spec.Date) (issues []rules.Issue, later []Staged) {
	later = d.Staged
	for ; len(later) > 0 && later[0].Date <= date; later = later[1:] {
		issues = later[0].Issues
	}
	return issues, later
}

// issuesOn returns a later day's issues: those staged for it, or else this day's.
func (d *Day) issuesOn(date spec.Date, closed *eod.Day) ([]rules.Issue, error) {
	issues, _ := d.stagedFor(date)
	if issues == nil {
		issues = slices.Clone(d.Issues)
		for i := range issues {
			issues[i].BasePrice = 0
		}
	}
	return d.withBasePrices(issues, closed)
}

// Bequeath gives a later day the issues that follow from this one, which need not have closed.
func (e *Engine) Bequeath(later *Day) error {
	closed, err := e.figures()
	if err != nil {
		return err
	}
	issues, err := e.day.issuesOn(later.Date, closed)
	if err != nil {
		return err
	}
	later.Issues = issues
	_, later.Staged = e.day.stagedFor(later.Date)
	return nil
}

// Inherit has a day that its data folder does not hold yet follow from the last
// one before it, unless its issue files have changed since and nothing is staged
// for it. It returns the date of that day, or zero if options.Day stands as it is.
func Inherit(options *Options) (from spec.Date, err error) {
	day := &options.Day
	dates, err := recovery.Dates(options.fs(), options.Store.Dir)
	at, held := slices.BinarySearch(dates, day.Date)
	if err != nil || at == 0 || held && !options.Store.Afresh {
		return 0, err
	}
	before := Options{Store: options.Store, Day: *day, Plan: options.Plan}
	before.Day.Date, before.Store.Afresh = dates[at-1], false
	e, err := Open(before)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, e.Close()) }()
	var unfiled error // it must not cost the new day its base prices
	if e.report.Records > 0 {
		unfiled = e.leaveFiles()
	}
	staged, later := e.day.stagedFor(day.Date)
	if e.report.Records == 0 || staged == nil && e.day.Origin != day.Origin {
		day.Staged = later
		return 0, unfiled
	}
	if err := e.Bequeath(day); err != nil {
		return 0, err
	}
	return e.day.Date, unfiled
}
