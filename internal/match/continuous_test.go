package match_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

const tenth = yen / 10

// venue is a PTS with one issue, at 09:00.
type venue struct {
	*match.Matcher
	t      *testing.T
	cfg    match.Config
	out    recorder
	lastID uint64
}

func newVenue(t *testing.T, market *rules.Market, issue rules.Issue) *venue {
	issue.Code, issue.TickTable = spec.MustIssueCode("130A"), 1
	v := &venue{t: t, cfg: match.Config{Market: market, Date: date, Issues: []rules.Issue{issue}}}
	v.Matcher = newMatcher(t, v.cfg, &v.out)
	v.until(9 * time.Hour)
	return v
}

// said returns the notices and statuses since the last call.
func (v *venue) said() string {
	var lines []string
	for _, o := range v.out.take() {
		if n := o.notice; n.Event != 0 {
			lines = append(lines, fmt.Sprintf("%d %v %dx%v %v", n.ID, n.Event, n.Quantity, n.Price, n.Reason))
		} else if s := o.head.status; o.head.hasStatus {
			lines = append(lines, fmt.Sprintf("%.5s %v %s %s", o.head.time, s.Phase, mark(s.Flag == spec.Halted, "halted"), mark(s.ShortRestricted, "restricted")))
		}
	}
	for i := range lines {
		lines[i] = strings.Join(strings.Fields(lines[i]), " ")
	}
	return strings.Join(lines, "; ")
}

func (v *venue) until(sinceMidnight time.Duration) string {
	v.Advance(date.At(sinceMidnight))
	return v.said()
}

func (v *venue) do(cmd order.Command) string {
	if cmd.Issue = v.cfg.Issues[0].Code; cmd.Action == 0 {
		v.lastID++
		cmd.Action, cmd.ID = order.New, v.lastID
	}
	v.Apply(&cmd)
	return v.said()
}

func (v *venue) buy(shares int64, price spec.Price) string {
	return v.do(order.Command{Side: spec.Buy, Quantity: shares, Price: price})
}

func (v *venue) sell(shares int64, price spec.Price) string {
	return v.do(order.Command{Side: spec.Sell, Quantity: shares, Price: price})
}

func (v *venue) trade(price spec.Price) {
	v.sell(100, price)
	require.Contains(v.t, v.buy(100, price), "executed")
}

// answer returns the reason for which an IOC order is rejected, if it is.
func (v *venue) answer(cmd order.Command) order.Reason {
	cmd.Action, cmd.Issue, cmd.Side, cmd.Condition = order.New, v.cfg.Issues[0].Code, spec.Sell, spec.IOC
	v.Apply(&cmd)
	return v.out.take()[0].notice.Reason
}

func (v *venue) lowestShort(price spec.Price) {
	v.t.Helper()
	assert.Zero(v.t, v.answer(order.Command{Short: order.ShortSale, Quantity: 100, Price: price}))
	assert.Equal(v.t, order.ShortSalePrice, v.answer(order.Command{Short: order.ShortSale, Quantity: 100, Price: price - tenth}))
	assert.Zero(v.t, v.answer(order.Command{Short: order.ShortExempt, Quantity: 100, Price: price - tenth}))
}

func (v *venue) orders() string {
	var tx book.Transaction
	var lines []string
	v.Snapshot(0, &tx)
	for _, e := range tx.Events {
		lines = append(lines, fmt.Sprintf("%v %dx%v", e.Side, e.Quantity, e.Price))
	}
	return strings.Join(lines, "; ")
}

func (v *venue) limits() [3]spec.Price {
	base, lower, upper := v.Limits(0)
	return [...]spec.Price{base, lower, upper}
}

func (v *venue) restart() {
	var err error
	v.Matcher, err = match.Restore(v.cfg, &v.out, checkpointOf(v.Matcher))
	require.NoError(v.t, err)
}

func (v *venue) nightPrice(price spec.Price) error {
	return v.SetNightPrices(map[spec.IssueCode]spec.Price{v.cfg.Issues[0].Code: price, spec.MustIssueCode("7203"): yen})
}

