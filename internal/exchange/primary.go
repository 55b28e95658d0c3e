package exchange

import (
	"errors"
	"fmt"
	"time"

	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// LoadPrimary is the word of the action that gives a PTS the primary market's prices.
const LoadPrimary = "load-primary"

// PTSActions lists what only a PTS's operator can do.
func PTSActions() []Action {
	return []Action{{
		Word: LoadPrimary, Effect: "Take the PTS's night and next base prices from the primary market's close",
		check: func(c *Core, op *Operation) error { return c.checkPrimary(op.Primary) },
		apply: func(c *Core, op *Operation) { c.followPrimary(op.Primary) },
	}}
}

// primaryReadings returns when the primary market's close is looked for, until it is
// found: a minute before each thing that depends on it. They are since midnight, in order.
func (d *Day) primaryReadings() []time.Duration {
	if !d.IsPTS() {
		return nil
	}
	first, night := d.Market.Sessions()
	if !d.hasNight() {
		return []time.Duration{first.Close - time.Minute}
	}
	return []time.Duration{first.Close - time.Minute, night.Open - time.Minute, night.Close - time.Minute}
}

// nextPrimaryReading returns the first of those after a time, or spec.Never.
func (d *Day) nextPrimaryReading(after spec.Time) spec.Time {
	for _, sinceMidnight := range d.primaryReadings() {
		if at := d.Date.At(sinceMidnight); at > after {
			return at
		}
	}
	return spec.Never
}

// ReadPrimary returns what a source has for the day.
func (d *Day) ReadPrimary(source primary.Source) (prices []primary.Price, warnings []string, err error) {
	if !d.IsPTS() {
		return nil, nil, errNoPrimary
	}
	return source.Read(primary.Day{Market: d.Market, Date: d.Date, Next: d.NextDate, Issues: d.Issues})
}

var errNoPrimary = errors.New("only a PTS follows a primary market, and this exchange is not one")

// Follower is how an Engine follows the primary market. With no path it does not.
type Follower struct {
	Source primary.Source
	// Report is told of every reading. After an error the base prices stand.
	Report func(warnings []string, err error)
}

// FollowPrimary has the next batch store the primary market's prices, if it is time to look for them. Call it after each Step.
func (e *Engine) FollowPrimary() {
	if !e.follows() || e.day.Primary != nil || e.pending.Primary != nil || e.day.nextPrimaryReading(e.primaryReadAt) > e.now {
		return
	}
	e.primaryReadAt = e.now
	e.pending.Primary = e.takePrimary(e.day.ReadPrimary(e.follower.Source))
}

func (e *Engine) follows() bool { return e.follower.Source.Path != "" && e.day.IsPTS() }

// takePrimary reports a reading, and returns its prices if they can be used.
func (e *Engine) takePrimary(prices []primary.Price, warnings []string, err error) []primary.Price {
	if err == nil {
		err = e.checkPrimary(prices)
	}
	if err != nil {
		e.follower.Report(nil, fmt.Errorf("at %.8s of %v the primary market's prices cannot be taken, so the base prices stand: %w", e.now, e.day.Date, err))
		return nil
	}
	e.follower.Report(warnings, nil)
	return prices
}

// withPrimaryOn returns the day with what the primary market now says of a later one. That
// covers a correction, a day that stopped before it had read the close, and days that were not run.
func (e *Engine) withPrimaryOn(date spec.Date) *Day {
	d := e.day
	if !e.follows() {
		return d
	}
	prices, warnings, err := e.follower.Source.ReadNext(primary.Day{Market: d.Market, Date: d.Date, Next: date, Issues: d.Issues})
	if err != nil && date == d.NextDate {
		if d.Primary != nil {
			return d
		}
		prices, warnings, err = d.ReadPrimary(e.follower.Source)
	}
	return d.withPrimary(e.takePrimary(prices, warnings, err))
}

// AwaitsNight reports whether a night session is yet to open.
func (c *Core) AwaitsNight() bool { return c.matcher.AwaitsNight() }

func (c *Core) checkPrimary(prices []primary.Price) error {
	switch {
	case !c.day.IsPTS():
		return errNoPrimary
	case len(prices) == 0:
		return errors.New("the list has no prices")
	}
	listed := make(map[spec.IssueCode]rules.Issue, len(c.day.Issues))
	for _, issue := range c.day.Issues {
		listed[issue.Code] = issue
	}
	for _, price := range prices {
		issue, found := listed[price.Code]
		if !found {
			return fmt.Errorf("issue %v is not listed on %v, or has two prices", price.Code, c.day.Date)
		}
		delete(listed, price.Code)
		issue.BasePrice, issue.WideUpper, issue.WideLower = price.Base, price.WideUpper, price.WideLower
		if err := c.day.Market.CheckIssue(issue); err != nil {
			return err
		}
	}
	if c.AwaitsNight() {
		return c.matcher.CheckNightPrices(basesOf(prices))
	}
	return nil
}

func basesOf(prices []primary.Price) map[spec.IssueCode]spec.Price {
	bases := make(map[spec.IssueCode]spec.Price, len(prices))
	for _, price := range prices {
		bases[price.Code] = price.Base
	}
	return bases
}

// followPrimary leaves a night that has opened as it is.
func (c *Core) followPrimary(prices []primary.Price) {
	c.day = c.day.withPrimary(prices)
	c.revision++
	if !c.AwaitsNight() {
		return
	}
	before := make([]spec.Price, len(c.day.Issues))
	for i := range before {
		before[i] = c.matcher.Listed(i).BasePrice
	}
	_ = c.matcher.SetNightPrices(basesOf(prices)) // they have been checked
	for i := range before {
		if c.matcher.Listed(i).BasePrice != before[i] { // the day session is over, so vendors may have the night's issues already
			c.announce(i, standard.BasePrices)
		}
	}
}

// withPrimary lays prices over those that the day has.
func (d *Day) withPrimary(prices []primary.Price) *Day {
	day, fresh := *d, basesOf(prices)
	day.Primary = nil
	for _, price := range d.Primary {
		if _, replaced := fresh[price.Code]; !replaced {
			day.Primary = append(day.Primary, price)
		}
	}
	day.Primary = append(day.Primary, prices...)
	return &day
}

// afterPrimary is Market.NextDay for an issue of which the primary market's close is known.
func (d *Day) afterPrimary(today rules.Issue, price primary.Price, date spec.Date, staged *rules.Issue) rules.Issue {
	next := d.Market.NextDay(today, rules.Closing{Date: d.Date, NightBase: price.Base}, date, staged)
	if staged == nil {
		next.WideUpper, next.WideLower = false, false
	}
	next.WideUpper, next.WideLower = next.WideUpper || price.WideUpper, next.WideLower || price.WideLower
	next.ShortRestricted = next.ShortRestricted || price.ShortRestricted
	return d.Market.Adopt(next)
}
