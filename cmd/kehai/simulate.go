package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/simulate"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

func newSimulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate --out DIR",
		Short: "Run a trading day with no sockets, on a virtual clock",
		Long: "Simulate runs the same exchange as serve, as fast as it can. It writes a data folder with\n" +
			"feed.pcap, which holds both lines, and notices.csv. The same input gives the same bytes.",
		Example: "  kehai simulate --flow 20 --out day\n  kehai simulate --issues issues.csv --orders orders.csv --until 09:30 --out morning",
		Args:    cobra.NoArgs,
	}
	settingsFlags := addSettingsFlags(cmd, 0)
	market := addMarketFlags(cmd, "end after this time (default: the end of the day)")
	dir := cmd.Flags().String("out", "", "write the results in this `DIR`")
	force := addForceFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *dir == "" {
			return badInputf("--out is missing: name a folder for the results")
		}
		settings, err := settingsFlags.load()
		if err != nil {
			return err
		}
		settings.Data = *dir
		loaded, err := market.load(&settings, false)
		if err != nil {
			return err
		}
		day := loaded.day
		until := market.until.during(&day, day.End())
		if until < day.Date.At(0) || until >= day.Over() {
			return badInputf("--until is not on %v: simulate runs one day, and a later --date into the same --out follows from it", day.Date)
		}
		return runSimulation(cmd, *force, simulate.Options{
			Day: day, Script: loaded.script, Until: until, Dir: *dir, Plan: settings.Network.Plan(), Layout: settings.Layout(),
			Primary: settings.PrimarySource(),
		})
	}
	return cmd
}

func runSimulation(cmd *cobra.Command, force bool, options simulate.Options) error {
	if err := os.MkdirAll(options.Dir, 0o755); err != nil {
		return badInput(err)
	}
	stored, err := recovery.Dates(disk.OS(), options.Dir)
	if err != nil {
		return badInput(err)
	}
	if slices.Contains(stored, options.Day.Date) && !force {
		return badInputf("%s already holds %v: choose another folder, or add --force to overwrite it", options.Dir, options.Day.Date)
	}
	capture, err := createOutput(cmd, filepath.Join(options.Dir, "feed.pcap"), force)
	if err != nil {
		return err
	}
	defer capture.discard()
	notices, err := createOutput(cmd, filepath.Join(options.Dir, "notices.csv"), force)
	if err != nil {
		return err
	}
	defer notices.discard()
	options.Capture, options.Notices = capture, notices

	from := options.Day.Date.At(options.Day.Hours.Maintenance)
	bar := progressbar.NewOptions64(max(1, int64(options.Until-from)), progressbar.OptionSetWriter(cmd.ErrOrStderr()),
		progressbar.OptionSetVisibility(isTerminal(cmd.ErrOrStderr())), progressbar.OptionClearOnFinish(),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetDescription("simulating"))
	options.Progress = func(now spec.Time) { _ = bar.Set64(max(0, int64(now-from))) }
	options.Log = *logger(cmd)
	result, err := simulate.Run(cmd.Context(), options)
	_ = bar.Finish()
	if err != nil {
		return refusedAsBadInput(err)
	}
	if err := errors.Join(capture.commit(), notices.commit()); err != nil {
		return err
	}
	if result.Follows != 0 {
		logger(cmd).Info().Stringer("day_before", result.Follows).Msg("issues and base prices followed from the day before")
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%v until %v: %d issues, %d commands (%d rejected), %d fills, %d packets a line, %d orders resting\n",
		options.Day.Date, options.Until, result.Issues, result.Commands, result.Rejected, result.Fills, result.Packets, result.Resting)
	return err
}
