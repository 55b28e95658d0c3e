// Package tostnet is ToSTNeT, TSE's market for trades that are agreed off the
// auction. Market is its state machine, Follower learns the auction market's prices
// from the Standard feed, and Table reads users' requests. docs/tostnet.md has the rules.
package tostnet

import (
	"fmt"
	"time"

	"github.com/kehai/kehai/spec"
)

// Hours is a part of the day, since midnight. It includes its first moment, and not its last.
type Hours struct {
	From time.Duration `json:"from"`
	To   time.Duration `json:"to"`
}

// String gives the likes of 08:20-18:00.
func (h Hours) String() string {
	return fmt.Sprintf("%.5s-%.5s", spec.Date(1).At(h.From), spec.Date(1).At(h.To))
}

// Holds reports whether a moment lies within the hours.
func (h Hours) Holds(t spec.Time) bool { return h.From <= t.OfDay() && t.OfDay() < h.To }

// Rules is ToSTNeT's hours and limits.
type Rules struct {
	Hours Hours `json:"hours"`
	// Within Hours, a trade at each closing price has hours of its own.
	PreviousClose Hours `json:"previous_close"`
	MorningClose  Hours `json:"morning_close"`
	Close         Hours `json:"close"`

	BandPercent int64      `json:"band_percent"`
	LeastBand   spec.Price `json:"least_band"`

	BasketIssues  int   `json:"basket_issues"` // at least
	BasketYen     int64 `json:"basket_yen"`    // at least
	BasketPercent int64 `json:"basket_percent"`

	MaxTrades int `json:"max_trades"` // in a day; a basket has one for each issue
}

// TSE returns today's rules. The hours of closing-price trades and MaxTrades are our own choice.
func TSE() Rules {
	at := func(hour, minute time.Duration) time.Duration { return hour*time.Hour + minute*time.Minute }
	return Rules{
		Hours:         Hours{at(8, 20), at(18, 0)},
		PreviousClose: Hours{at(8, 20), at(8, 45)}, MorningClose: Hours{at(11, 30), at(12, 15)}, Close: Hours{at(15, 30), at(18, 0)},
		BandPercent: 7, LeastBand: 5 * spec.Yen,
		BasketIssues: 15, BasketYen: 100_000_000, BasketPercent: 5,
		MaxTrades: 500_000,
	}
}

// band returns the lowest and the highest price of a single-issue trade.
func (r *Rules) band(last spec.Price) (lower, upper spec.Price) {
	width := max(last*spec.Price(r.BandPercent)/100, r.LeastBand)
	return max(last-width, 1), last + width
}
