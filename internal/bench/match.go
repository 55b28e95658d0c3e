package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/match"
)

// bookSums is the matcher's sink. For each issue it keeps a sum over the open
// shares, as its changes tell them, that is cheap enough to leave in the measurement.
type bookSums struct {
	sums     []int64
	rejected int
}

func sumOf(events []book.Event) (sum int64) {
	for i := range events {
		e := &events[i]
		weight := e.Quantity * (int64(e.OrderID)<<32 + int64(e.Price) + int64(e.Side))
		if e.Kind != book.Added {
			weight = -weight
		}
		sum += weight
	}
	return sum
}

func (s *bookSums) Transaction(issue int, tx *book.Transaction) { s.sums[issue] += sumOf(tx.Events) }

func (s *bookSums) Notice(n *order.Notice) {
	if n.Event == order.Rejected {
		s.rejected++
	}
}

func (s *bookSums) compare(matcher *match.Matcher) error {
	var tx book.Transaction
	for issue, sum := range s.sums {
		if matcher.Snapshot(issue, &tx); sumOf(tx.Events) != sum {
			return fmt.Errorf("the changes to issue %v do not add up to its book", tx.Issue)
		}
	}
	return nil
}

func generate(ctx context.Context, generator *flow.Generator, commands []order.Command) error {
	for i := range commands {
		if err := generator.Next(&commands[i]); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func applyAll(matcher *match.Matcher, commands []order.Command) {
	for i := range commands {
		if i%match.PrefetchWindow == 0 {
			matcher.Prefetch(commands[i:])
		}
		matcher.Apply(&commands[i])
	}
}

// measureMatcher times the matcher alone. The clock stands while the next commands are made.
func measureMatcher(ctx context.Context, r *run, name string) error {
	day := NewDay(r.Issues)
	// The flow levels off below its target, and nears that level ever more slowly.
	generator, err := newFlow(&day, r.MatchResting*4/3)
	if err != nil {
		return err
	}
	sink := &bookSums{sums: make([]int64, len(day.Issues))}
	matcher, err := newMatcher(&day, sink)
	if err != nil {
		return err
	}
	commands, next := make([]order.Command, 4*chunkCommands), make([]order.Command, 4*chunkCommands)
	if err := generate(ctx, generator, commands); err != nil {
		return err
	}
	for ; matcher.Resting() < r.MatchResting; commands, next = next, commands { // not timed, so both cores work
		var beside errgroup.Group
		beside.Go(func() error { return generate(ctx, generator, next) })
		applyAll(matcher, commands)
		if err := beside.Wait(); err != nil {
			return err
		}
	}
	applied, took := 0, time.Duration(0)
	sink.rejected = 0
	if _, err := r.timed(func() (err error) {
		for start := time.Now(); err == nil && (applied == 0 || time.Since(start) < r.Length); err = generate(ctx, generator, commands) {
			began := time.Now()
			applyAll(matcher, commands)
			applied, took = applied+len(commands), took+time.Since(began)
		}
		return err
	}); err != nil {
		return err
	}
	if err := errors.Join(sink.compare(matcher), checkRejections(sink.rejected, applied)); err != nil {
		return err
	}
	r.reportRate(name, applied, took)
	r.report("match_resting_orders", float64(matcher.Resting()))
	return nil
}
