package match_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

func oneIssue() match.Config {
	return match.Config{Market: rules.TSE(), Date: date, Issues: []rules.Issue{
		{Code: spec.MustIssueCode("130A"), BasePrice: 500 * yen, TickTable: 1, Unit: 1},
	}}
}

func TestNewRefuses(t *testing.T) {
	for want, spoil := range map[string]func(*match.Config){
		"a matcher needs market rules and a sink":                            func(c *match.Config) { c.Market = nil },
		"a matcher needs a trading date from 1971 to 2105":                   func(c *match.Config) { c.Date = 0 },
		"price bands: the first row must start from 0":                       func(c *match.Config) { c.Market.Bands = nil },
		"the limit on resting orders is -1: it must be from 1 to 2147483647": func(c *match.Config) { c.MaxRestingOrders = -1 },
		"issue 130A is listed twice":                                         func(c *match.Config) { c.Issues = append(c.Issues, c.Issues[0]) },
		"issue 130A: unit 0 must be from 1 to 2147483647 shares":             func(c *match.Config) { c.Issues[0].Unit = 0 },
		"issue 130A has more than 131072 prices between 400 and 600: use wider ticks or narrower limits": func(c *match.Config) {
			c.Market.Ticks[1] = rules.TickTable{{UpTo: rules.MaxPrice, Tick: 1}}
		},
	} {
		cfg := oneIssue()
		spoil(&cfg)
		_, err := match.New(cfg, &recorder{})
		assert.EqualError(t, err, want)
	}
}

// trader enters market-hours orders at 500 and returns the answers.
func trader(t *testing.T) (*match.Matcher, func(order.Command) order.Notice) {
	t.Helper()
	cfg, out, id := oneIssue(), &recorder{}, uint64(0)
	m := newMatcher(t, cfg, out)
	m.Advance(date.At(9 * time.Hour))
	return m, func(cmd order.Command) order.Notice {
		if cmd.Action == 0 {
			id++
			cmd.Action, cmd.ID, cmd.Issue, cmd.Price = order.New, id, cfg.Issues[0].Code, 500*yen
		}
		out.take()
		m.Apply(&cmd)
		return out.take()[0].notice
	}
}

func TestOrderIDsNeverWrap(t *testing.T) {
	_, send := trader(t)
	assert.Equal(t, uint64(1_4294967295), send(order.Command{Side: spec.Buy, Quantity: 5, FeedID: math.MaxUint32}).OrderNumber)
	assert.Equal(t, order.NumbersUsedUp, send(order.Command{Side: spec.Buy, Quantity: 5}).Reason)
	assert.Equal(t, order.NumbersUsedUp, send(order.Command{Action: order.Amend, ID: 1}).Reason)
	assert.Equal(t, order.Cancelled, send(order.Command{Action: order.Cancel, ID: 1}).Event)
}

func TestSkippingOutlastsEveryRebootCount(t *testing.T) {
	m, send := trader(t)
	for skips := uint64(1); skips <= 429; skips++ {
		m.SkipIDs()
		require.Equal(t, 1e10+skips*1e7+1, send(order.Command{Side: spec.Buy, Quantity: 1}).OrderNumber)
	}
	m.SkipIDs()
	assert.Equal(t, order.NumbersUsedUp, send(order.Command{Side: spec.Sell, Quantity: 1}).Reason)
}

func TestVolumeAlwaysFitsTheFeed(t *testing.T) {
	m, send := trader(t)
	largest := order.Command{Side: spec.Buy, Quantity: rules.MaxQuantity}
	for range 1 << 17 {
		send(largest)
	}
	assert.Equal(t, 1<<17, m.Resting())
	assert.Equal(t, order.BookFull, send(largest).Reason)
}

func FuzzApply(f *testing.F) {
	f.Add(int64(0), uint8(1), uint64(9), int64(600_000), int64(100), uint8('B'), uint8(0), uint8(0), uint32(0))
	f.Add(int64(math.MaxInt64), uint8(2), uint64(9), int64(-1), int64(math.MinInt64), uint8(0), uint8(6), uint8(15), uint32(7))
	f.Fuzz(func(t *testing.T, at int64, action uint8, id uint64, price, quantity int64, side, condition, changes uint8, feedID uint32) {
		day, m, out := dayUntil(t, id%4, 9*time.Hour+10*time.Minute)
		cmd := order.Command{
			Time: spec.Time(at), Action: order.Action(action), ID: id, Issue: day.cfg.Issues[0].Code, FeedID: feedID,
			Price: spec.Price(price), Quantity: quantity,
			Side: spec.Side(side), Condition: spec.Condition(condition), Changes: order.Changes(changes),
		}
		m.Prefetch([]order.Command{cmd, cmd, cmd, cmd})
		m.Apply(&cmd)
		answers := 0
		for _, o := range out.take() {
			if o.notice.Event >= order.Accepted && o.notice.Event <= order.Cancelled {
				answers++
				require.Equal(t, o.notice.Event == order.Rejected, o.notice.Reason != 0)
			}
		}
		if cmd.Action.IsOrder() {
			require.Equal(t, 1, answers)
		}
		_, err := match.Restore(day.cfg, out, checkpointOf(m))
		require.NoError(t, err, "the state is no longer valid")
	})
}
