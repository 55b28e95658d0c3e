package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/bench"
)

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure the feed against what the kernel alone can do",
		Long: "Bench runs the exchange and a subscriber on loopback, and prints a `name value` line for\n" +
			"each figure. It fails if a change goes missing or the books differ. Leave the host idle meanwhile.",
		Args: cobra.NoArgs,
	}
	var options bench.Options
	flags := cmd.Flags()
	flags.IntVar(&options.Issues, "issue-count", 4400, "the size of the market, in `N` issues")
	flags.IntVar(&options.RestingOrders, "resting", 440_000, "about `N` orders rest on all books together")
	flags.DurationVar(&options.Length, "time", 3*time.Second, "the `DURATION` of each measurement")
	flags.StringVar(&options.Dir, "dir", "", "put the journal on the disk of this `DIR` (default: with temporary files)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if options.Issues < 1 || options.Issues > 10_000 || options.RestingOrders < 1 || options.RestingOrders > 10_000_000 ||
			options.Length < 100*time.Millisecond || options.Length > time.Minute {
			return badInputf("give --issue-count from 1 to 10000, --resting from 1 to 10000000 and --time from 100ms to 1m")
		}
		return bench.Run(cmd.Context(), options, func(name string, value float64) {
			decimals := 0
			if value < 1000 {
				decimals = 3
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s %.*f\n", name, decimals, value)
		})
	}
	return cmd
}