func TestPTSVectorP1(t *testing.T) {
	v := newVenue(t, rules.PTSJ(), rules.Issue{BasePrice: 300 * yen, Unit: 100})
	v.sell(15_000, 301*yen)
	v.sell(4_000, 302*yen)
	v.buy(3_000, 300*yen)
	v.buy(7_000, 299*yen)
	v.buy(25_000, 298*yen)
	assert.Equal(t, "6 accepted 5000x301; 1 executed 5000x301; 6 executed 5000x301", v.buy(5_000, 301*yen))
	assert.Equal(t, "sell 10000x301; sell 4000x302; buy 3000x300; buy 7000x299; buy 25000x298", v.orders())
}

func TestPTSVectorP2(t *testing.T) {
	v := newVenue(t, rules.PTSJ(), rules.Issue{BasePrice: 300 * yen, Unit: 100})
	v.sell(10_000, 301*yen)
	v.sell(4_000, 302*yen)
	v.buy(3_000, 300*yen)
	v.buy(8_000, 299*yen)
	v.buy(12_000, 298*yen)
	assert.Equal(t, "6 accepted 15000x298; 3 executed 3000x300; 6 executed 3000x300; 4 executed 8000x299; 6 executed 8000x299; "+
		"5 executed 4000x298; 6 executed 4000x298", v.sell(15_000, 298*yen))
	assert.Equal(t, "sell 10000x301; sell 4000x302; buy 8000x298", v.orders())
}

func TestPTSShortSaleCases(t *testing.T) {
	for name, c := range map[string]struct {
		trades []spec.Price // in tenths of a yen
		lowest spec.Price
	}{
		"1 uptick":                  {[]spec.Price{2008, 2014, 2014}, 2014},
		"2 downtick":                {[]spec.Price{2019, 2014}, 2015},
		"3 no trade yet":            {nil, 2011},
		"4-1 one price, above base": {[]spec.Price{2014}, 2014},
		"4-2 one price, below base": {[]spec.Price{2004}, 2005},
		"one price, the base":       {[]spec.Price{2010}, 2011},
	} {
		t.Run(name, func(t *testing.T) {
			v := newVenue(t, rules.PTSJ(), rules.Issue{BasePrice: 201 * yen, Unit: 100, ShortRestricted: true})
			for _, price := range c.trades {
				v.trade(price * tenth)
			}
			v.lowestShort(c.lowest * tenth)
		})
	}
}

func TestTriggerLastsThroughTheNightAndNoLonger(t *testing.T) {
	v := newVenue(t, rules.PTSJ(), rules.Issue{BasePrice: 200 * yen, Unit: 100})
	v.trade(1801 * tenth)
	assert.Zero(t, v.answer(order.Command{Short: order.ShortSale, Quantity: 100, Price: 150 * yen}), "there is no test before a trigger")
	v.trade(180 * yen)
	v.trade(210 * yen)
	v.lowestShort(210 * yen)
	require.NoError(t, v.nightPrice(205*yen))
	v.buy(100, 190*yen)
	assert.Equal(t, "7 expired 100x190 day-over; 16:30 morning-ended restricted; 17:00 afternoon-trading restricted", v.until(25*time.Hour))
	v.restart()
	v.lowestShort(2051 * tenth)
	assert.Equal(t, "06:00 afternoon-ended restricted", v.until(31*time.Hour))

	want := v.cfg.Issues[0]
	want.BasePrice = 205 * yen
	assert.Equal(t, want, v.cfg.Market.NextDay(v.cfg.Issues[0], v.Closing(0), date+1, nil))
}

