package match_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/spec"
)

var naiveCommands = flag.Int("commands", 200_000, "how many commands to compare with the naive matcher")

func requireSame(t *testing.T, want, got *recorder, seed uint64, cmd *order.Command) []output {
	t.Helper()
	wanted, outputs := want.take(), got.take()
	if !slices.Equal(wanted, outputs) {
		i := 0
		for i < min(len(wanted), len(outputs))-1 && wanted[i] == outputs[i] {
			i++
		}
		t.Fatalf("seed %d, command %+v, output %d\nwant %d: %+v\n got %d: %+v", seed, cmd, i,
			len(wanted), wanted[i:min(i+1, len(wanted))], len(outputs), outputs[i:min(i+1, len(outputs))])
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
		watch := newWatcher(t, day.cfg, seed)
		for ; !day.over(); commands-- {
			if seed%3 == 0 && day.IntN(800) == 0 {
				changeSchedule(day, slow, fast)
				outputs := requireSame(t, want, got, seed, nil)
				watch.check(outputs, fast)
				seen.count(outputs)
				day.hear(outputs)
			}
			cmd := day.next()
			slow.Apply(cmd)
			fast.Apply(cmd)
			outputs := requireSame(t, want, got, seed, cmd)
			watch.check(outputs, fast)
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
		for i, is := range slow.issues {
			require.Equal(t, is.finalClosing(), fast.Closing(i), "seed %d", seed)
		}
	}
	t.Log(seen)
	for _, corner := range []fmt.Stringer{
		spec.SellSpecialQuote, spec.BuySpecialQuote, spec.SellSequentialQuote, spec.BuySequentialQuote,
		spec.Halted, spec.HaltLifted, spec.OrdersRefused, spec.MorningEnded, spec.AfternoonEnded,
		book.Executed, book.ExecutedInAuction, book.ExecutedUnderQuote, order.Amended, order.Cancelled,
		order.UnknownIssue, order.UnknownOrder, order.DuplicateID, order.MarketClosed, order.OrdersRefused, order.OffTick,
		order.OutsideLimits, order.BadQuantity, order.QuantityTooLarge, order.QuantityRaised, order.BadCondition,
		order.BadField, order.BookFull, order.NotImmediate, order.AuctionOver, order.DayOver, order.ByOperator,
		order.ShortSalePrice, order.Rebooted, spec.Suspended, spec.SuspensionLifted,
	} {
		assert.Positive(t, seen[corner], "the random days never reach %s", corner)
	}
}

// changeSchedule reboots both matchers, or delays their next session. The choice of times has scenarios of its own.
func changeSchedule(day *randomDay, slow *naive, fast *match.Matcher) {
	acceptAt := oneOf(day, 0, fast.Now(), fast.Now().Add(time.Duration(day.IntN(90))*time.Minute))
	openAt := oneOf(day, 0, acceptAt)
	if day.IntN(3) == 0 {
		if fast.Reschedule(acceptAt, openAt) == nil {
			slow.schedule = fast.Schedule()
		}
	} else if plan, err := fast.PlanReboot(acceptAt, openAt); err == nil {
		fast.Reboot(plan, func() { slow.reboot(fast.Schedule(), plan.OpenAt) })
	}
	slow.Advance(slow.now)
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
