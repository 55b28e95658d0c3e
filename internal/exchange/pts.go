package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/book/rules"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// NewPTSDay is NewDay under the rules of a PTS, such as rules.PTSJ gives. The issues are the primary market's.
func NewPTSDay(date spec.Date, market *rules.Market, issues []rules.Issue) Day {
	groups := map[string]uint8{"pts-j": feed.JDayGroup, "pts-x": feed.XGroup, "pts-u": feed.UGroup}
	day := Day{Market: market, Hours: PTSHours(market), Test: true}
	day.Feeds.ITCH = ITCHFeed{Group: groups[market.Continuous.Name], Night: market.Continuous.Night, Version: ITCHText}
	day.SetDate(date, calendar.Default())
	day.SetIssues(issues)
	return day
}

// PTSHours returns the feed's hours for a PTS: it begins when TSE's does, and ends ten minutes after the last close.
func PTSHours(market *rules.Market) FeedHours {
	hours, closeAt := tseHours(), market.Schedule.AfternoonClose
	after := closeAt + 5*time.Minute
	hours.AllDay, hours.Backup, hours.NextIssues, hours.NextBasePrices, hours.End = after, after, after, after, closeAt+10*time.Minute
	return hours
}

// IsPTS reports whether the day is one of a PTS.
func (d *Day) IsPTS() bool { return d.Market.Continuous != nil }

// MarketName returns the day's market as the setting has it.
func (d *Day) MarketName() string {
	if d.IsPTS() {
		return d.Market.Continuous.Name
	}
	if d.Feeds.OnlyToSTNeT() {
		return "tostnet"
	}
	return "tse"
}

// SetDate gives the day its date, and those that follow from that by a calendar and its rules.
func (d *Day) SetDate(date spec.Date, days *calendar.Calendar) {
	d.Date, d.NextDate, d.Settlement = date, days.Next(date), eod.Settlement{}
	if !d.IsPTS() {
		return
	}
	after := func(businessDays int) spec.Date {
		later := date
		for range businessDays {
			later = days.Next(later)
		}
		return later
	}
	terms := d.Market.Continuous
	if d.Settlement.Day = after(terms.SettlementDays); terms.Night {
		d.Settlement.Night = after(terms.NightSettlementDays)
	}
}

// SetIssues lists the primary market's issues as the day's market trades them.
func (d *Day) SetIssues(issues []rules.Issue) {
	d.Issues = slices.Clone(issues)
	for i := range d.Issues {
		d.Issues[i] = d.Market.Adopt(d.Issues[i])
	}
}

// checkMarket keeps the days of two markets out of one data folder. asked may have no rules, as a replica's has none.
func checkMarket(stored, asked *Day) error {
	if asked.Market == nil || stored.MarketName() == asked.MarketName() {
		return nil
	}
	return &RefusedError{Cause: fmt.Sprintf("the data folder holds %v of the market %s, not %s: give each market a folder of its own, or add --market %[2]s",
		stored.Date, stored.MarketName(), asked.MarketName())}
}

var errFirstBatchRead = errors.New("the first batch has been read")

// checkLaterMarket is checkMarket for a day that is stored, and is not to be opened.
func checkLaterMarket(options *Options, date spec.Date) error {
	var stored Outline
	_ = recovery.ReadBatches(options.fs(), options.Store.Dir, date, func(batch *recovery.Batch) error { // its damage is not this day's
		return cmp.Or(stored.Add(batch), errFirstBatchRead)
	})
	if stored.Day == nil || stored.Day.Market == nil {
		return nil
	}
	return checkMarket(stored.Day, &options.Day)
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

// checkOnPTS refuses what only FLEX can do. The matcher refuses what only TSE's rules have.
func checkOnPTS(op *Operation) error {
	switch {
	case op.Action == order.SendBackup.String(), op.Action == order.SendAllDay.String(), op.Action == order.SendReference.String():
		return fmt.Errorf("%s is for TSE's feeds, and ITCH has no such message: reset-feed sends the issues and books again", op.Action)
	case op.WithholdClearing:
		return fmt.Errorf("ITCH has no quote clearing to withhold, as a %s begins a new session: leave out --withhold-clearing", op.Action)
	default:
		return nil
	}
}
