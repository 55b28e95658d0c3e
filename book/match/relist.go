package match

import (
	"fmt"

	"github.com/kehai/kehai/book/rules"
)

// CheckRelist returns the error that Relist would, and changes nothing.
func (m *Matcher) CheckRelist(issue int, listed rules.Issue) error {
	if issue < 0 || issue >= len(m.issues) {
		return fmt.Errorf("there is no issue at index %d: the day has %d", issue, len(m.issues))
	}
	before := m.listed[issue]
	if listed.Code != before.Code || listed.Group != before.Group {
		return fmt.Errorf("issue %s: its code and group cannot change during the day: change them in the next day's issues", before.Code)
	}
	if err := m.market.CheckIssue(listed); err != nil {
		return err
	}
	if _, err := newGrid(m.market, listed); err != nil {
		return err
	}
	if resting := m.issues[issue].resting; resting > 0 && !sameTerms(before, listed) {
		return fmt.Errorf("issue %s: its base price, tick table and unit cannot change while orders rest on its book (%d do): use cancel-all first",
			before.Code, resting)
	}
	return nil
}

// Relist changes the issue at this index of Config.Issues, at the matcher's
// present time. The name, profile and listed shares may always change; the base
// price, tick table and unit only while the issue has no resting orders; the code
// and group never. A new base price becomes the reference price, even after
// trades, and the sink gets the status if its centre price moves.
//
// Restore needs the issues as they stood at BeginCheckpoint: a checkpoint that is
// under way stays good, and holds the issue as it was before.
func (m *Matcher) Relist(issue int, listed rules.Issue) error {
	if err := m.CheckRelist(issue, listed); err != nil {
		return err
	}
	is, before := &m.issues[issue], m.listed[issue]
	m.preserveIssue(is)
	m.listed[issue], is.maxQuantity = listed, m.maxQuantity(listed)
	if sameTerms(before, listed) {
		return nil
	}
	g, _ := newGrid(m.market, listed) // it has been checked
	// Another tick table may round the upper limit to a lower price.
	reference, lastPrice := min(is.reference, g.upper), min(is.lastPrice, g.upper)
	if listed.BasePrice != before.BasePrice {
		reference, lastPrice = listed.BasePrice, listed.BasePrice
	}
	m.dropQuote(is)
	is.unit, is.lastPrice = uint32(listed.Unit), lastPrice
	is.anchor, is.anchorUntil = 0, 0
	m.setGrid(is, g, reference)
	m.checkpoint.fingerprint = m.fingerprint()
	m.publish(is)
	return nil
}

// sameTerms reports whether every order that is good under a is good under b.
func sameTerms(a, b rules.Issue) bool {
	return a.BasePrice == b.BasePrice && a.TickTable == b.TickTable && a.Unit == b.Unit
}