func TestPTSCaps(t *testing.T) {
	v := newVenue(t, rules.PTSJ(), rules.Issue{BasePrice: 10_000 * yen, Unit: 1, ListedShares: 6_000_000})
	for cmd, want := range map[order.Command]order.Reason{
		{Quantity: 10_000, Price: 10_000 * yen}:                    0,
		{Quantity: 10_000, Price: 10_001 * yen}:                    order.ValueTooLarge,
		{Quantity: 250_000, Price: 10_000 * yen, LargeValue: true}: 0,
		{Quantity: 250_001, Price: 10_000 * yen, LargeValue: true}: order.ValueTooLarge,
		{Quantity: 300_000, Price: 8_000 * yen, LargeValue: true}:  0,
		{Quantity: 300_001, Price: 8_000 * yen, LargeValue: true}:  order.QuantityTooLarge,
		{Quantity: 1, Price: spec.Market}:                          order.BadCondition,
	} {
		assert.Equal(t, want, v.answer(cmd), "%+v", cmd)
	}
}

func TestLimitsLieOffTheUGrid(t *testing.T) {
	v := newVenue(t, rules.PTSU(), rules.Issue{BasePrice: 2_954 * yen, Unit: 100})
	assert.Equal(t, [...]spec.Price{2_954 * yen, 2_454 * yen, 3_455 * yen}, v.limits())
	for tenths, want := range map[spec.Price]order.Reason{
		24536: order.OutsideLimits, 24540: order.OffTick, 24544: 0, 34544: 0, 34550: order.OffTick, 34560: order.OutsideLimits,
	} {
		assert.Equal(t, want, v.answer(order.Command{Quantity: 100, Price: tenths * tenth}), tenths)
	}
}

func TestTheDearestIssuesFitTheLadder(t *testing.T) {
	for _, market := range []*rules.Market{rules.PTSJ(), rules.PTSU()} {
		v := newVenue(t, market, rules.Issue{BasePrice: 54_400_000 * yen, Unit: 1, WideLower: true, WideUpper: true})
		v.buy(1, 44_800_000*yen)
		v.sell(1, 64_000_000*yen)
		v.buy(1, 63_360_000*yen)
		v.restart()
		assert.Equal(t, "sell 1x64000000; buy 1x63360000; buy 1x44800000", v.orders())
	}
}

func TestPTSHaltsExpireOrdersAndEndWithoutAnAuction(t *testing.T) {
	v := newVenue(t, rules.PTSX(), rules.Issue{BasePrice: 300 * yen, Unit: 100})
	v.buy(100, 300*yen)
	assert.Equal(t, "1 expired 100x300 halted; 09:00 afternoon-trading halted", v.do(order.Command{Action: order.HaltNews}))
	assert.Equal(t, "2 rejected 100x300 halted", v.buy(100, 300*yen))
	v.do(order.Command{Action: order.Disclose})
	v.restart()
	assert.Equal(t, "09:15 afternoon-trading", v.until(10*time.Hour))
	v.do(order.Command{Action: order.RefuseOrders})
	assert.Equal(t, "10:00 afternoon-trading", v.do(order.Command{Action: order.Resume}))
	v.trade(300 * yen)
	assert.Equal(t, spec.Status{Phase: spec.AfternoonTrading, Method: spec.Zaraba}, v.Status(0))

	assert.EqualError(t, v.CheckAction(&order.Command{Action: order.Hold, Issue: v.cfg.Issues[0].Code}),
		"hold is a step of TSE's procedure for an erroneous order, which the PTS lacks: use halt and cancel-trade")
}

