//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/bench"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

// crowd is the vendors of a storm.
type crowd struct{ vendors, deaf, packets int }

func (c *crowd) addFlags(cmd *cobra.Command) {
	cmd.Flags().IntVar(&c.vendors, "vendors", 200, "`N` vendors recover at once")
	cmd.Flags().IntVar(&c.deaf, "deaf", 20, "`N` of them ask and never read")
	cmd.Flags().IntVar(&c.packets, "packets", 50_000, "a range has `N` packets")
}

func newVendors() *cobra.Command {
	cmd, c := &cobra.Command{Use: "vendors", Short: "The storm's second process", Hidden: true}, new(crowd)
	c.addFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return c.run(cmd.Context(), bench.Lines(os.Stdout)) }
	return cmd
}

// run has every vendor that reads recover one group after another, until standard input ends.
func (c *crowd) run(ctx context.Context, report bench.Report) error {
	groups := feed.MBOGroups()
	for vendor := range c.deaf {
		for _, snapshot := range []bool{false, true} {
			request := mbo.Request{User: [6]byte([]byte(mbo.UserID)), Snapshot: snapshot, Group: groups[vendor%len(groups)]}
			if !snapshot {
				request.First, request.Count = 1, uint32(c.packets)
			}
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", address(config.Recovery))
			if err != nil {
				return err
			}
			defer func() { _ = conn.Close() }() // the server may have dropped it
			if _, err := conn.Write(request.Append(nil)); err != nil {
				return err
			}
		}
	}
	if err := takeOnlyIdleTime(); err != nil {
		return err
	}
	var over atomic.Bool
	go func() { _, _ = io.Copy(io.Discard, os.Stdin); over.Store(true) }()
	fmt.Println("begun")

	var recoveries, packets atomic.Int64
	firstAfter, began := make([]time.Duration, c.vendors-c.deaf), time.Now()
	readers, ctx := errgroup.WithContext(ctx)
	for vendor := range firstAfter {
		readers.Go(func() error {
			for turn := 0; turn == 0 || !over.Load(); turn++ {
				count, err := c.recoverGroup(ctx, groups[(vendor+turn)%len(groups)])
				if err != nil {
					return err
				}
				if turn == 0 {
					firstAfter[vendor] = time.Since(began)
				}
				recoveries.Add(1)
				packets.Add(int64(count))
			}
			return nil
		})
	}
	if err := readers.Wait(); err != nil {
		return err
	}
	report("storm_vendors_served", float64(len(firstAfter)))
	report("storm_all_served_after_s", slices.Max(firstAfter).Seconds())
	report("storm_recoveries", float64(recoveries.Load()))
	report("storm_packets_per_s", float64(packets.Load())/time.Since(began).Seconds())
	return nil
}

// takeOnlyIdleTime lets any other process have the core at once, as real vendors have hosts of their own.
func takeOnlyIdleTime() error {
	threads, err := os.ReadDir("/proc/self/task") // later ones inherit it
	for _, thread := range threads {
		id, nameErr := strconv.Atoi(thread.Name())
		if nameErr != nil {
			return nameErr
		}
		err = errors.Join(err, unix.SchedSetAttr(id, &unix.SchedAttr{Policy: unix.SCHED_IDLE}, 0))
	}
	return err
}

// recoverGroup fetches a snapshot and a range at once. The client checks each packet's form, group and number.
func (c *crowd) recoverGroup(ctx context.Context, group uint8) (packets int, err error) {
	client := resend.Client{Address: address(config.Recovery)}
	var inRange, inSnapshot int
	ranged := make(chan error, 1)
	go func() {
		ranged <- client.Packets(ctx, group, 0, 1, c.packets, func(mbo.Packet) error { inRange++; return nil })
	}()
	_, next, err := client.Snapshot(ctx, group, func(mbo.Packet) error { inSnapshot++; return nil })
	if err := errors.Join(err, <-ranged); err != nil {
		return 0, err
	}
	if inRange != c.packets || inSnapshot == 0 {
		return 0, fmt.Errorf("group %d has %d packets, and gave %d of %d and a snapshot of %d", group, next-1, inRange, c.packets, inSnapshot)
	}
	return inRange + inSnapshot, nil
}
