package main

import (
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/bench"
	"github.com/kehai/kehai/internal/hugepages"
)

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure the feed against what the kernel alone can do",
		Long: "Bench runs the exchange and a subscriber on loopback, and prints a `name value` line for each\n" +
			"figure. It fails if a change goes missing, if the books differ, or if over 1% of a row's packets\n" +
			"came by TCP. Leave the host idle meanwhile. The rows are:\n\n  " + strings.Join(bench.Rows(), "\n  "),
		Example: "  kehai bench\n  kehai bench --only changes_per_s --time 5s --cpuprofile cpu.prof",
		Args:    cobra.NoArgs,
	}
	options := bench.DefaultOptions()
	flags := cmd.Flags()
	flags.IntVar(&options.Issues, "issue-count", options.Issues, "the size of the market, in `N` issues")
	flags.IntVar(&options.RestingOrders, "resting", options.RestingOrders, "up to `N` orders rest on all books together")
	flags.IntVar(&options.MatchResting, "match-resting", options.MatchResting, "`N` orders rest when the matcher alone is measured")
	flags.DurationVar(&options.Length, "time", options.Length, "the `DURATION` of each measurement")
	flags.StringVar(&options.Dir, "dir", "", "put the journal on the disk of this `DIR` (default: with temporary files)")
	flags.StringSliceVar(&options.Only, "only", nil, "measure only the floor and this `LIST` of rows")
	profilePath := flags.String("cpuprofile", "", "write a CPU profile of one row's timed part to this `FILE`")
	force := addForceFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		hugepages.Ask()
		limitGarbage()
		profile := &output{Writer: io.Discard}
		if *profilePath != "" {
			if profile, err = createFile(*profilePath, *force, 0o666); err != nil {
				return err
			}
			defer profile.discard()
			options.Profile = profile
		}
		if err := options.Check(); err != nil {
			return badInput(err)
		}
		if info, err := os.Stat(options.Dir); options.Dir != "" && (err != nil || !info.IsDir()) {
			return badInputf("--dir: %s is not a folder: name one on the disk that the journal is to use", options.Dir)
		}
		options.Warn = func(text string) { logger(cmd).Warn().Msg(text) }
		if err := bench.Run(cmd.Context(), options, bench.Lines(cmd.OutOrStdout())); err != nil {
			return err
		}
		return profile.commit()
	}
	return cmd
}
