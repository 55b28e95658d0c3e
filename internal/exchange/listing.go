package exchange

import (
	"slices"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// listings describes today's issues as they stand: a new listing gets its base price and limits with its first trade.
func (c *Core) listings() []spec.Listing {
	if c.day.IsPTS() { // its files keep the day session's terms through the night
		return c.day.listings(c.day.Issues)
	}
	listings := make([]spec.Listing, len(c.day.Issues))
	for i := range listings {
		listings[i] = c.listing(i)
	}
	return listings
}

func (c *Core) listing(issue int) spec.Listing {
	l := c.day.listing(&c.day.Issues[issue])
	l.BasePrice, l.LowerLimit, l.UpperLimit = c.matcher.Limits(issue)
	return l
}

// announce tells vendors of a change to an issue, by a special dissemination.
func (c *Core) announce(issue int, subjects standard.Subject) {
	listing := c.listing(issue)
	if c.feeds.relist(issue, &listing); c.feeds.itch != nil {
		c.relistOnITCH(issue, c.now)
	}
	if c.tostnet != nil {
		c.tostnet.Relist(issue, &listing)
	}
	if c.Communicating() {
		c.feeds.reference.Special(c.day.Date, &listing, subjects)
	}
}

// announceFirstPrices announces the new listings whose limits a trade has set, or a reboot has taken back.
func (c *Core) announceFirstPrices() {
	announced := c.references.Today.Listings
	changed := false
	for _, issue := range c.newListings {
		at, _ := slices.BinarySearchFunc(announced, c.day.Issues[issue].Code, func(l spec.Listing, code spec.IssueCode) int { return l.Code.Compare(code) })
		if _, _, upper := c.matcher.Limits(issue); upper != announced[at].UpperLimit {
			c.announce(issue, standard.BasePrices)
			changed = true
		}
	}
	if changed {
		c.reviseReferences(c.references.Edition + 1)
	}
}
