package match

import (
	"fmt"

	"github.com/kehai/kehai/internal/rules"
)

// CheckRelist returns the error that Relist would, and changes nothing.
func (m *Matcher) CheckRelist(issue int, listed rules.Issue) error {
	if issue < 0 || issue >= len(m.issues) {
		return fmt.Errorf("there is no issue at index %d: the day has %d", issue, len(m.issues))
	}
	before, listed := m.listed[issue], m.market.Adopt(listed)
	if listed.Code != before.Code || listed.Group != before.Group {
		return fmt.Errorf("issue %s: its code and group cannot change during the day: change them in the next day's issues", before.Code)
	}
	if err := m.market.CheckIssue(listed); err != nil {
		return err
	}
	if _, err := newGrid(m.market, listed); err != nil {
		return err
	}
	if m.continuous != nil {
		base := m.nightBaseAfter(issue, listed)
		if err := m.checkBase(listed, base); err != nil {
			return err
		}
		if m.night {
			before, listed = m.Listed(issue), m.atBase(listed, base)
		}
	}
	if listed.NewListing && !before.NewListing && m.issues[issue].close != 0 {
		return fmt.Errorf("issue %s: it has traded today, so it cannot become a new listing", before.Code)
	}
	if resting := m.issues[issue].resting; resting > 0 && !sameTerms(before, listed) {
		return fmt.Errorf("issue %s: its base price, tick table and unit cannot change while orders rest on its book (%d do): use cancel-all first",
			before.Code, resting)
	}
	return nil
}

// Relist changes the issue at this index of Config.Issues, at the matcher's
// present time. The name, profile and most else may always change; the base
// price, limits, tick table and unit only while the issue has no resting orders; the code
// and group never. A new base price becomes the reference price, even after
// trades, and the sink gets the status if that changes.
//
// Restore needs the issues as they stood at BeginCheckpoint: a checkpoint that is
// under way stays good, and holds the issue as it was before.
func (m *Matcher) Relist(issue int, listed rules.Issue) error {
	if err := m.CheckRelist(issue, listed); err != nil {
		return err
	}
	is, before := &m.issues[issue], m.listed[issue]
	m.preserveIssue(is)
	if m.continuous != nil {
		m.relistContinuous(is, m.market.Adopt(listed))
		return nil
	}
	m.listed[issue] = listed
	m.setQuantities(is, listed)
	m.setTriggered(is, is.triggered)
	if sameTerms(before, listed) {
		m.publish(is)
		return nil
	}
	g, _ := newGrid(m.market, listed) // it has been checked
	firstPrice := is.firstPrice
	if listed.BasePrice != before.BasePrice {
		is.reference, is.lastPrice, is.uptick, firstPrice = listed.BasePrice, listed.BasePrice, false, listed.BasePrice
	}
	if !listed.NewListing || is.firstPrice == 0 {
		firstPrice = 0
	}
	m.dropQuote(is)
	is.unit, is.anchor, is.anchorUntil, is.lastQuote, is.grid = uint32(listed.Unit), 0, 0, 0, g
	m.setBase(is, min(firstPrice, g.upper))
	// The limits may have closed in on the last prices.
	g = is.grid
	is.lastPrice = min(max(is.lastPrice, g.lower), g.upper)
	m.setGrid(is, g, min(max(is.reference, g.lower), g.upper))
	m.checkpoint.fingerprint = m.fingerprint()
	m.publish(is)
	return nil
}

// sameTerms reports whether every order that is good under a is good under b.
func sameTerms(a, b rules.Issue) bool {
	return a.BasePrice == b.BasePrice && a.TickTable == b.TickTable && a.Unit == b.Unit &&
		a.NewListing == b.NewListing && a.WideUpper == b.WideUpper && a.WideLower == b.WideLower
}
