package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// maxStagedDays bounds the later days whose issues are held.
const maxStagedDays = 10

// References is the reference data that is out. It never changes, so any goroutine may read it.
type References struct {
	Today   *spec.Reference
	Next    *spec.Reference // of the next business day; nil until the close
	Edition uint32          // rises with every change to either

	// Today and Next have the issues that are served here, and these have every part's.
	marketToday, marketNext *spec.Reference
}

// References returns the reference data as it stands.
func (c *Core) References() *References { return c.references }

func (c *Core) reviseReferences(edition uint32) {
	c.references = &References{marketToday: newReference(c.day.Date, c.listings()), Edition: edition}
	c.newListings = c.newListings[:0]
	for i := range c.day.Issues {
		if c.day.Issues[i].NewListing && c.day.Serves(i) {
			c.newListings = append(c.newListings, i)
		}
	}
	if c.nextIssues != nil {
		c.references.marketNext = newReference(c.day.NextDate, c.day.listings(c.nextIssues))
	}
	c.references.Today, c.references.Next = c.day.Feeds.Part.Share(c.references.marketToday), c.day.Feeds.Part.Share(c.references.marketNext)
}

func (c *Core) setNextIssues(issues []rules.Issue) error {
	if err := c.day.checkIssues(issues); err != nil {
		return err
	}
	c.nextIssues = issues
	c.reviseReferences(c.references.Edition + 1)
	c.sendIfDue(c.references.marketNext, c.day.Hours.NextIssues, c.day.Hours.NextBasePrices, standard.BasePrices)
	return nil
}

// sendIfDue sends those parts of a day's reference data whose time has passed.
func (c *Core) sendIfDue(reference *spec.Reference, issuesAt, pricesAt time.Duration, withPrices standard.Subject) {
	var due standard.Subject
	if c.day.Date.At(issuesAt) <= c.now {
		due |= standard.Issues
	}
	if c.day.Date.At(pricesAt) <= c.now {
		due |= withPrices
	}
	if due != 0 && c.Communicating() {
		c.feeds.sendReference(reference, due, c.now)
	}
}

func (c *Core) sendDueReferences() {
	hours := &c.day.Hours
	c.sendIfDue(c.references.marketToday, hours.Issues, hours.BasePrices, standard.BasePrices|standard.Groups)
	c.sendIfDue(c.references.marketNext, hours.NextIssues, hours.NextBasePrices, standard.BasePrices)
}

func (c *Core) sendReferences(*Operation) {
	c.feeds.sendReference(c.references.marketToday, standard.AllSubjects, c.now)
	c.sendIfDue(c.references.marketNext, c.day.Hours.NextIssues, c.day.Hours.NextBasePrices, standard.BasePrices)
}

func (d *Day) checkIssues(issues []rules.Issue) error {
	if len(issues) == 0 {
		return errors.New("the list has no issues")
	}
	listed := make(map[spec.IssueCode]bool, len(issues))
	for _, issue := range issues {
		if listed[issue.Code] {
			return fmt.Errorf("issue %v is listed twice", issue.Code)
		}
		listed[issue.Code] = true
		if !slices.Contains(feed.MBOGroups(), issue.Group) {
			return fmt.Errorf("issue %v is in group %d, which is not one of the feed's", issue.Code, issue.Group)
		}
		if err := d.Market.CheckIssue(issue); err != nil {
			return err
		}
	}
	return nil
}

func (d *Day) indexOf(code spec.IssueCode) int {
	return slices.IndexFunc(d.Issues, func(issue rules.Issue) bool { return issue.Code == code })
}

func (c *Core) checkChange(op *Operation) error {
	if err := c.day.checkIssues(op.Issues); err != nil {
		return err
	}
	for _, issue := range op.Issues {
		index := c.day.indexOf(issue.Code)
		if index < 0 {
			return fmt.Errorf("issue %v is not listed today: add it to a later day with load-issues", issue.Code)
		}
		if c.elsewhere[issue.Code] {
			return c.day.errElsewhere(issue.Code)
		}
		if err := c.matcher.CheckRelist(index, issue); err != nil {
			return err
		}
	}
	return nil
}

// changeIssues changes issues of the day, with a special dissemination for each.
func (c *Core) changeIssues(op *Operation) {
	day := *c.day
	day.Issues = slices.Clone(day.Issues)
	c.day = &day
	for _, issue := range op.Issues {
		index := day.indexOf(issue.Code)
		day.Issues[index] = day.Market.Adopt(issue)
		_ = c.matcher.Relist(index, issue) // it has been checked
		c.rebaseIndices(index)
		c.announce(index, standard.Issues|standard.BasePrices)
	}
	c.reviseReferences(c.references.Edition + 1)
	c.revision++
}

func (c *Core) checkStaging(op *Operation) error {
	if op.Date < c.day.NextDate {
		return fmt.Errorf("the next business day is %v: give that --date or a later one, or use change-issues for today", c.day.NextDate)
	}
	if len(op.Issues) == 0 {
		return errors.New("the list has no issues")
	}
	if len(c.day.withStaged(op.Date, nil).Staged) > maxStagedDays {
		return fmt.Errorf("issues are staged for %d days already: load these once one of them has come", maxStagedDays)
	}
	_, err := c.day.withStaged(op.Date, op.Issues).issuesOn(op.Date, nil, &eod.Day{})
	return err
}

func (c *Core) stageIssues(op *Operation) {
	c.day = c.day.withStaged(op.Date, op.Issues)
	c.revision++
}

func (d *Day) withStaged(date spec.Date, issues []rules.Issue) *Day {
	day := *d
	day.Staged = slices.DeleteFunc(slices.Clone(d.Staged), func(s Staged) bool { return s.Date == date })
	day.Staged = append(day.Staged, Staged{date, issues})
	slices.SortFunc(day.Staged, func(a, b Staged) int { return cmp.Compare(a.Date, b.Date) })
	return &day
}
