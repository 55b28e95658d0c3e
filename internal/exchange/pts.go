package exchange

import (
	"fmt"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// dayGroups has the ITCH group of each PTS's day session, by the market's name.
var dayGroups = map[string]uint8{"pts-j": feed.JDayGroup, "pts-x": feed.XGroup, "pts-u": feed.UGroup}

// NewPTSDay is NewDay under the rules of a PTS, such as rules.PTSJ gives. The issues are the primary market's.
func NewPTSDay(date spec.Date, market *rules.Market, issues []rules.Issue) Day {
	day := Day{Market: market, Hours: PTSHours(market), Test: true}
	day.Feeds.ITCH = ITCHFeed{Group: dayGroups[market.Continuous.Name], Night: market.Continuous.Night, Version: ITCHText}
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

func (d *Day) hasNight() bool { return d.IsPTS() && d.Market.Continuous.Night }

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
