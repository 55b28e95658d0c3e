package rules

import (
	"cmp"
	"math"

	"github.com/kehai/kehai/spec"
)

// Closing is how an issue's day ended.
type Closing struct {
	Date spec.Date
	// Close, Low and High are of the whole day's trades, before a reboot too, and
	// zero if there were none. Whoever cancels a trade corrects them.
	Close, Low, High spec.Price `json:",omitempty"`
	// Quote is the special or sequential trade quote that the day ended on, if any.
	Quote spec.Price `json:",omitempty"`
	// LeftOver is the side that had orders left at the price, if the closing auction was the day's only trade.
	LeftOver spec.Side `json:",omitempty"`
	// ShortTrigger is the trigger price, if a trade reached it and no reboot followed.
	ShortTrigger spec.Price `json:",omitempty"`
	// NightBase is the base price that the primary market gave to the night session, if any.
	NightBase spec.Price `json:",omitempty"`
}

// NextDay returns the issue as it starts the next business day, which is date.
//
// staged, if not nil, is what the operator has entered for that day, and takes
// the place of today. Its base price stands unless it is zero. What carries over
// from the day's trading is still worked out; staged adds the restriction, a wide
// limit or a new listing only where today has none.
//
// A continuous market's own trades carry nothing over. Its base price is the
// staged one, or else the night's, or else stays.
func (m *Market) NextDay(today Issue, closing Closing, date spec.Date, staged *Issue) Issue {
	if m.Continuous != nil {
		return m.followPrimary(today, closing, date, staged)
	}
	next := today
	if staged != nil {
		next = *staged
	} else if next.BasePrice = 0; next.ExRights <= lastExRights {
		next.ExRights = 0
	}
	traded := closing.Close != 0
	next.NewListing = next.NewListing && (!today.NewListing || !traded)
	next.ShortRestricted = next.ShortRestricted && !today.ShortRestricted || traded && closing.Low <= closing.ShortTrigger
	m.widen(&next, today, closing)

	chosen := next.BasePrice
	next.BasePrice = cmp.Or(closing.Quote, closing.Close, today.BasePrice)
	if closing.Date < next.ExDate && next.ExDate <= date {
		m.goEx(&next, today)
	} else if table := m.Ticks[next.TickTable]; next.TickTable != today.TickTable && len(table) > 0 {
		next.BasePrice = max(spec.Yen, table.Round(next.BasePrice))
	}
	if m.CheckIssue(next) != nil {
		next.BasePrice = today.BasePrice // the price has run past what the feed can carry
	}
	next.BasePrice = cmp.Or(chosen, next.BasePrice)
	return next
}

// widen counts the days at a limit, and widens or restores each side's.
func (m *Market) widen(next *Issue, today Issue, closing Closing) {
	lower, upper := m.Limits(today)
	side := func(side spec.Side, limit spec.Price, days int, wasWide, staged bool) (daysNow int, wide bool) {
		traded := closing.Close != 0
		tradedElsewhere := traded && (closing.Low != limit || closing.High != limit)
		endedThere := !today.NewListing && cmp.Or(closing.Quote, closing.Close) == limit
		if endedThere && (!traded || closing.LeftOver == side) {
			daysNow = min(max(days, 0), m.WidenAfterDays-1) + 1
		}
		return daysNow, daysNow == m.WidenAfterDays || endedThere && today.isETF() || wasWide && !tradedElsewhere || staged && !wasWide
	}
	var up, down int
	up, next.WideUpper = side(spec.Buy, upper, today.LimitDays, today.WideUpper, next.WideUpper)
	down, next.WideLower = side(spec.Sell, m.Ticks[today.TickTable].RoundUp(lower), -today.LimitDays, today.WideLower, next.WideLower)
	next.LimitDays = up - down
}

// isETF goes by FLEX's codes for domestic and foreign investment trusts.
func (is *Issue) isETF() bool {
	return is.Classification == "0115" || is.Classification == "0116" || is.SecurityType == "B1" || is.SecurityType == "B3"
}

// FLEX's ex-rights codes. Those up to lastExRights hold for one day.
const (
	exDividend       = 1
	exNew            = 2
	exDividendAndNew = 6
	lastExRights     = 7
)

// goEx adjusts next for its dividend and split.
func (m *Market) goEx(next *Issue, today Issue) {
	price := next.BasePrice - next.Dividend
	var code uint8
	if next.Dividend > 0 {
		code = exDividend
	}
	if next.SplitFrom > 0 && next.SplitTo > 0 {
		price = price * spec.Price(next.SplitFrom) / spec.Price(next.SplitTo)
		if next.ListedShares == today.ListedShares && next.ListedShares < math.MaxInt64/maxSplit {
			next.ListedShares = next.ListedShares * next.SplitTo / next.SplitFrom
		}
		if code = exNew; next.Dividend > 0 {
			code = exDividendAndNew
		}
	}
	next.BasePrice = max(spec.Yen, m.primaryTicks(next.TickTable).Round(price))
	next.ExRights = cmp.Or(next.ExRights, code)
}
