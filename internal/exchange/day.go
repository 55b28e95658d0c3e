// Package exchange is one trading day of the exchange. Core is its state
// machine: commands in, numbered messages out. Engine runs a Core over a
// recovery.Store. Neither opens a socket or reads a clock, so serve, simulate
// and tests all run this same code.
package exchange

import (
	"time"

	"github.com/kehai/kehai/book/rules"
	"github.com/kehai/kehai/spec"
)

// Day is everything that decides what a day's commands lead to. It is the first
// thing in the day's journal, and a restart goes by that, not by the settings.
type Day struct {
	Date             spec.Date     `json:"date"`
	Market           *rules.Market `json:"market"`
	Issues           []rules.Issue `json:"issues"`
	Hours            FeedHours     `json:"hours"`
	Test             bool          `json:"test"`
	MaxRestingOrders int           `json:"max_resting_orders"`
}

// FeedHours holds the times of the feed's own day, since midnight.
type FeedHours struct {
	Maintenance time.Duration `json:"maintenance"` // routing maintenance begins
	Start       time.Duration `json:"start"`
	End         time.Duration `json:"end"`
}

// NewDay returns a day under TSE's rules and FLEX's hours, flagged as a test.
func NewDay(date spec.Date, issues []rules.Issue) Day {
	return Day{Date: date, Market: rules.TSE(), Issues: issues, Hours: tseHours(), Test: true}
}

func tseHours() FeedHours {
	return FeedHours{Maintenance: 7 * time.Hour, Start: 7*time.Hour + 10*time.Minute, End: 18 * time.Hour}
}

// End returns the time of the day's last packet.
func (d *Day) End() spec.Time { return d.Date.At(d.Hours.End) }
