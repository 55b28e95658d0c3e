package flow_test

import (
	"errors"
	"io"
	"math"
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
	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

const date spec.Date = 20032 // 2024-11-05

func configFor(issues []rules.Issue, perSecond float64, start time.Duration) flow.Config {
	return flow.Config{Market: rules.TSE(), Issues: issues, Date: date, Seed: 1, PerSecond: perSecond, Start: date.At(start)}
}

func generate(tb testing.TB, config flow.Config, most int, each func(*order.Command)) {
	tb.Helper()
	g, err := flow.New(config)
	require.NoError(tb, err)
	var c order.Command
	for range most {
		if err := g.Next(&c); errors.Is(err, io.EOF) {
			require.ErrorIs(tb, g.Next(&c), io.EOF)
			return
		}
		each(&c)
	}
}

// outcome is what a matcher makes of a flow.
type outcome struct {
	commands, trades, sweeps, quotes, mostResting int

	actions    map[order.Action]int
	conditions map[spec.Condition]int
	rejected   map[order.Reason]int
	first      map[int]spec.Summary // by issue
	last       map[int]spec.Price
	matcher    *match.Matcher
}

func (o *outcome) Notice(n *order.Notice) {
	if n.Event == order.Rejected {
		o.rejected[n.Reason]++
	}
}

func (o *outcome) Transaction(issue int, tx *book.Transaction) {
	if tx.HasStatus && tx.Status.Method > spec.Zaraba {
		o.quotes++
	}
	if !tx.HasSummary {
		return
	}
	if _, traded := o.first[issue]; !traded {
		o.first[issue] = tx.Summary
	}
	o.trades, o.last[issue] = o.trades+1, tx.Summary.LastPrice
	if first := tx.Events[0]; first.Kind == book.Executed && first.TradePrice != tx.Summary.LastPrice {
		o.sweeps++
	}
}

func play(t *testing.T, config flow.Config, most int) *outcome {
	t.Helper()
	o := &outcome{
		actions: map[order.Action]int{}, conditions: map[spec.Condition]int{}, rejected: map[order.Reason]int{},
		first: map[int]spec.Summary{}, last: map[int]spec.Price{},
	}
	var err error
	o.matcher, err = match.New(match.Config{Market: config.Market, Date: date, Issues: config.Issues}, o)
	require.NoError(t, err)
	generate(t, config, most, func(c *order.Command) {
		o.commands++
		o.actions[c.Action]++
		o.conditions[c.Condition]++
		o.matcher.Apply(c)
		o.mostResting = max(o.mostResting, o.matcher.Resting())
	})
	t.Logf("%d commands %v, %d trades, %d sweeps, %d resting, %d at most; conditions %v",
		o.commands, o.actions, o.trades, o.sweeps, o.matcher.Resting(), o.mostResting, o.conditions)
	assert.Empty(t, o.rejected)
	assert.Zero(t, o.quotes)
	return o
}

func (o *outcome) share(count int) float64 { return float64(count) / float64(o.commands) }

func TestWholeDayLooksLikeAMarket(t *testing.T) {
	config := configFor(issuefile.Builtin(issuefile.DefaultCount), 30, 0)
	o := play(t, config, math.MaxInt)

	accepting := 3*time.Hour + 30*time.Minute + 3*time.Hour + 25*time.Minute
	assert.InEpsilon(t, 30*accepting.Seconds(), o.commands, 0.01)
	assert.InDelta(t, 0.52, o.share(o.actions[order.New]), 0.04)
	assert.InDelta(t, 0.40, o.share(o.actions[order.Cancel]), 0.04)
	assert.InDelta(t, 0.07, o.share(o.actions[order.Amend]), 0.02)
	assert.InDelta(t, 0.04, o.share(o.trades), 0.02)
	assert.Greater(t, o.sweeps, o.trades/50)
	assert.InEpsilon(t, 100*issuefile.DefaultCount, o.mostResting, 0.25)
	for _, condition := range []spec.Condition{spec.OnOpen, spec.OnClose, spec.Funari, spec.IOC} {
		assert.Positive(t, o.conditions[condition], condition)
	}
	auctioned, moved := 0, 0
	for i, issue := range config.Issues {
		tick := config.Market.Ticks[issue.TickTable].Tick(issue.BasePrice + 1)
		if o.first[i].Aggressor == 0 && max(o.first[i].LastPrice-issue.BasePrice, issue.BasePrice-o.first[i].LastPrice) <= tick {
			auctioned++
		}
		if max(o.last[i]-issue.BasePrice, issue.BasePrice-o.last[i]) > 3*tick {
			moved++
		}
	}
	assert.Greater(t, auctioned, len(config.Issues)*8/10, "issues that open by auction within a tick of the base price")
	assert.Greater(t, moved, len(config.Issues)/3, "issues that end more than three ticks from it")
}

func TestBooksLevelOffAtAnyRateAndStart(t *testing.T) {
	for _, start := range []time.Duration{8 * time.Hour, 9*time.Hour - 100*time.Millisecond, 10 * time.Hour, 12 * time.Hour, 15*time.Hour + 26*time.Minute} {
		t.Run(start.String(), func(t *testing.T) {
			config := configFor(issuefile.Builtin(50), 1e6, start)
			config.RestingOrders = 10_000
			o := play(t, config, 300_000)
			assert.InEpsilon(t, 10_000, o.matcher.Resting(), 0.25)
			assert.Less(t, o.mostResting, 12_500)
			if start == 10*time.Hour {
				assert.InDelta(t, 0.05, o.share(o.trades), 0.02)
			}
		})
	}
}

func TestOddIssuesGetValidOrders(t *testing.T) {
	var issues []rules.Issue
	for i, base := range []spec.Price{1, 2, 30, 99, 199, 999, 1000, 2999, 3001, 5003, 30_000, 99_999, 60_000_000} {
		for j, issue := range []rules.Issue{{TickTable: 1, Unit: 100}, {TickTable: 3, Unit: 10}, {TickTable: 4, Unit: 1}} {
			issue.Code, issue.BasePrice = spec.MustIssueCode(string(rune('A'+i))+string(rune('0'+j))), base*spec.Yen
			issues = append(issues, issue)
		}
	}
	issues = append(issues, rules.Issue{Code: spec.MustIssueCode("TINY"), BasePrice: 500 * spec.Yen, TickTable: 1, Unit: 100, ListedShares: 200})
	play(t, configFor(issues, 10, 0), math.MaxInt)
}

func TestNewListingsGetValidOrdersWhateverTheirFirstPrice(t *testing.T) {
	issues := issuefile.Builtin(24)
	for i := range issues {
		// A first price one tick lower has much narrower limits.
		issues[i].BasePrice, issues[i].TickTable, issues[i].NewListing = []spec.Price{100, 1000, 10_000}[i%3]*spec.Yen, 1, true
	}
	o := play(t, configFor(issues, 3, 0), math.MaxInt)
	assert.Len(t, o.first, len(issues))
}

func TestFewListedSharesBoundOrders(t *testing.T) {
	issues := issuefile.Builtin(1)
	issues[0].ListedShares = 2000
	generate(t, configFor(issues, 2, 0), math.MaxInt, func(c *order.Command) { require.LessOrEqual(t, c.Quantity, int64(600)) })
}

func TestRealIssues(t *testing.T) {
	issues, _, err := issuefile.Load([]string{realdata.Path(t, "tse-20241105/issues.csv")}, issuefile.Options{})
	require.NoError(t, err)
	play(t, configFor(issues, 10, 0), math.MaxInt)
}

func TestFewBusyIssuesAndALongTail(t *testing.T) {
	const commands = 500_000
	counts := map[spec.IssueCode]int{}
	generate(t, configFor(issuefile.Builtin(4400), 1e5, 10*time.Hour), commands, func(c *order.Command) { counts[c.Issue]++ })
	var sorted []int
	for _, count := range counts {
		sorted = append(sorted, count)
	}
	slices.Sort(sorted)
	require.Len(t, sorted, 4400)
	assert.InDelta(t, 0.0225, float64(sorted[4399])/commands, 0.0075)
	assert.Greater(t, sorted[4399], 100*sorted[2200])
}

func TestFlowIsAFunctionOfItsConfig(t *testing.T) {
	config := configFor(issuefile.Builtin(20), 1, 11*time.Hour+1500*time.Nanosecond)
	config.FirstID = 5000
	collect := func() (commands []order.Command) {
		generate(t, config, math.MaxInt, func(c *order.Command) { commands = append(commands, *c) })
		return commands
	}
	first := collect()
	require.Equal(t, first, collect())
	config.Seed++
	require.NotEqual(t, first, collect())

	latest, nextID := config.Start, config.FirstID
	for _, c := range first {
		require.GreaterOrEqual(t, c.Time, latest)
		require.Zero(t, c.Time%spec.Time(time.Microsecond))
		require.Less(t, int(c.Account), flow.Participants)
		require.EqualValues(t, c.Account, c.Participant)
		if latest = c.Time; c.Action == order.New {
			require.Equal(t, nextID, c.ID)
			nextID++
		}
	}
}

func TestNothingComesAfterTheClose(t *testing.T) {
	for _, config := range []flow.Config{
		configFor(issuefile.Builtin(1), 1000, 15*time.Hour+30*time.Minute),
		configFor(issuefile.Builtin(1), 1000, 100*time.Hour),
	} {
		generate(t, config, 1, func(c *order.Command) { t.Errorf("got %+v", *c) })
	}
}

func TestBadConfigs(t *testing.T) {
	for _, rate := range []float64{0, -1, math.NaN(), math.Inf(1)} {
		_, err := flow.New(configFor(issuefile.Builtin(1), rate, 0))
		assert.ErrorContains(t, err, "orders a second is not possible")
	}
	_, err := flow.New(configFor(nil, 1, 0))
	assert.ErrorContains(t, err, "at least one issue")
}

func TestNextAllocatesNothing(t *testing.T) {
	g, err := flow.New(configFor(issuefile.Builtin(20), 4, 0))
	require.NoError(t, err)
	var c order.Command
	assert.Zero(t, testing.AllocsPerRun(1, func() {
		for range 45_000 {
			if err := g.Next(&c); err != nil {
				t.Fatal(err)
			}
		}
	}))
}

func BenchmarkNext(b *testing.B) {
	g, err := flow.New(configFor(issuefile.Builtin(4400), 2e6, 10*time.Hour))
	require.NoError(b, err)
	var c order.Command
	for b.Loop() {
		_ = g.Next(&c)
	}
}

func TestAFlowFromTheDailyLimitsStaysWithinThem(t *testing.T) {
	config := configFor(issuefile.Builtin(50), 20, 14*time.Hour)
	config.References = map[spec.IssueCode]spec.Price{}
	for i, issue := range config.Issues {
		lower, upper := config.Market.Limits(issue)
		config.References[issue.Code] = [...]spec.Price{lower, upper}[i%2]
	}
	o := &outcome{rejected: map[order.Reason]int{}, first: map[int]spec.Summary{}, last: map[int]spec.Price{}}
	matcher, err := match.New(match.Config{Market: config.Market, Date: date, Issues: config.Issues}, o)
	require.NoError(t, err)
	generate(t, config, 20_000, matcher.Apply)
	delete(o.rejected, order.UnknownOrder) // this matcher starts from the base prices, which the flow does not expect
	require.Empty(t, o.rejected)
}
