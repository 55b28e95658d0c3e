package main

import (
	"cmp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec"
)

func addLoadIssuesFlags(cmd *cobra.Command) completion {
	cmd.Use += " [FILE...]"
	cmd.Long = "Load-issues reads issue files, and has the exchange begin a later day with them. An issue with no\n" +
		"base price takes it from the close before, and nothing else carries over.\n" +
		"Loading a day again replaces its list."
	cmd.Args = cobra.ArbitraryArgs
	date := addDateFlag(cmd, "the day that the issues are for (default: the next business day)")
	paths := cmd.Flags().StringArray("issues", nil, "an issue `FILE`; repeat it to join several (default: the exchange's own, as they are now)")
	return func(client control.Client, op *exchange.Operation) error {
		listed, err := client.Listed(cmd.Context())
		if err != nil {
			return err
		}
		files := control.IssueFiles{Paths: slices.Concat(*paths, cmd.Flags().Args())}
		if len(files.Paths)+len(listed.IssueFiles) == 0 {
			return badInputf("--issues is missing: name the day's issue file")
		}
		op.Date = *date
		warnings, err := listed.Stage(op, files)
		warn(cmd, warnings)
		for _, loss := range listed.Losses(op.Issues) {
			logger(cmd).Warn().Int("count", loss.Count).Stringer("first", loss.First).Msg(loss.Message)
		}
		return badInput(err)
	}
}

func addChangeIssuesFlags(cmd *cobra.Command) completion {
	cmd.Long = "Change-issues changes one issue by flags, or several by an issue file in which only the code and what\n" +
		"changes are needed. A base price, tick table or unit can change only while the issue has no orders."
	cmd.Example = "  kehai ctl change-issues --issue 7203 --base-price 2600\n  kehai ctl change-issues --issues changes.csv"
	flags := cmd.Flags()
	paths := flags.StringArray("issues", nil, "an issue `FILE` with the changes")
	code := addIssueFlag(cmd, "the issue to change")
	name := flags.String("name", "", "its new `NAME`")
	basePrice := addParsedFlag(cmd, "base-price", "YEN", "its new base price", spec.ParsePrice)
	tickTable := flags.Int("tick-table", 0, "its new tick table, by `NUMBER`")
	unit := flags.Int64("unit", 0, "its new trading unit, in `SHARES`")
	cmd.MarkFlagsOneRequired("issue", "issues")
	for _, flag := range []string{"issue", "name", "base-price", "tick-table", "unit"} {
		cmd.MarkFlagsMutuallyExclusive("issues", flag)
	}
	return func(client control.Client, op *exchange.Operation) error {
		listed, err := client.Listed(cmd.Context())
		if err != nil {
			return err
		}
		change := control.IssueChange{Code: *code, Name: *name, BasePrice: *basePrice, TickTable: *tickTable, Unit: *unit}
		warnings, err := listed.Change(op, control.IssueFiles{Paths: *paths}, change)
		warn(cmd, warnings)
		return badInput(err)
	}
}

func addLoadPrimaryArguments(cmd *cobra.Command) completion {
	cmd.Use += " [PATH]"
	cmd.Long = "Load-primary reads the primary market's ohlc.csv or data folder, by default the exchange's own --primary.\n" +
		"Its prices count for the next business day, and for the night session unless that has opened."
	cmd.Args = cobra.MaximumNArgs(1)
	return func(client control.Client, op *exchange.Operation) error {
		listed, err := client.Listed(cmd.Context())
		if err != nil {
			return err
		}
		settings := config.Config{Primary: cmp.Or(cmd.Flags().Arg(0), listed.Primary), Limits: listed.Limits}
		if settings.Primary == "" && listed.Day.IsPTS() {
			return badInputf("the exchange has no --primary: name the primary market's ohlc.csv, or its data folder")
		}
		var warnings []string
		op.Primary, warnings, err = listed.Day.ReadPrimary(settings.PrimarySource())
		warn(cmd, warnings)
		return badInput(err)
	}
}
