package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/download"
	"github.com/kehai/kehai/spec"
)

func newJoinCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join DIR... --out DIR",
		Short: "Join the end-of-day files of a split market's parts",
		Long: "Join takes each part's data folder, or a copy of its day's files. It checks that they are of one day\n" +
			"and have every group once, and writes the files that one process would have made.",
		Example: "  kehai join east west --out eod/2025-05-02",
		Args:    cobra.MinimumNArgs(1),
	}
	date := addDateFlag(cmd, "the business day (default: the latest that each has closed)")
	out := cmd.Flags().String("out", "", "write the files to this `DIR`")
	force := addForceFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, dirs []string) error {
		if *out == "" {
			return badInputf("name a folder for the files with --out")
		}
		if err := checkOutFolder(*out); err != nil {
			return err
		}
		var sets []*dayfiles.Set
		for _, dir := range dirs {
			set, err := dayfiles.ReadSet(dir, *date)
			if err != nil {
				return badInput(err)
			}
			sets = append(sets, set)
		}
		joined, err := dayfiles.Join(sets)
		if err != nil {
			return badInput(err)
		}
		day, _ := spec.ParseDate(joined.Manifest.Date) // the manifests have been checked
		if _, err := (download.Target{Dir: *out, Force: *force}).SaveEndOfDay(day, joined); err != nil {
			return explainDownload(err)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%v: edition %d, joined from %d parts\n", day, joined.Manifest.Edition, len(sets))
		return err
	}
	return cmd
}