func TestNightPrices(t *testing.T) {
	v := newVenue(t, rules.PTSJ(), rules.Issue{BasePrice: 6_000 * yen, Unit: 1})
	require.ErrorContains(t, v.nightPrice(-yen), "night prices: issue 130A: base price")
	v.until(16*time.Hour + 40*time.Minute)
	assert.Equal(t, [...]spec.Price{6_000 * yen, 5_000 * yen, 7_000 * yen}, v.limits())
	require.NoError(t, v.nightPrice(4_500*yen))
	v.restart()
	assert.Equal(t, [...]spec.Price{4_500 * yen, 3_800 * yen, 5_200 * yen}, v.limits())
	assert.Equal(t, "1 rejected 10x4500 market-closed", v.buy(10, 4_500*yen))
	v.until(17 * time.Hour)
	assert.Equal(t, "2 rejected 1x4500 not-whole-units", v.buy(1, 4_500*yen))
	assert.Equal(t, "3 accepted 10x4500", v.buy(10, 4_500*yen))
	require.ErrorContains(t, v.nightPrice(4_600*yen), "the night session has opened")

	// The operator's own base price takes the night's place.
	issue := &v.cfg.Issues[0]
	issue.Name = "Renamed"
	require.NoError(t, v.Relist(0, *issue))
	v.restart()
	issue.BasePrice = 8_000 * yen
	require.ErrorContains(t, v.Relist(0, *issue), "cannot change while orders rest")
	v.do(order.Command{Action: order.CancelAll})
	require.NoError(t, v.Relist(0, *issue))
	v.restart()
	assert.Equal(t, "4 accepted 1x9500", v.buy(1, 9_500*yen))

	require.EqualError(t, newVenue(t, rules.PTSX(), *issue).nightPrice(yen), "this market has no night session, so it takes no night prices")
}

func TestPTSReboot(t *testing.T) {
	for _, c := range []struct {
		market       *rules.Market
		at, acceptAt time.Duration
		want         string
	}{
		{rules.PTSJ(), 10 * time.Hour, 0, "10:15 morning-trading; 16:30 morning-ended; 17:00 afternoon-trading; 06:00 afternoon-ended"},
		{rules.PTSJ(), 16*time.Hour + 20*time.Minute, 0, "16:20 morning-ended; 17:00 afternoon-trading; 06:00 afternoon-ended"},
		{rules.PTSJ(), 23 * time.Hour, 25 * time.Hour, "23:00 morning-ended; 01:00 afternoon-trading; 06:00 afternoon-ended"},
		{rules.PTSJ(), 29*time.Hour + 40*time.Minute, 0, "05:40 afternoon-ended"},
		{rules.PTSX(), 10 * time.Hour, 0, "10:15 afternoon-trading; 16:30 afternoon-ended"},
	} {
		v := newVenue(t, c.market, rules.Issue{BasePrice: 300 * yen, Unit: 100})
		v.until(c.at)
		v.buy(100, 300*yen)
		var acceptAt spec.Time
		if c.acceptAt != 0 {
			acceptAt = date.At(c.acceptAt)
		}
		plan, err := v.PlanReboot(acceptAt, 0)
		require.NoError(t, err)
		v.Reboot(plan, func() {})
		v.restart()
		assert.Equal(t, "1 invalidated 100x300 reboot; "+c.want, v.until(31*time.Hour))
	}
}

func TestARebootDoesNotReopenTheNightsPrices(t *testing.T) {
	for at, awaits := range map[time.Duration]bool{16*time.Hour + 20*time.Minute: true, 16*time.Hour + 50*time.Minute: true, 23 * time.Hour: false} {
		v := newVenue(t, rules.PTSJ(), rules.Issue{BasePrice: 300 * yen, Unit: 100})
		v.until(at)
		plan, err := v.PlanReboot(0, 0)
		require.NoError(t, err)
		v.Reboot(plan, func() {})
		assert.Equal(t, awaits, v.AwaitsNight(), at)
		v.restart()
		assert.Equal(t, awaits, v.nightPrice(400*yen) == nil, at)
	}
}

func TestPTSDelayedSessions(t *testing.T) {
	j := newVenue(t, rules.PTSJ(), rules.Issue{BasePrice: 300 * yen, Unit: 100})
	require.NoError(t, j.Reschedule(0, date.At(25*time.Hour)))
	assert.Equal(t, "16:30 morning-ended; 01:00 afternoon-trading", j.until(26*time.Hour))

	x := newVenue(t, rules.PTSX(), rules.Issue{BasePrice: 300 * yen, Unit: 100})
	x.Matcher = newMatcher(t, x.cfg, &x.out)
	require.NoError(t, x.Reschedule(date.At(10*time.Hour), 0))
	assert.Equal(t, "10:00 afternoon-trading", x.until(11*time.Hour))
}
