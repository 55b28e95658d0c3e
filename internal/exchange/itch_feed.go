package exchange

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// The versions of ITCH, which differ in how they carry an issue's code.
const (
	ITCHNumbers = "1.6"
	ITCHText    = "1.7"
)

// ITCHFeed says which ITCH a day has. The zero value is none.
type ITCHFeed struct {
	// Group is feed.JDayGroup, feed.XGroup or feed.UGroup.
	Group uint8 `json:"group"`
	// Night has the schedule's morning in Group and its afternoon in feed.JNightGroup.
	// Otherwise the one session is the afternoon.
	Night   bool   `json:"night,omitempty"`
	Version string `json:"version"` // ITCHText if empty
}

// ITCHGroups returns the groups of ITCH in the order of their sessions, or none if it is off.
func (f Feeds) ITCHGroups() []uint8 {
	switch {
	case f.ITCH.Group == 0:
		return nil
	case f.ITCH.Night:
		return []uint8{f.ITCH.Group, feed.JNightGroup}
	default:
		return []uint8{f.ITCH.Group}
	}
}

func (d *Day) itchConfig() publisher.ITCHConfig {
	ticks := map[int][]publisher.TickRow{}
	for number, table := range d.Market.Ticks {
		for _, row := range table {
			ticks[number] = append(ticks[number], publisher.TickRow(row))
		}
	}
	return publisher.ITCHConfig{
		Date: d.Date, Groups: d.Feeds.ITCHGroups(), Listings: d.listings(d.Issues), Ticks: ticks, NumberCodes: d.Feeds.ITCH.Version == ITCHNumbers,
	}
}

// newITCH returns nil if the day has no ITCH.
func newITCH(day *Day) (*publisher.ITCH, error) {
	if day.Feeds.ITCH.Group == 0 {
		return nil, nil
	}
	if terms := day.Market.Continuous; terms == nil || terms.Night != day.Feeds.ITCH.Night {
		return nil, errors.New("ITCH needs a continuous market, and a group for each of its sessions")
	}
	return publisher.NewITCH(day.itchConfig())
}

// ITCHLeavesOut reports whether an issue trades that ITCH cannot carry.
func (d *Day) ITCHLeavesOut() bool {
	if d.Feeds.ITCH.Group == 0 {
		return false
	}
	config := d.itchConfig()
	return slices.ContainsFunc(config.Listings, func(l spec.Listing) bool { return config.Check(&l) != nil })
}

// ITCHWarning names such issues, or is empty. It passes over the codes of the built-in ones, which the user did not choose.
func (d *Day) ITCHWarning() string {
	if d.Feeds.ITCH.Group == 0 {
		return ""
	}
	config, count, first := d.itchConfig(), 0, ""
	for i := range config.Listings {
		l := &config.Listings[i]
		err := config.Check(l)
		if err == nil || config.Check(&spec.Listing{Code: l.Code}) != nil && issuefile.IsBuiltin(l.Code, l.Name) {
			continue
		}
		count, first = count+1, cmp.Or(first, fmt.Sprintf("%v, as %v", l.Code, err))
	}
	if count == 0 {
		return ""
	}
	return fmt.Sprintf("the feed leaves out %d of %d issues, which still trade: the first is %s", count, len(d.Issues), first)
}

// relistOnITCH has the directory follow the terms on which an issue now trades.
func (c *Core) relistOnITCH(issue int, at spec.Time) {
	listing := c.Listing(issue)
	c.feeds.itch.Relist(issue, &listing, at)
}

// describeOnITCH tells ITCH what the matcher makes no transaction of: terms, and a status before the first phase.
func (c *Core) describeOnITCH() {
	if c.feeds.itch == nil {
		return
	}
	for i := range c.day.Issues {
		c.relistOnITCH(i, c.now)
		if status := c.matcher.Status(i); status.Phase == 0 {
			status.ShortRestricted = c.day.Issues[i].ShortRestricted
			c.feeds.itch.Publish(i, &book.Transaction{Time: c.now, HasStatus: true, Status: status})
		}
	}
}

func (c *Core) startITCH() {
	if c.feeds.itch != nil {
		c.describeOnITCH()
		c.feeds.itch.Start(c.now)
	}
}

// startNight follows the day session's close. A night that opens at that very moment has started by itself.
func (c *Core) startNight() {
	if c.feeds.itch.InMorning() {
		c.feeds.itch.EndSession(c.now)
	}
	c.startITCH()
}

// abandonITCH ends the session that a reset or a reboot is about to replace.
func (f *feeds) abandonITCH() {
	if f.itch != nil {
		f.itch.Abandon()
	}
}

func (f *feeds) saveITCH() []byte {
	if f.itch == nil {
		return nil
	}
	state, _ := f.itch.MarshalBinary() // only a type of no fixed size fails
	return state
}

// itchImage rebuilds the books of a draft's moment from the archive, as the matcher does not know the directory.
func (d *draft) itchImage(store *recovery.Store) ([]recovery.Run, error) {
	saved, err := newITCH(d.head.Day)
	if saved == nil {
		return nil, err
	}
	if err := saved.UnmarshalBinary(d.head.ITCH); err != nil {
		return nil, err
	}
	return saved.Image(store)
}
