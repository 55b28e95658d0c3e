package bench

import (
	"context"
	"runtime"
	"strings"

	"github.com/kehai/kehai/feed"
)

// changes measures how many changes a second reach the subscriber's books.
func (s setup) changes(ctx context.Context, r *run, name string) error {
	return s.throughput(ctx, r, name, func(_, changes int) int { return changes })
}

// orders is changes, counted as orders.
func (s setup) orders(ctx context.Context, r *run, name string) error {
	return s.throughput(ctx, r, name, func(orders, _ int) int { return orders })
}

func (s setup) throughput(ctx context.Context, r *run, name string, count func(orders, changes int) int) error {
	// The exchange keeps the processors that it would have in a process of its own.
	const ours = 2 // the subscriber's, and the one that sends orders
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + ours))
	return r.withRig(ctx, s, func(g *rig) error {
		before := g.exchange.Lines().Stats(feed.LineA)
		changes, took, err := g.checked(ctx, func() error { return g.play(ctx, r.tape.Len(), r.Length) })
		if err != nil {
			return err
		}
		after, stem := g.exchange.Lines().Stats(feed.LineA), strings.TrimSuffix(name, "_per_s")
		r.reportRate(name, count(g.sent-r.tape.WarmUp, changes), took)
		r.report(stem+"_datagrams_per_send", float64(after.Datagrams-before.Datagrams)/float64(after.Sends-before.Sends))
		if s == (setup{}) {
			r.report("resting_orders", float64(g.exchange.Status(ctx).RestingOrders))
		}
		return nil
	})
}
