//go:build linux

// Command bench holds the benchmarks that take too long for `kehai bench`, or that need
// other projects' code. Each runs in a network namespace of its own, checks its results
// and prints `name value` lines. docs/performance.md has the method.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/bench"
	"github.com/kehai/kehai/internal/netns"
)

// shared is what every benchmark is given.
type shared struct {
	bench.Options
	kehai  string // the program under test
	report bench.Report
}

type program struct{}

func main() { netns.Main(program{}) }

func (program) Run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if newRoot().ExecuteContext(ctx) != nil {
		return 1
	}
	return 0
}

func newRoot() *cobra.Command {
	root := &cobra.Command{Use: "bench", Short: "Kehai's longer benchmarks", SilenceUsage: true}
	root.CompletionOptions.DisableDefaultCmd = true
	s := &shared{Options: bench.DefaultOptions(), report: bench.Lines(os.Stdout)}
	s.Warn = func(text string) { fmt.Fprintln(os.Stderr, "warning:", text) }
	flags := root.PersistentFlags()
	flags.StringVar(&s.kehai, "kehai", "bin/kehai", "the `PROGRAM` to run as the exchange")
	flags.IntVar(&s.Issues, "issue-count", s.Issues, "the size of the market, in `N` issues")
	flags.IntVar(&s.RestingOrders, "resting", s.RestingOrders, "up to `N` orders rest on all books together")
	flags.DurationVar(&s.Length, "time", 5*time.Second, "the `DURATION` of each measurement")
	parent := flags.String("dir", "", "keep data on the disk of this `DIR` (default: with temporary files)")
	limit := flags.Duration("limit", 30*time.Minute, "give up after this `DURATION`")

	for _, cmd := range []*cobra.Command{newPeers(s), newDay(s), newStorm(s), newHosts(s), newIdle(s), newReplicas(s)} {
		measure := cmd.RunE
		cmd.Args = cobra.NoArgs
		cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
			if !netns.Isolated() {
				return errors.New("this needs a network namespace: run it as root, or allow user namespaces")
			}
			if err := s.Check(); err != nil {
				return err
			}
			if s.Dir, err = os.MkdirTemp(*parent, "kehai-bench-"); err != nil {
				return err
			}
			defer func() { err = errors.Join(err, os.RemoveAll(s.Dir)) }()
			ctx, cancel := context.WithTimeoutCause(cmd.Context(), *limit, fmt.Errorf("it was not over after %v: raise --limit", *limit))
			defer cancel()
			cmd.SetContext(ctx)
			if err = measure(cmd, nil); err != nil && ctx.Err() != nil {
				return context.Cause(ctx)
			}
			return err
		}
		root.AddCommand(cmd)
	}
	root.AddCommand(newVendors())
	return root
}

// prefixed returns a Report that begins every name alike.
func (s *shared) prefixed(prefix string) bench.Report {
	return func(name string, value float64) { s.report(prefix+name, value) }
}
