package match_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

var naiveCommands = flag.Int("commands", 1_000_000, "how many commands to compare with the naive matcher")

func requireSame(t *testing.T, want, got *recorder, seed uint64, cmd *order.Command) []output {
	t.Helper()
	wanted, outputs := want.take(), got.take()
	if !slices.Equal(wanted, outputs) {
		require.Equal(t, wanted, outputs, "seed %d, command %+v", seed, cmd)
	}
	return outputs
}

func TestAgreesWithNaiveMatcher(t *testing.T) {
	t.Parallel()
	commands := *naiveCommands
	if testing.Short() {
		commands /= 10
	}
	seen := corners{}
	for seed := uint64(1); commands > 0; seed++ {
		day, want, got := newRandomDay(seed), &recorder{}, &recorder{}
		slow, fast := newNaive(day.cfg, want), newMatcher(t, day.cfg, got)
		for ; !day.over(); commands-- {
			cmd := day.next()
			slow.Apply(cmd)
			fast.Apply(cmd)
			outputs := requireSame(t, want, got, seed, cmd)
			seen.count(outputs)
			day.hear(outputs)
			if slow.NextTimer() != fast.NextTimer() || slow.Resting() != fast.Resting() || slow.phase != fast.Phase() {
				require.Fail(t, "the timers, orders or phases differ", "seed %d, command %+v", seed, cmd)
			}
			if commands%32 == 0 {
				want.snapshots(day.cfg, slow.Snapshot)
				got.snapshots(day.cfg, fast.Snapshot)
				requireSame(t, want, got, seed, cmd)
			}
		}
		require.Zero(t, fast.Resting(), "seed %d", seed)
	}
	t.Log(seen)
	for _, corner := range []fmt.Stringer{
		spec.SellSpecialQuote, spec.BuySpecialQuote, spec.SellSequentialQuote, spec.BuySequentialQuote,
		spec.Halted, spec.HaltLifted, spec.OrdersRefused, spec.MorningEnded, spec.AfternoonEnded,
		book.Executed, book.ExecutedInAuction, book.ExecutedUnderQuote, order.Amended, order.Cancelled,
		order.UnknownIssue, order.UnknownOrder, order.DuplicateID, order.MarketClosed, order.OrdersRefused, order.OffTick,
		order.OutsideLimits, order.BadQuantity, order.QuantityTooLarge, order.QuantityRaised, order.BadCondition,
		order.BadField, order.BookFull, order.NotImmediate, order.AuctionOver, order.DayOver, order.ByOperator,
	} {
		assert.Positive(t, seen[corner], "the random days never reach %s", corner)
	}
}

// corners counts kinds of output. A phase counts the auctions that it began with.
type corners map[fmt.Stringer]int

func (c corners) count(outputs []output) {
	for i := range outputs {
		switch o := &outputs[i]; {
		case o.notice.Event != 0:
			c[o.notice.Event]++
			c[o.notice.Reason]++
		case o.head.hasStatus && o.head.hasSummary && o.head.status.Method == 0:
			c[o.head.status.Phase]++
		case o.head.hasStatus:
			c[o.head.status.Method]++
			c[o.head.status.Flag]++
		case o.event.Kind != 0:
			c[o.event.Kind]++
		}
	}
}
