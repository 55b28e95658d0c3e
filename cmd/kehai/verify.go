package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/verify"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

func newVerifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify DIR",
		Short: "Check a data folder from end to end",
		Long: "Verify reads every record of the journal, replays the day against what was published, and checks\n" +
			"the numbering, the archive, the checkpoints, the books that a vendor would have, and the public\n" +
			"files. It changes nothing, so the exchange may be running. It exits with 1 if it finds a fault.",
		Example: "  kehai verify kehai-data\n  kehai verify kehai-data --date 2025-05-02",
		Args:    cobra.ExactArgs(1),
	}
	date := addDateFlag(cmd, "only this day (default: every day in the folder)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		info, err := os.Stat(args[0])
		if err != nil {
			return badInput(err)
		}
		if !info.IsDir() {
			return badInputf("%s is a file: name a folder that serve or simulate wrote", args[0])
		}
		return verifyFolder(cmd, args[0], *date)
	}
	return cmd
}

func verifyFolder(cmd *cobra.Command, dir string, only spec.Date) error {
	dates, err := verify.Dates(disk.OS(), dir)
	switch {
	case err != nil:
		return err
	case len(dates) == 0:
		return badInputf("%s holds no journal: name a folder that serve or simulate wrote", dir)
	case only == 0:
	case !slices.Contains(dates, only):
		return badInputf("%s holds nothing of %v: its days run from %v to %v", dir, only, dates[0], dates[len(dates)-1])
	default:
		dates = []spec.Date{only}
	}
	failed := 0
	for _, date := range dates {
		report, err := verify.Day(cmd.Context(), disk.OS(), dir, date)
		if err == nil {
			err = report.Print(cmd.OutOrStdout())
		}
		if err != nil {
			return err
		}
		failed += min(len(report.Faults), 1)
	}
	if failed > 0 {
		return fmt.Errorf("%s has faults in %d of %d days checked", dir, failed, len(dates))
	}
	return nil
}
