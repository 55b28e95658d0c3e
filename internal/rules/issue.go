package rules

import (
	"fmt"
	"maps"
	"slices"

	"github.com/kehai/kehai/spec"
)

// Issue is what the rules need to know about one listed issue on one day.
type Issue struct {
	Code         spec.IssueCode
	Name         string
	BasePrice    spec.Price
	TickTable    int   // a key of Market.Ticks
	Unit         int64 // shares in a trading unit
	Group        uint8 // MBO multicast group
	ListedShares int64 // zero if unknown
	// With Profile.NewListing, the issue has no daily limits until its first
	// trade, and BasePrice is only where its book is centred.
	spec.Profile

	// PrimaryUnit is the unit on the primary market, if Market.Adopt has changed Unit.
	PrimaryUnit int64 `json:",omitempty"`

	// ShortRestricted has the short-selling price restriction in force all day, as after a trigger the day before.
	ShortRestricted bool `json:",omitempty"`
	// WideUpper and WideLower multiply the daily limit on that side by Market.WidenFactor.
	WideUpper bool `json:",omitempty"`
	WideLower bool `json:",omitempty"`
	// LimitDays counts the days running, up to yesterday, on which the issue was
	// stuck at a limit: positive at the upper, negative at the lower.
	LimitDays int `json:",omitempty"`

	// On ExDate the base price loses Dividend, and then SplitFrom shares become
	// SplitTo. Only Market.NextDay reads these: BasePrice is always taken as it is.
	ExDate    spec.Date  `json:",omitempty"`
	Dividend  spec.Price `json:",omitempty"` // for each share
	SplitFrom int64      `json:",omitempty"` // both are zero if there is no split
	SplitTo   int64      `json:",omitempty"`
}

// maxSplit keeps any price times a split's terms within an int64.
const maxSplit = 10_000

// Limits returns the lowest and highest price at which the issue may trade today.
// Both are zero for a new listing, which starts the day with none. On a continuous
// market they are the primary market's, and need not lie on its own grid.
func (m *Market) Limits(issue Issue) (lower, upper spec.Price) {
	if issue.NewListing && m.Continuous == nil {
		return 0, 0
	}
	return m.LimitsAround(issue, issue.BasePrice)
}

// LimitsAround returns the daily limits that the issue has once base is its base price.
func (m *Market) LimitsAround(issue Issue, base spec.Price) (lower, upper spec.Price) {
	width := func(wide bool) spec.Price {
		if wide {
			return m.band(base).Limit * spec.Price(m.WidenFactor)
		}
		return m.band(base).Limit
	}
	return max(spec.Yen, base-width(issue.WideLower)), m.primaryTicks(issue.TickTable).RoundUp(base + width(issue.WideUpper))
}

// ShortTrigger returns the highest price at which a trade starts the short-selling price restriction.
func (m *Market) ShortTrigger(base spec.Price) spec.Price {
	return base * spec.Price(m.ShortTriggerPercent) / 100
}

// CheckIssue says why the issue cannot trade on this market, if it cannot. The
// base price may be off the tick grid, as it is when an issue changes table.
func (m *Market) CheckIssue(issue Issue) error {
	if code, err := spec.ParseIssueCode(issue.Code.String()); err != nil {
		return err
	} else if code != issue.Code {
		return fmt.Errorf("issue code %q must be in capitals and filled with spaces: use spec.ParseIssueCode", issue.Code)
	}
	split := issue.SplitFrom != 0 || issue.SplitTo != 0
	switch {
	case len(m.Ticks[issue.TickTable]) == 0:
		return fmt.Errorf("issue %s: there is no tick table %d: use one of %v",
			issue.Code, issue.TickTable, slices.Sorted(maps.Keys(m.Ticks)))
	case issue.BasePrice < spec.Yen:
		return fmt.Errorf("issue %s: base price %s must be at least 1 yen", issue.Code, issue.BasePrice)
	case issue.Unit < 1 || issue.Unit > MaxQuantity:
		return fmt.Errorf("issue %s: unit %d must be from 1 to %d shares", issue.Code, issue.Unit, MaxQuantity)
	case issue.ListedShares < 0:
		return fmt.Errorf("issue %s: listed shares %d must be positive, or 0 if unknown", issue.Code, issue.ListedShares)
	case issue.Dividend < 0 || issue.Dividend > MaxPrice:
		return fmt.Errorf("issue %s: the dividend must be from 0 to %s", issue.Code, MaxPrice)
	case split && (min(issue.SplitFrom, issue.SplitTo) < 1 || max(issue.SplitFrom, issue.SplitTo) > maxSplit):
		return fmt.Errorf("issue %s: a split of %d shares into %d needs both numbers from 1 to %d",
			issue.Code, issue.SplitFrom, issue.SplitTo, maxSplit)
	case issue.ExDate == 0 && (split || issue.Dividend > 0):
		return fmt.Errorf("issue %s: a dividend or a split needs its ex-date", issue.Code)
	}
	if _, upper := m.LimitsAround(issue, issue.BasePrice); issue.BasePrice > MaxPrice || upper > MaxPrice {
		return fmt.Errorf("issue %s: base price %s is too high: its upper limit must not pass %s",
			issue.Code, issue.BasePrice, MaxPrice)
	}
	return nil
}
