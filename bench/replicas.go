//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/bench"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/replica"
)

const replicaHosts = "127.0.0.1,127.0.0.2,127.0.0.3"

func newReplicas(s *shared) *cobra.Command {
	cmd := &cobra.Command{Use: "replicas", Short: "Three replicas on this host: their throughput, and the feed's silence at a leader's death"}
	orders := cmd.Flags().Int("orders", 3_000_000, "send up to `N` orders at full speed; 0 leaves this out")
	deaths := cmd.Flags().Int("deaths", 15, "kill `N` leaders")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if *orders < 0 || *orders > 20_000_000 || *deaths < 0 || *deaths > 1000 {
			return errors.New("give up to 20000000 --orders and up to 1000 --deaths")
		}
		if *orders > 0 {
			err = s.replicatedThroughput(cmd.Context(), *orders)
		}
		if err == nil && *deaths > 0 {
			err = s.silences(cmd.Context(), *deaths)
		}
		return err
	}
	return cmd
}

// cluster is three processes, by host.
type cluster struct {
	*shared
	name     string
	args     []string
	replicas map[string]*serve
}

func (s *shared) withCluster(ctx context.Context, name string, args []string, job func(*cluster) error) (err error) {
	market, err := s.writeMarket("")
	if err != nil {
		return err
	}
	c := &cluster{s, name, slices.Concat(market, args, []string{"--feeds", "mbo", "--clock", "09:00", "--replicas", replicaHosts}), map[string]*serve{}}
	defer func() {
		for _, e := range c.replicas {
			err = errors.Join(err, e.stop())
		}
	}()
	if err := c.start(ctx, strings.Split(replicaHosts, ",")...); err != nil {
		return err
	}
	return job(c)
}

// start returns once the replicas are ready.
func (c *cluster) start(ctx context.Context, hosts ...string) error {
	for _, host := range hosts {
		e, err := c.startServe(ctx, c.name+host, slices.Concat(c.args, []string{"--bind", host}))
		if err != nil {
			return err
		}
		c.replicas[host] = e
	}
	for _, e := range c.replicas {
		if err := e.await(e.ready); err != nil {
			return err
		}
	}
	return nil
}

// inStep returns the leader's status, once all have applied what it had committed, and agree.
func (c *cluster) inStep(ctx context.Context) (*replica.Status, error) {
	for committed := uint64(0); ; time.Sleep(10 * time.Millisecond) {
		for host, e := range c.replicas {
			status, err := e.Status(ctx)
			if err != nil {
				return nil, err
			}
			if status.Replicas.Leader != host {
				continue
			}
			if committed == 0 {
				committed = status.Replicas.Committed
			}
			if !slices.ContainsFunc(status.Replicas.Replicas, func(r replica.Standing) bool {
				return !r.Reachable || r.Applied < committed || r.Host != host && r.Digest != replica.Agrees
			}) {
				return status.Replicas, nil
			}
		}
	}
}

func (s *shared) replicatedThroughput(ctx context.Context, orders int) (err error) {
	floor, err := s.report.Floor(ctx, s.Length)
	if err != nil {
		return err
	}
	tape, err := bench.NewTape(ctx, new(bench.NewDay(s.Issues)), s.RestingOrders, orders)
	if err != nil {
		return err
	}
	vendor, err := bench.JoinVendor(subscriber.Config{Server: replicaHosts})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, vendor.Close()) }()
	return s.withCluster(ctx, "load", nil, func(c *cluster) error {
		first, err := c.inStep(ctx)
		if err != nil {
			return err
		}
		network := config.Default().Network
		network.Server = first.Leader
		trader, err := bench.DialTrader(ctx, network.DialAddress(config.Orders), config.Default().Accounts, tape, 0)
		if err != nil {
			return err
		}
		defer trader.Close()
		var last *replica.Status
		// flood ends when all three have applied its orders, and the vendor has their changes.
		flood := func(count int, length time.Duration) (tally bench.Tally, took time.Duration, err error) {
			const pieceCommands = 32768 // the vendor's buffers hold what one brings
			began := time.Now()
			for ; count > 0 && time.Since(began) < length && err == nil; count -= pieceCommands {
				err = errors.Join(trader.Send(min(pieceCommands, count)), trader.Drain())
			}
			if err == nil {
				last, err = c.inStep(ctx)
			}
			if err == nil {
				tally, err = vendor.Tally(ctx)
			}
			return tally, time.Since(began), err
		}
		before, _, err := flood(tape.WarmUp, time.Hour)
		if err != nil {
			return err
		}
		after, took, err := flood(tape.Len()-tape.WarmUp, s.Length)
		if err != nil {
			return err
		}
		changes, tcpShare, err := after.Since(before)
		if err != nil {
			return err
		}
		s.report.Rate("replicated_changes_per_s", changes, took, floor)
		s.report("replicated_load_s", took.Seconds())
		s.report("replicated_tcp_share", tcpShare)
		s.report("elections_under_load", float64(last.Term-first.Term))
		if last.Term != first.Term {
			return errors.New("the load alone caused an election")
		}
		for _, e := range c.replicas {
			if err := s.compareBooks(ctx, e, vendor.Books()); err != nil {
				return err
			}
		}
		return nil
	})
}

// silences measures the longest time between two new changes at a subscriber, around each death.
func (s *shared) silences(ctx context.Context, deaths int) error {
	const perSecond, aftermathChanges = "2000", 300
	var changes, longest atomic.Int64
	var heardAt time.Time
	vendor, err := subscriber.Join(subscriber.Config{Server: replicaHosts}, subscriber.Handler{Transaction: func(uint8, *book.Transaction, *book.Book) {
		if changes.Add(1) > 1 {
			longest.Store(max(longest.Load(), int64(time.Since(heardAt))))
		}
		heardAt = time.Now()
	}})
	if err != nil {
		return err
	}
	var listening sync.WaitGroup
	listen, stop := context.WithCancelCause(ctx)
	listening.Go(func() { stop(vendor.Run(listen)) })
	defer func() { stop(nil); listening.Wait(); _ = vendor.Close() }() // it was only read
	hearMore := func() error {
		for wanted := changes.Load() + aftermathChanges; changes.Load() < wanted && listen.Err() == nil; {
			time.Sleep(5 * time.Millisecond)
		}
		return context.Cause(listen)
	}
	return s.withCluster(ctx, "deaths", []string{"--flow", perSecond}, func(c *cluster) error {
		var times []time.Duration
		for range deaths {
			status, err := c.inStep(ctx)
			if err = errors.Join(err, hearMore()); err != nil {
				return err
			}
			longest.Store(0)
			leader := c.replicas[status.Leader]
			if err := leader.process.Process.Kill(); err != nil {
				return err
			}
			<-leader.ended
			if err := hearMore(); err != nil {
				return err
			}
			times = append(times, time.Duration(longest.Load()))
			if err := c.start(ctx, status.Leader); err != nil {
				return err
			}
		}
		for _, group := range vendor.Stats() {
			if group.Missed > 0 {
				return fmt.Errorf("the subscriber skipped %d packets of group %d", group.Missed, group.Group)
			}
		}
		slices.Sort(times)
		s.report("failover_silence_p50_ms", times[len(times)/2].Seconds()*1000)
		s.report("failover_silence_longest_ms", times[len(times)-1].Seconds()*1000)
		return nil
	})
}
