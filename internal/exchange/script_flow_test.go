package exchange

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

func TestTheFlowGoesOnFromThePricesBeforeARestart(t *testing.T) {
	r := newRig(t, ScriptConfig{})
	r.open()
	r.playUntil(at("10:00"))
	issue := r.engine.day.Issues[0]
	moved := issue.BasePrice + r.engine.day.Market.Interval(issue.BasePrice)
	account, err := r.engine.Account(Login, "USER", "FIRM")
	require.NoError(t, err)
	for i, side := range []spec.Side{spec.Buy, spec.Sell} {
		r.step(&Input{Until: at("10:00"), Commands: []order.Command{{
			Time: at("10:00"), Action: order.New, ID: uint64(i + 1), Account: account.Number, Participant: account.Participant,
			Issue: issue.Code, Side: side, Price: moved, Quantity: issue.Unit,
		}}})
	}
	require.Equal(t, moved, r.engine.matcher.Reference(0))
	r.stop()

	r.config = ScriptConfig{FlowPerSecond: 500, Seed: 1}
	r.open()
	defer r.stop()
	r.playUntil(at("10:00:20"))
	require.Greater(t, r.engine.matcher.Closing(0).High, r.engine.matcher.Closing(0).Low, "it has traded since")
	require.Greater(t, r.engine.matcher.Closing(0).Low, (issue.BasePrice+moved)/2)
}
