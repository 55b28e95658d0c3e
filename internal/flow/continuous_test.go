package flow_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

func ptsConfig(market *rules.Market, start time.Duration) flow.Config {
	config := configFor(append(issuefile.Builtin(30),
		rules.Issue{Code: spec.MustIssueCode("9001"), BasePrice: 2_000 * spec.Yen, TickTable: 4, Unit: 1},
		rules.Issue{Code: spec.MustIssueCode("9002"), BasePrice: 400_000 * spec.Yen, TickTable: 1, Unit: 100},
		rules.Issue{Code: spec.MustIssueCode("9003"), BasePrice: 2 * spec.Yen, TickTable: 1, Unit: 100, ListedShares: 10_000},
	), 2, start)
	config.Market = market
	return config
}

func TestPTSFlowTradesAllDayWithoutRejections(t *testing.T) {
	for _, market := range []*rules.Market{rules.PTSJ(), rules.PTSX(), rules.PTSU(), rules.PTSJ().In2017()} {
		o := play(t, ptsConfig(market, 0), math.MaxInt)
		day, night := market.Sessions()
		assert.InEpsilon(t, 2*(day.Close-day.Open+night.Close-night.Open).Seconds(), o.commands, 0.02)
		assert.InDelta(t, 0.045, o.share(o.trades), 0.02)
		for _, condition := range []spec.Condition{spec.IOC, spec.FOK, spec.PostOnly} {
			assert.Greater(t, o.share(o.conditions[condition]), 0.003, condition)
		}
	}
}

func TestPTSFlowFollowsNightPrices(t *testing.T) {
	for _, start := range []time.Duration{16 * time.Hour, 16*time.Hour + 45*time.Minute, 26 * time.Hour} {
		config := ptsConfig(rules.PTSJ(), start)
		config.NightPrices = map[spec.IssueCode]spec.Price{}
		for _, issue := range config.Issues {
			config.NightPrices[issue.Code] = 4 * issue.BasePrice
		}
		o := &outcome{rejected: map[order.Reason]int{}, first: map[int]spec.Summary{}, last: map[int]spec.Price{}}
		m, err := match.New(match.Config{Market: config.Market, Date: date, Issues: config.Issues}, o)
		require.NoError(t, err)
		require.NoError(t, m.SetNightPrices(config.NightPrices))
		generate(t, config, 10_000, m.Apply)
		assert.Empty(t, o.rejected)
		assert.Greater(t, m.Now(), date.At(start+time.Hour))
		assert.InEpsilon(t, int64(4*config.Issues[0].BasePrice), int64(o.last[0]), 0.05)
	}
}

func TestNamedDaysAreTSEs(t *testing.T) {
	_, err := flow.NewDay(flow.LimitUp, ptsConfig(rules.PTSX(), 0))
	assert.EqualError(t, err, "the day limit-up is made of TSE's auctions and quotes, which the PTS lacks: give the flow a rate alone")
}
