package flow_test

import (
	"io"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

var namedDays = []flow.Day{flow.Calm, flow.OpeningRush, flow.NewsShock, flow.LimitUp}

// story is what a matcher makes of a named day.
type story struct {
	config   flow.Config
	commands []order.Command
	statuses map[int][]timedStatus // by issue
	notices  []order.Notice
}

type timedStatus struct {
	spec.Status
	at spec.Time
}

func (s *story) Notice(n *order.Notice) { s.notices = append(s.notices, *n) }

func (s *story) Transaction(issue int, tx *book.Transaction) {
	if tx.HasStatus {
		s.statuses[issue] = append(s.statuses[issue], timedStatus{tx.Status, tx.Time})
	}
}

// tell also checks what holds on any day: time and IDs are in order, and only short sales are rejected.
func tell(t *testing.T, day flow.Day, config flow.Config) *story {
	t.Helper()
	s := &story{config: config, statuses: map[int][]timedStatus{}}
	source, err := flow.NewDay(day, config)
	require.NoError(t, err)
	matcher, err := match.New(match.Config{Market: config.Market, Date: date, Issues: config.Issues}, s)
	require.NoError(t, err)
	var c order.Command
	used := map[uint64]bool{}
	for latest := config.Start; source.Next(&c) == nil; latest = c.Time {
		if c.Time < latest || c.Time%spec.Time(time.Microsecond) != 0 || c.Action == order.New && (used[c.ID] || c.ID < config.FirstID) {
			t.Fatalf("%+v is out of order", c)
		}
		s.commands, used[c.ID] = append(s.commands, c), true
		matcher.Apply(&c)
	}
	require.ErrorIs(t, source.Next(&c), io.EOF)
	matcher.Advance(date.At(23 * time.Hour))
	require.Empty(t, s.find(func(n *order.Notice) bool { return n.Event == order.Rejected && n.Reason != order.ShortSalePrice }))
	return s
}

func (s *story) find(wanted func(*order.Notice) bool) (found []order.Notice) {
	for i := range s.notices {
		if wanted(&s.notices[i]) {
			found = append(found, s.notices[i])
		}
	}
	return found
}

func (s *story) fills(issue int) []order.Notice {
	return s.find(func(n *order.Notice) bool { return n.Event == order.Executed && n.Issue == s.config.Issues[issue].Code })
}

// quotes returns the prices at which an issue has shown a kind of quote.
func (s *story) quotes(issue int, method spec.Method) (prices []spec.Price) {
	for _, status := range s.statuses[issue] {
		if status.Method == method {
			prices = append(prices, status.CentrePrice)
		}
	}
	return slices.Compact(prices)
}

func (s *story) close() spec.Time { return date.At(s.config.Market.Schedule.AfternoonClose) }

// eachTelling tries several seeds, starts and rules, each with another issue in the lead.
func eachTelling(t *testing.T, day flow.Day, check func(*testing.T, *story)) {
	for i, start := range []time.Duration{0, 9 * time.Hour, 11*time.Hour + 20*time.Minute + 1, 12 * time.Hour, 0, 13 * time.Hour} {
		t.Run(start.String(), func(t *testing.T) {
			issues := issuefile.Builtin(12)
			config := configFor(slices.Concat(issues[i%5:], issues[:i%5]), 0.5, start)
			if config.Seed, config.FirstID = uint64(i), 1000; i >= 4 {
				config.Market.Schedule.PreClosing, config.Market.Schedule.AfternoonClose = 15*time.Hour, 15*time.Hour
				config.Market.QuoteRenewal = 5 * time.Minute
			}
			check(t, tell(t, day, config))
		})
	}
}

func TestCalmDayHasNoQuoteButShortSalesAndOrdersForTheClose(t *testing.T) {
	eachTelling(t, flow.Calm, func(t *testing.T, s *story) {
		for _, statuses := range s.statuses {
			assert.False(t, slices.ContainsFunc(statuses, func(s timedStatus) bool { return s.Method > spec.Zaraba }))
		}
		assert.Empty(t, s.find(func(n *order.Notice) bool { return n.Event == order.Rejected }))
		fills := s.fills(0)
		assert.True(t, slices.ContainsFunc(fills, func(n order.Notice) bool { return n.Short == order.ShortSale }))
		for _, condition := range []spec.Condition{spec.Funari, spec.OnClose} {
			assert.True(t, slices.ContainsFunc(fills, func(n order.Notice) bool { return n.Condition == condition && n.Time == s.close() }), condition)
		}
	})
}

func TestOpeningRushOpensLateAfterQuotesHaveWalked(t *testing.T) {
	eachTelling(t, flow.OpeningRush, func(t *testing.T, s *story) {
		hours := s.config.Market.Schedule
		open := max(s.config.Start, date.At(hours.MorningOpen))
		if open > date.At(hours.MorningClose) {
			open = max(open, date.At(hours.AfternoonOpen))
		}
		assert.NotEmpty(t, s.quotes(0, spec.BuySpecialQuote))
		assert.NotEmpty(t, s.quotes(1, spec.SellSpecialQuote))
		assert.NotEmpty(t, s.quotes(0, spec.SellSequentialQuote))
		for issue := range 4 {
			first, base := s.fills(issue)[0], s.config.Issues[issue].BasePrice
			assert.GreaterOrEqual(t, first.Time.Sub(open), s.config.Market.QuoteRenewal)
			assert.Greater(t, max(first.Price-base, base-first.Price), s.config.Market.Interval(base))
		}
	})
}

func TestOpeningRushIsABurst(t *testing.T) {
	source, err := flow.NewDay(flow.OpeningRush, configFor(issuefile.Builtin(400), 20, 8*time.Hour+58*time.Minute))
	require.NoError(t, err)
	perMinute := map[string]int{}
	for c := (order.Command{}); c.Time < date.At(9*time.Hour+17*time.Minute); perMinute[c.Time.String()[:5]]++ {
		require.NoError(t, source.Next(&c))
	}
	for minute, times := range map[string]int{"08:59": 1, "09:00": 8, "09:01": 4, "09:10": 2, "09:16": 1} {
		assert.InEpsilon(t, 60*(20*times+4), perMinute[minute], 0.1, minute)
	}
}

func TestNewsShockHaltsRestartsAndRestrictsShortSales(t *testing.T) {
	eachTelling(t, flow.NewsShock, func(t *testing.T, s *story) {
		disclosed := s.commands[slices.IndexFunc(s.commands, func(c order.Command) bool { return c.Action == order.Disclose })].Time
		first := func(wanted func(timedStatus) bool) spec.Time {
			at := slices.IndexFunc(s.statuses[0], wanted)
			require.GreaterOrEqual(t, at, 0)
			return s.statuses[0][at].at
		}
		assert.Less(t, first(func(s timedStatus) bool { return s.Flag == spec.Halted }), disclosed)
		lifted := first(func(s timedStatus) bool { return s.Flag == spec.HaltLifted })
		assert.Equal(t, disclosed.Add(s.config.Market.NewsHalt), lifted)
		restricted := first(func(s timedStatus) bool { return s.ShortRestricted })
		assert.Greater(t, restricted, lifted)
		assert.GreaterOrEqual(t, len(s.quotes(0, spec.SellSpecialQuote)), 2)
		for issue := range 3 {
			assert.NotEmpty(t, s.quotes(issue, spec.SellSequentialQuote))
		}
		for _, event := range []order.Event{order.Accepted, order.Rejected} {
			assert.NotEmpty(t, s.find(func(n *order.Notice) bool {
				return n.Issue == s.config.Issues[0].Code && n.Time > restricted && n.Short == order.ShortSale && n.Event == event
			}), event)
		}
	})
}

func TestLimitUpEndsInStopAllocation(t *testing.T) {
	eachTelling(t, flow.LimitUp, func(t *testing.T, s *story) {
		assert.Equal(t, s.close(), s.fills(0)[0].Time, "the first never trades before")
		assert.NotEmpty(t, s.quotes(1, spec.BuySequentialQuote))
		for issue := range 2 {
			_, upper := s.config.Market.Limits(s.config.Issues[issue])
			quotes := s.quotes(issue, spec.BuySpecialQuote)
			require.Greater(t, len(quotes), 3)
			assert.Equal(t, upper, quotes[len(quotes)-1])
			buyers := map[order.Participant]bool{}
			for _, fill := range s.fills(issue) {
				if fill.Time == s.close() && fill.Side == spec.Buy && assert.Equal(t, upper, fill.Price) {
					buyers[fill.Participant] = true
				}
			}
			assert.Greater(t, len(buyers), 3)
			assert.NotEmpty(t, s.find(func(n *order.Notice) bool {
				return n.Issue == s.config.Issues[issue].Code && n.Event == order.Expired && n.Price == spec.Market && n.Time == s.close()
			}), "market buys are left over")
		}
	})
}

func TestNamedDaysRepeatAndSuitAnyIssueAndStart(t *testing.T) {
	coarse := rules.TSE()
	coarse.Ticks[1] = rules.TickTable{{UpTo: 10_000 * spec.Yen, Tick: 10 * spec.Yen}, {UpTo: rules.MaxPrice, Tick: 10_000 * spec.Yen}}
	for _, day := range namedDays {
		config := configFor(issuefile.Builtin(6), 0.1, 14*time.Hour)
		first := tell(t, day, config).commands
		require.Equal(t, first, tell(t, day, config).commands)
		config.Seed++
		require.NotEqual(t, first, tell(t, day, config).commands)

		for _, start := range []time.Duration{15*time.Hour + 13*time.Minute, 15*time.Hour + 27*time.Minute, 16 * time.Hour} {
			tell(t, day, configFor(issuefile.Builtin(6), 0.1, start))
		}
		for _, base := range []spec.Price{1, 30, 999, 3001, 60_000_000} {
			config.Issues = []rules.Issue{{Code: spec.MustIssueCode("ODD"), BasePrice: base * spec.Yen, TickTable: 1, Unit: 100, ListedShares: 1000}}
			for _, config.Market = range []*rules.Market{rules.TSE(), coarse} {
				tell(t, day, config)
			}
		}
	}
}
