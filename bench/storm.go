//go:build linux

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/bench"
)

type storm struct {
	*shared
	crowd
	perSecond int

	tape   *bench.Tape
	filled int // commands of the tape
	live   *bench.Vendor
}

func newStorm(s *shared) *cobra.Command {
	cmd := &cobra.Command{Use: "storm", Short: "Many vendors recover at once while orders flow"}
	st := &storm{shared: s}
	st.addFlags(cmd)
	cmd.Flags().IntVar(&st.perSecond, "rate", 50_000, "`N` orders a second flow")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if st.deaf < 0 || st.vendors <= st.deaf || st.vendors > 2000 || st.packets < 1 || st.packets > 100_000 || st.perSecond < 1000 || st.perSecond > 200_000 {
			return errors.New("give up to 2000 --vendors, fewer --deaf ones, --packets from 1 to 100000 and --rate from 1000 to 200000")
		}
		return st.run(cmd.Context())
	}
	return cmd
}

func (s *storm) run(ctx context.Context) (err error) {
	// Groups differ in how busy they are, and the quietest too must have a whole range.
	history, probed := 3*len(feed.MBOGroups())*s.packets, int(s.Length/(time.Second/time.Duration(s.perSecond)))
	if s.tape, err = bench.NewTape(ctx, new(bench.NewDay(s.Issues)), s.RestingOrders, history+2*probed); err != nil {
		return err
	}
	s.filled = max(s.tape.WarmUp, history)
	args := []string{"--feeds", "mbo", "--clock", "09:00"}
	if s.live, err = bench.JoinVendor(subscriber.Config{BusyPoll: true}); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.live.Close()) }()
	if err := s.withServe(ctx, "storm", "", args, func(*serve) error {
		if err := play(ctx, s.tape, 0, s.filled); err != nil {
			return err
		}
		return s.live.CatchUp(ctx)
	}); err != nil {
		return err
	}
	// After a restart no snapshot is ready, and the longest pauses count from nothing.
	// An order takes over 64 bytes of the journal, so each spell has its checkpoints.
	settings := fmt.Sprintf("checkpoint_kib = %d\n", max(probed*64/1024, 1))
	return s.withServe(ctx, "storm", settings, args, func(e *serve) error { return s.measure(ctx, e) })
}

func (s *storm) measure(ctx context.Context, e *serve) error {
	trader, err := dialTrader(ctx, s.tape, s.filled)
	if err != nil {
		return err
	}
	defer trader.Close()
	before, err := s.spell(ctx, e, trader, s.prefixed("storm_before_"), func() (func() error, error) { return func() error { return nil }, nil })
	if err != nil {
		return err
	}
	during, err := s.spell(ctx, e, trader, s.prefixed("storm_during_"), func() (func() error, error) { return s.unleash(ctx) })
	if err != nil {
		return err
	}
	s.report("storm_p50_ratio", float64(during.P50)/float64(before.P50))
	return s.compareBooks(ctx, e, s.live.Books())
}

// spell measures the live feed for a while, between the beginning of a disturbance and its end.
func (s *storm) spell(
	ctx context.Context, e *serve, trader *bench.Trader, report bench.Report, begin func() (end func() error, err error),
) (latency bench.Latency, err error) {
	before, err := s.live.Tally(ctx)
	if err != nil {
		return latency, err
	}
	began := time.Now()
	end, err := begin()
	if err != nil {
		return latency, err
	}
	latency, err = bench.Probe(ctx, trader, s.live, s.perSecond, s.Length)
	if err := errors.Join(err, end()); err != nil {
		return latency, err
	}
	after, err := s.live.Tally(ctx)
	if err != nil {
		return latency, err
	}
	_, tcpShare, changesErr := after.Since(before)
	_, peakBytes, memoryErr := e.memoryBytes()
	checkpoint, checkpointErr := metric(ctx, "longest_checkpoint_pause_seconds")
	snapshot, snapshotErr := metric(ctx, "longest_archive_wait_seconds")
	if err := errors.Join(changesErr, memoryErr, checkpointErr, snapshotErr, awaitCheckpoint(ctx, e.DataDir, began)); err != nil {
		return latency, err
	}
	report.Latency("latency", latency)
	report.Microseconds("latency_longest", latency.Longest)
	report("checkpoint_pause_us", checkpoint*1e6)
	report("snapshot_pause_us", snapshot*1e6)
	report("peak_memory_mib", peakBytes/bytesPerMiB)
	report("tcp_share", tcpShare)
	return latency, nil
}

// awaitCheckpoint fails unless one has been written since a time, as its pause would then mean nothing.
func awaitCheckpoint(ctx context.Context, dir string, since time.Time) error {
	const patience = 30 * time.Second
	for began := time.Now(); time.Since(began) < patience && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		written := false
		if err := eachFile(dir, func(file fs.FileInfo) {
			written = written || strings.HasPrefix(file.Name(), "checkpoint-") && file.ModTime().After(since)
		}); written || err != nil && !errors.Is(err, fs.ErrNotExist) { // an old one may go meanwhile
			return err
		}
	}
	return errors.New("no checkpoint was made: give a longer --time")
}

// unleash starts the crowd in a process of its own, so that it does not share the scheduler of the thread that measures.
func (s *storm) unleash(ctx context.Context) (end func() error, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	process := command(ctx, self, "vendors", "--vendors", strconv.Itoa(s.vendors), "--deaf", strconv.Itoa(s.deaf), "--packets", strconv.Itoa(s.packets))
	process.Stderr = os.Stderr
	goOn, inErr := process.StdinPipe()
	out, outErr := process.StdoutPipe()
	if err := errors.Join(inErr, outErr, process.Start()); err != nil {
		return nil, err
	}
	figures := bufio.NewReader(out)
	_, _ = figures.ReadString('\n') // it has begun, or else Wait will say why not
	return func() error {
		closeErr := goOn.Close()
		_, copyErr := io.Copy(os.Stdout, figures)
		if err := errors.Join(closeErr, copyErr, process.Wait()); err != nil {
			return fmt.Errorf("not every vendor that read was served: %w", err)
		}
		return nil
	}, nil
}
