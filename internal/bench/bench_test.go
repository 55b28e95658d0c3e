package bench

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/spec"
)

func TestMain(m *testing.M) { netns.Main(m) }

func tinyRun(t *testing.T) *run {
	return &run{Options: Options{Issues: 20, RestingOrders: 500, Length: 10 * time.Millisecond, Dir: t.TempDir()}}
}

func TestARowFailsIfAChangeIsMissing(t *testing.T) {
	ctx := t.Context()
	require.ErrorContains(t, tinyRun(t).withRig(ctx, setup{}, func(g *rig) error {
		_, _, err := g.checked(ctx, func() error {
			require.NoError(t, g.play(ctx, g.sent+100, time.Minute))
			return g.vendor.paused(func() error { g.vendor.changes--; return nil })
		})
		return err
	}), "changes were published, and the subscriber was handed")
}

func TestARowFailsIfBooksOrBoardsDiffer(t *testing.T) {
	ctx := t.Context()
	for want, s := range map[string]setup{"the books of issue": {}, "boards differ": {standard: true}} {
		require.ErrorContains(t, tinyRun(t).withRig(ctx, s, func(g *rig) error {
			require.NoError(t, g.compare(ctx))
			return g.vendor.paused(func() error {
				require.NoError(t, g.send(ctx, 100))
				require.NoError(t, g.exchange.Drain(ctx))
				return g.compare(ctx)
			})
		}), want)
	}
}

func TestTheMatcherRowFailsIfAChangeIsMissing(t *testing.T) {
	day := NewDay(5)
	tape, err := NewTape(t.Context(), &day, 100, 1000)
	require.NoError(t, err)
	sink := &bookSums{sums: make([]int64, len(day.Issues))}
	matcher, err := newMatcher(&day, sink)
	require.NoError(t, err)
	for i := range tape.Len() {
		matcher.Apply(new(tape.command(i)))
	}
	require.NoError(t, sink.compare(matcher))
	sink.Transaction(2, &book.Transaction{Events: []book.Event{{Kind: book.Deleted, OrderID: 1, Quantity: 100}}})
	require.ErrorContains(t, sink.compare(matcher), "do not add up")
}

func TestTheShortWarmUpLeavesTheBooksOfTheWholeFlow(t *testing.T) {
	const resting = 5000
	day := NewDay(50)
	booksAfter := func(count int, next func(i int) order.Command) (orders []book.Event) {
		matcher, err := newMatcher(&day, &bookSums{sums: make([]int64, len(day.Issues))})
		require.NoError(t, err)
		for i := range count {
			c := next(i)
			matcher.Apply(&c)
		}
		var tx book.Transaction
		for issue := range day.Issues {
			matcher.Snapshot(issue, &tx)
			for _, e := range tx.Events {
				e.OrderID = 0
				orders = append(orders, e)
			}
		}
		return orders
	}
	generator, err := newFlow(&day, resting)
	require.NoError(t, err)
	whole := booksAfter(commandsPerRestingOrder*resting, func(int) (c order.Command) { require.NoError(t, generator.Next(&c)); c.Time = 0; return c })
	tape, err := NewTape(t.Context(), &day, resting, 100)
	require.NoError(t, err)
	require.Less(t, tape.WarmUp, commandsPerRestingOrder*resting*2/3)
	require.Equal(t, tape.WarmUp+100, tape.Len())
	require.Greater(t, len(whole), resting/2)
	require.Equal(t, whole, booksAfter(tape.WarmUp, tape.command))
}

func TestLatencyCountsFromWhenAnOrderWasDue(t *testing.T) {
	day := NewDay(1)
	tape, err := NewTape(t.Context(), &day, 100, 0)
	require.NoError(t, err)
	// Ten orders, due a millisecond apart. A stall put the first nine in one batch, and the last was rejected.
	noted := &answers{times: []spec.Time{7, 7, 7, 7, 7, 7, 7, 7, 7, 0}}
	batch := batchOfIssue{day.Issues[0].Code, 7}
	const ms = time.Millisecond
	latency, err := pairOrders(tape, noted, []arrival{{batch, 9 * ms}, {batch, 10 * ms}}, ms)
	require.NoError(t, err)
	require.Equal(t, Latency{P50: 6 * ms, P90: 10 * ms, P99: 10 * ms, Longest: 10 * ms}, latency)

	_, err = pairOrders(tape, noted, nil, ms)
	require.EqualError(t, err, "only 0 of 10 orders were seen on the feed")
}
