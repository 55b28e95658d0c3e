package exchange

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// The two ways to learn the auction market's prices must agree, through quotes, halts, a crash and a reboot.
func TestToSTNeTKnowsTheSameFromTheFeedAsFromTheMatcher(t *testing.T) {
	r := newRig(t, ScriptConfig{FlowPerSecond: 0.2, FlowDay: flow.LimitUp, Seed: 3})
	r.options.Day.Feeds.ToSTNeT, r.options.CheckpointBytes = true, 1<<20
	r.open()
	follower, boards := tostnet.NewFollower(r.engine.ToSTNeT().Prices(), 100), map[recovery.Stream]*rebuild.Standard{}
	quoted := 0
	playUntil := func(until string) {
		for in := &r.input; r.engine.Now() < at(until) || r.engine.Pending(); {
			in.Clear()
			in.Until = max(r.engine.Now(), min(r.script.NextTime(), r.engine.NextTimer(), at(until)))
			require.NoError(t, r.script.Take(in, in.Until, 200))
			out, err := r.engine.Step(in)
			require.NoError(t, err)
			_, err = r.engine.Tidy()
			require.NoError(t, err)
			for _, run := range out.Runs {
				if run.Stream.Kind != recovery.Standard || isToSTNeT(run.Stream) {
					continue
				}
				if boards[run.Stream] == nil {
					boards[run.Stream] = rebuild.NewStandard()
				}
				for message := range run.Messages() {
					board, _, err := boards[run.Stream].Apply(message)
					if require.NoError(t, err); board != nil {
						follower.See(board)
					}
				}
			}
			if want, got := r.engine.ToSTNeT().Prices(), follower.Prices(); !slices.Equal(want, got) {
				require.Equal(t, want, got, "at %v", r.engine.Now())
			}
			if slices.ContainsFunc(in.Commands, func(c order.Command) bool {
				issue := r.engine.day.indexOf(c.Issue)
				return issue >= 0 && r.engine.IssueStatus(issue).Method >= spec.SellSpecialQuote
			}) {
				quoted++
			}
		}
	}
	playUntil("09:30")
	require.NoError(t, r.engine.Operate(&Operation{Action: "halt-news", Issue: r.engine.day.Issues[0].Code}))
	playUntil("10:00")
	r.crash()
	r.open()
	playUntil("13:00")
	before := r.engine.ToSTNeT().Prices()
	require.NoError(t, r.engine.Operate(&Operation{Action: "reboot"}))
	playUntil("13:01")
	require.Equal(t, before, r.engine.ToSTNeT().Prices())
	playUntil("15:31")
	for _, p := range r.engine.ToSTNeT().Prices() {
		require.NotZero(t, p.MorningClose)
		require.NotZero(t, p.Close)
	}
	require.Positive(t, quoted)
	r.stop()
}

func TestToSTNeTByItselfCarriesItsPricesToTheNextDay(t *testing.T) {
	r := newRig(t, ScriptConfig{})
	r.deaf, r.options.Day.Feeds = true, Feeds{ToSTNeT: true}
	r.open()
	r.playUntil(at("10:00"))
	heard := tostnet.Prices{Code: spec.MustIssueCode("999Z"), Unit: 10, Base: 100 * spec.Yen, Last: 120 * spec.Yen, Halted: true}
	require.NoError(t, r.engine.Operate(r.engine.FollowPrices([]tostnet.Prices{heard})))
	r.playUntil(at("10:01"))
	require.Nil(t, r.engine.FollowPrices([]tostnet.Prices{{Code: heard.Code, Unit: 10, Base: heard.Base, Halted: true}}), "an unknown price erases none")
	r.stop()

	r.options.Day.Date++
	r.options.Day.NextDate++
	_, err := Inherit(&r.options)
	require.NoError(t, err)
	r.open()
	require.Contains(t, r.engine.ToSTNeT().Prices(), tostnet.Prices{Code: heard.Code, Unit: 10, Base: heard.Last})
	r.stop()
}

func TestToSTNeTByItselfRefusesOrders(t *testing.T) {
	r := newRig(t, ScriptConfig{})
	var reasons []order.Reason
	r.deaf, r.options.Day.Feeds = true, Feeds{ToSTNeT: true}
	r.options.OnNotice = func(n *order.Notice) { reasons = append(reasons, n.Reason) }
	r.open()
	r.playUntil(at("10:00"))
	issue := &r.engine.day.Issues[0]
	r.step(&Input{Commands: []order.Command{
		{Time: at("10:00"), Action: order.New, ID: 1, Issue: issue.Code, Side: spec.Buy, Price: issue.BasePrice, Quantity: issue.Unit},
	}})
	require.Equal(t, []order.Reason{order.MarketClosed}, reasons)
	r.stop()
}
