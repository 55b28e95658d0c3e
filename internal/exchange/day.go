// Package exchange is one trading day of the exchange. Core is its state
// machine: commands in, numbered messages out. Engine runs a Core over a
// recovery.Store. Neither opens a socket or reads a clock, so serve, simulate
// and tests all run this same code.
package exchange

import (
	"slices"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/index"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// Day is everything that decides what a day's commands lead to. It is the first
// thing in the day's journal, and a restart goes by that, not by the settings.
// Once an Engine has it, it is replaced rather than changed.
type Day struct {
	Date             spec.Date     `json:"date"`
	NextDate         spec.Date     `json:"next_date"` // the next business day
	Market           *rules.Market `json:"market"`
	Issues           []rules.Issue `json:"issues"`
	Feeds            Feeds         `json:"feeds"`
	Hours            FeedHours     `json:"hours"`
	Test             bool          `json:"test"`
	MaxRestingOrders int           `json:"max_resting_orders"`

	ToSTNeT tostnet.Rules `json:"tostnet,omitzero"`
	// LastKnown is the prices that ToSTNeT by itself carries over from the day before, in place of those of Issues.
	LastKnown []tostnet.Prices `json:"last_known,omitempty"`

	// Origin identifies the issue files that this day, or an earlier one that it follows from, was begun with.
	Origin string   `json:"origin,omitempty"`
	Staged []Staged `json:"staged,omitempty"` // in order of date

	// Constituents are a setting, and are not stored. Indices follow from them and from the day before.
	Constituents *index.Table  `json:"-"`
	Indices      []index.Index `json:"indices,omitempty"`

	Settlement eod.Settlement `json:"settlement,omitzero"` // on a PTS
	// Primary is what the primary market's close of this day leaves to a PTS, once that has been read.
	Primary []primary.Price `json:"primary,omitempty"`
}

// Staged is a later day's issues. Those with no base price take it from the close before.
type Staged struct {
	Date   spec.Date     `json:"date"`
	Issues []rules.Issue `json:"issues"`
}

// Feeds says which feeds are published. Reference data goes with either.
type Feeds struct {
	MBO      bool `json:"mbo"`
	Standard bool `json:"standard"`
	Index    bool `json:"index,omitempty"`
	ToSTNeT  bool `json:"tostnet,omitempty"`
	// ITCH is a PTS's feed, in place of the others and of reference data.
	ITCH ITCHFeed `json:"itch,omitzero"`
	// Part is the groups that are served, if others are served elsewhere.
	Part parts.Groups `json:"part,omitzero"`
}

// MBOGroups returns the groups of MBO, or none if it is off.
func (f Feeds) MBOGroups() []uint8 {
	if !f.MBO {
		return nil
	}
	return f.Part.Among(feed.MBOGroups())
}

// StandardGroups returns the groups of Standard, or none if it is off.
func (f Feeds) StandardGroups() []uint8 {
	if !f.Standard {
		return nil
	}
	return f.Part.Among(feed.StandardGroups())
}

// NumberedGroups returns the groups of all feeds.
func (f Feeds) NumberedGroups() []uint8 {
	return slices.Concat(f.StandardGroups(), f.MBOGroups(), f.BoardlessGroups(), f.ITCHGroups())
}

// Groups returns the groups whose routes are maintained. All parts send reference data, and one maintains its group.
func (f Feeds) Groups() []uint8 {
	if f.ITCH.Group != 0 { // its heartbeats do that
		return nil
	}
	if !f.Part.Leads() || f.OnlyToSTNeT() {
		return f.NumberedGroups()
	}
	return append(f.NumberedGroups(), feed.ReferenceGroup)
}

// market returns the feeds with every part's groups.
func (f Feeds) market() Feeds { return Feeds{MBO: f.MBO, Standard: f.Standard} }

// FeedHours holds the times of the feed's own day, since midnight.
type FeedHours struct {
	Maintenance    time.Duration `json:"maintenance"` // routing maintenance begins
	Start          time.Duration `json:"start"`
	Issues         time.Duration `json:"issues"`
	BasePrices     time.Duration `json:"base_prices"` // and groups
	AllDay         time.Duration `json:"all_day"`
	Backup         time.Duration `json:"backup"`
	NextIssues     time.Duration `json:"next_issues"`
	NextBasePrices time.Duration `json:"next_base_prices"`
	End            time.Duration `json:"end"`
}

// NewDay returns a day under TSE's rules and calendar and FLEX's hours, with both feeds, flagged as a test.
func NewDay(date spec.Date, issues []rules.Issue) Day {
	return Day{
		Date: date, NextDate: calendar.Default().Next(date), Market: rules.TSE(), Issues: issues,
		Feeds: Feeds{MBO: true, Standard: true}, Hours: tseHours(), Test: true,
	}
}

func tseHours() FeedHours {
	at := func(hour, minute time.Duration) time.Duration { return hour*time.Hour + minute*time.Minute }
	return FeedHours{
		Maintenance: at(7, 0), Start: at(7, 10), Issues: at(7, 38), BasePrices: at(7, 40),
		AllDay: at(15, 40), Backup: at(15, 45), NextIssues: at(17, 35), NextBasePrices: at(17, 37), End: at(18, 0),
	}
}

// End returns the time of the day's last packet.
func (d *Day) End() spec.Time { return d.Date.At(d.Hours.End) }

// listing is an issue as reference data describes it.
func (d *Day) listing(issue *rules.Issue) spec.Listing {
	l := spec.Listing{
		Code: issue.Code, Name: issue.Name, Unit: issue.Unit, Profile: issue.Profile, BasePrice: issue.BasePrice, TickTable: issue.TickTable,
		ShortRestricted: issue.ShortRestricted,
	}
	l.LowerLimit, l.UpperLimit = d.Market.Limits(*issue)
	if d.Feeds.MBO {
		l.MBOGroup = issue.Group
	}
	if d.Feeds.Standard {
		l.StandardGroup = issue.Group - feed.FirstMBOGroup + feed.FirstStandardGroup
	}
	return l
}

func (d *Day) listings(issues []rules.Issue) []spec.Listing {
	listings := make([]spec.Listing, len(issues))
	for i := range issues {
		listings[i] = d.listing(&issues[i])
	}
	return listings
}

// newReference sorts the listings.
func newReference(date spec.Date, listings []spec.Listing) *spec.Reference {
	slices.SortFunc(listings, func(a, b spec.Listing) int { return a.Code.Compare(b.Code) })
	return &spec.Reference{Date: date, Listings: listings}
}

// Codes lists the day's issues that are served here.
func (d *Day) Codes() []spec.IssueCode {
	codes := make([]spec.IssueCode, 0, len(d.Issues))
	for i := range d.Issues {
		if d.Serves(i) {
			codes = append(codes, d.Issues[i].Code)
		}
	}
	return codes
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
