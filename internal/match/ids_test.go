package match_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// There are enough orders for the index to grow several times, and for many of its buckets to overflow.
func TestEveryLiveOrderIsFoundAndNoOther(t *testing.T) {
	const accounts, ids = 3, 50_000
	cfg, sink, dice := oneIssue(), &steadyMarket{}, rand.New(rand.NewPCG(1, 2))
	m := newMatcher(t, cfg, sink)
	m.Advance(date.At(9 * time.Hour))
	var live [accounts][ids]bool
	want := sink.events
	for step := range 600_000 {
		cmd := order.Command{
			Action: order.New, Account: order.Account(dice.IntN(accounts)), ID: dice.Uint64N(ids),
			Issue: cfg.Issues[0].Code, Side: spec.Buy, Price: 500 * yen, Quantity: 100,
		}
		if dice.IntN(3) == 0 {
			cmd.Action = order.Cancel
		}
		switch isLive := &live[cmd.Account][cmd.ID]; {
		case *isLive == (cmd.Action == order.New):
			want[order.Rejected]++
		case *isLive:
			*isLive = false
			want[order.Cancelled]++
		default:
			*isLive = true
			want[order.Accepted]++
		}
		if m.Apply(&cmd); sink.events != want {
			require.Equal(t, want, sink.events, "step %d", step)
		}
	}
	require.Equal(t, want[order.Accepted]-want[order.Cancelled], m.Resting())
}
