package exchange

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// stagedFor returns the latest list that is staged for a day up to date.
func (d *Day) stagedFor(date spec.Date) (issues []rules.Issue, later []Staged) {
	later = d.Staged
	for ; len(later) > 0 && later[0].Date <= date; later = later[1:] {
		issues = later[0].Issues
	}
	return issues, later
}

// issuesOn returns a later day's issues: those staged for it, or else this day's, with
// what they inherit. A staged issue that has no base price and is not listed on this day
// is left out. closings is by the place of an issue, and is nil if the matcher is not at hand.
func (d *Day) issuesOn(date spec.Date, closings []rules.Closing, corrected *eod.Day) ([]rules.Issue, error) {
	followed := make(map[spec.IssueCode]primary.Price, len(d.Primary))
	for _, price := range d.Primary {
		followed[price.Code] = price
	}
	inherit := func(today int, staged *rules.Issue) rules.Issue {
		if price, known := followed[d.Issues[today].Code]; known {
			return d.afterPrimary(d.Issues[today], price, date, staged)
		}
		closing := rules.Closing{Date: d.Date}
		if today < len(closings) {
			closing = closings[today]
		}
		whole := corrected.Whole(d.Issues[today].Code)
		closing.Close, closing.Low, closing.High = whole.Close, whole.Low, whole.High
		return d.Market.NextDay(d.Issues[today], closing, date, staged)
	}
	staged, _ := d.stagedFor(date)
	var issues []rules.Issue
	places := make(map[spec.IssueCode]int, len(d.Issues))
	for i := range d.Issues {
		if places[d.Issues[i].Code] = i; staged == nil {
			issues = append(issues, inherit(i, nil))
		}
	}
	for i := range staged {
		if today, listed := places[staged[i].Code]; listed {
			issues = append(issues, inherit(today, &staged[i]))
		} else if staged[i].BasePrice != 0 {
			issues = append(issues, d.Market.Adopt(staged[i]))
		}
	}
	return issues, d.checkIssues(issues)
}

func (c *Core) closings() []rules.Closing {
	closings := make([]rules.Closing, len(c.day.Issues))
	for i := range closings {
		closings[i] = c.matcher.Closing(i)
	}
	return closings
}

// Bequeath gives a later day the issues that follow from this one, which need not have closed.
func (e *Engine) Bequeath(later *Day) error {
	if had := e.day.Feeds.Part; !had.Covers(later.Feeds.Part) {
		return &RefusedError{Cause: fmt.Sprintf("on %v this part served groups %v, so it lacks closing prices for groups %v: "+
			"give issue files with the day's base prices, or a new data folder", e.day.Date, had, later.Feeds.Part)}
	}
	closed, err := e.figures()
	if err != nil {
		return err
	}
	issues, err := e.withPrimaryOn(later.Date).issuesOn(later.Date, e.closings(), closed)
	if err != nil {
		return err
	}
	later.Issues = issues
	e.carryPrices(later)
	_, later.Staged = e.day.stagedFor(later.Date)
	e.carryIndices(later, closed)
	return nil
}

// Inherit has a day that its data folder does not hold yet follow from the last
// one before it, unless its issue files have changed since and nothing is staged
// for it. It returns the date of that day, or zero if options.Day stands as it is.
func Inherit(options *Options) (from spec.Date, err error) {
	day := &options.Day
	dates, err := recovery.Dates(options.fs(), options.Store.Dir)
	at, held := slices.BinarySearch(dates, day.Date)
	if err == nil && at == 0 && !held && len(dates) > 0 {
		return 0, checkLaterMarket(options, dates[0])
	}
	if err != nil || at == 0 || held && !options.Store.Afresh {
		return 0, err
	}
	before := Options{Store: options.Store, Day: *day, Plan: options.Plan, Primary: options.Primary}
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
	if e.report.Records == 0 {
		_, day.Staged = e.day.stagedFor(day.Date)
		return 0, unfiled
	}
	if from, err = e.HandDown(day); err != nil {
		return 0, err
	}
	return from, unfiled
}

// HandDown is Bequeath, unless the later day's issue files differ from this one's and nothing
// is staged for it. It returns this day's date, or zero if the later one keeps its own issues.
func (e *Engine) HandDown(later *Day) (from spec.Date, err error) {
	if err := checkMarket(e.day, later); err != nil {
		return 0, err
	}
	staged, beyond := e.day.stagedFor(later.Date)
	if staged != nil || e.day.Origin == later.Origin {
		return e.day.Date, e.Bequeath(later)
	}
	later.Staged = beyond
	if later.Constituents == nil { // only the indices need this day's trades
		return 0, nil
	}
	closed, err := e.figures()
	if err != nil {
		return 0, err
	}
	e.carryIndices(later, closed)
	return 0, nil
}
