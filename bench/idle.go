//go:build linux

package main

import (
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/kehai/kehai/internal/bench"
)

func newIdle(s *shared) *cobra.Command {
	return &cobra.Command{
		Use:   "idle",
		Short: "The share of a core that serve uses in a session with full books and no orders",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx := cmd.Context()
			tape, err := bench.NewTape(ctx, new(bench.NewDay(s.Issues)), s.RestingOrders, 0)
			if err != nil {
				return err
			}
			return s.withServe(ctx, "idle", "", []string{"--clock", "09:00"}, func(e *serve) error {
				if err := play(ctx, tape, 0, tape.Len()); err != nil {
					return err
				}
				// The first spell has the quick health checks that follow a group's last packet.
				for _, name := range []string{"idle_at_first_core_share", "idle_core_share"} {
					share, err := e.coreShare(s.Length)
					if err != nil {
						return err
					}
					s.report(name, share)
				}
				return nil
			})
		},
	}
}

// coreShare reads the process's own CPU clock, as /proc counts in hundredths of a second.
func (e *serve) coreShare(length time.Duration) (float64, error) {
	clock := int32(^e.process.Process.Pid<<3 | 2) // as clock_getcpuclockid makes it
	var before, after unix.Timespec
	if err := unix.ClockGettime(clock, &before); err != nil {
		return 0, err
	}
	began := time.Now()
	select {
	case <-time.After(length):
	case <-e.ended: // and so has its clock
	}
	err := unix.ClockGettime(clock, &after)
	return float64(after.Nano()-before.Nano()) / float64(time.Since(began)), err
}
