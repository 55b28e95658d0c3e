//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/bench"
	"github.com/kehai/kehai/internal/flow"
)

func newDay(s *shared) *cobra.Command {
	cmd := &cobra.Command{Use: "day", Short: "A whole day through serve, a tenth of it, and the memory of a resting order"}
	orders := cmd.Flags().Int("orders", 46_000_000, "about `N` orders, amendments and cancels in the day")
	deep := cmd.Flags().Int("deep", 2_000_000, "fill the books with up to `N` orders, to measure their memory")
	feeds := cmd.Flags().String("feeds", "mbo", "publish this `LIST` of feeds: mbo, or mbo,standard")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *orders < 10_000 || *orders > 1e9 || *deep < 1000 || *deep > flow.MaxRestingOrders {
			return errors.New("give --orders from 10000 to 1000000000, and --deep from 1000 to 20000000")
		}
		ctx := cmd.Context()
		tenth, err := s.day(ctx, "tenth", *orders/10, *feeds)
		if err != nil {
			return err
		}
		whole, err := s.day(ctx, "day", *orders, *feeds)
		if err != nil {
			return err
		}
		s.report("day_vs_tenth_per_order", whole/tenth)
		return s.restingMemory(ctx, *deep, *feeds)
	}
	return cmd
}

// day runs one from the start of the process until after the close, and returns the seconds that an order took.
func (s *shared) day(ctx context.Context, name string, about int, feeds string) (float64, error) {
	day := bench.NewDay(s.Issues)
	hours := day.Market.Schedule
	perSecond := float64(about) / (hours.MorningClose - hours.MorningAcceptance + hours.AfternoonClose - hours.AfternoonAcceptance).Seconds()
	orders, err := countFlow(flow.Config{Market: day.Market, Issues: day.Issues, Date: day.Date, Seed: 1, PerSecond: perSecond})
	if err != nil {
		return 0, err
	}
	var took time.Duration
	var peakBytes float64
	args, began := []string{"--feeds", feeds, "--flow", fmt.Sprint(perSecond), "--seed", "1", "--speed", "max", "--until", "18:00"}, time.Now()
	if err := s.withServe(ctx, name, "", args, func(e *serve) (err error) {
		if err := e.await(e.clockStopped); err != nil {
			return err
		}
		took = time.Since(began)
		if _, peakBytes, err = e.memoryBytes(); err != nil {
			return err
		}
		return checkPublished(ctx, e, orders)
	}); err != nil {
		return 0, err
	}
	data := filepath.Join(s.Dir, name)
	diskBytes := 0.0
	if err := eachFile(data, func(file fs.FileInfo) { diskBytes += float64(file.Size()) }); err != nil {
		return 0, err
	}
	if _, err := output(ctx, s.kehai, "verify", data); err != nil {
		return 0, err
	}
	report := s.prefixed(name + "_")
	report("orders", float64(orders))
	report("wall_s", took.Seconds())
	report("ns_per_order", float64(took)/float64(orders))
	report("peak_memory_mib", peakBytes/bytesPerMiB)
	report("disk_bytes_per_order", diskBytes/float64(orders))
	return took.Seconds() / float64(orders), os.RemoveAll(data)
}

func countFlow(config flow.Config) (count int, err error) {
	generator, err := flow.New(config)
	for c := new(order.Command); err == nil; count++ {
		if err = generator.Next(c); errors.Is(err, io.EOF) {
			return count, nil
		}
	}
	return 0, err
}

// checkPublished fails unless the feed has about a packet for each order, and the close has emptied the books.
func checkPublished(ctx context.Context, e *serve, orders int) error {
	status, err := e.Status(ctx)
	if err != nil {
		return err
	}
	packets := 0
	for _, group := range status.Groups {
		if feed.IsMBOGroup(group.Number) {
			packets += int(group.Last)
		}
	}
	if 10*packets < 9*orders || status.RestingOrders > 0 {
		return fmt.Errorf("%d orders led to %d MBO packets, and %d rest after the close", orders, packets, status.RestingOrders)
	}
	return nil
}

func eachFile(dir string, each func(fs.FileInfo)) error {
	return filepath.Walk(dir, func(_ string, file fs.FileInfo, err error) error {
		if err == nil && file.Mode().IsRegular() {
			each(file)
		}
		return err
	})
}

// restingMemory reports how the process grows with its books, so that what it needs anyway does not count.
func (s *shared) restingMemory(ctx context.Context, deep int, feeds string) error {
	tape, err := bench.NewTape(ctx, new(bench.NewDay(s.Issues)), deep, 0)
	if err != nil {
		return err
	}
	return s.withServe(ctx, "deep", "", []string{"--feeds", feeds, "--clock", "09:00"}, func(e *serve) error {
		var bytes, peakBytes, resting [2]float64
		marks := [...]int{0, tape.Len() / 20, tape.Len()}
		for i := range bytes {
			if err := play(ctx, tape, marks[i], marks[i+1]); err != nil {
				return err
			}
			status, err := e.Status(ctx)
			if err != nil {
				return err
			}
			resting[i] = float64(status.RestingOrders)
			if bytes[i], peakBytes[i], err = e.memoryBytes(); err != nil {
				return err
			}
		}
		s.report("deep_resting_orders", resting[1])
		s.report("deep_memory_mib", bytes[1]/bytesPerMiB)
		s.report("memory_bytes_per_resting_order", (bytes[1]-bytes[0])/(resting[1]-resting[0]))
		s.report("peak_memory_bytes_per_resting_order", (peakBytes[1]-peakBytes[0])/(resting[1]-resting[0]))
		return nil
	})
}
