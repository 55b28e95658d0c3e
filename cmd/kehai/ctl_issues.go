package main

import (
	"cmp"
	"slices"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book/rules"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/spec"
)

func addLoadIssuesFlags(cmd *cobra.Command) completion {
	cmd.Use += " [FILE...]"
	cmd.Long = "Load-issues reads issue files, and has the exchange begin a later day with them. An issue with no\n" +
		"base price takes it from the close before. Loading a day again replaces its list."
	cmd.Args = cobra.ArbitraryArgs
	date := addDateFlag(cmd, "the day that the issues are for (default: the next business day)")
	paths := cmd.Flags().StringArray("issues", nil, "an issue `FILE`; repeat it to join several (default: the exchange's own, as they are now)")
	return func(client control.Client, op *exchange.Operation) error {
		listed, err := client.Listed(cmd.Context())
		if err != nil {
			return err
		}
		files := slices.Concat(*paths, cmd.Flags().Args())
		if len(files) == 0 {
			files = listed.IssueFiles
		}
		if len(files) == 0 {
			return badInputf("--issues is missing: name the day's issue file")
		}
		op.Date = cmp.Or(*date, listed.Day.NextDate)
		op.Issues, err = loadIssues(cmd, files, listed.Limits, issuefile.Options{Market: listed.Day.Market, Date: op.Date, KeepUnpriced: true})
		warnOfUnpriced(cmd, op.Issues, listed.Day.Issues)
		return err
	}
}

func warnOfUnpriced(cmd *cobra.Command, staged, today []rules.Issue) {
	trades := map[spec.IssueCode]bool{}
	for _, issue := range today {
		trades[issue.Code] = true
	}
	unpriced := slices.DeleteFunc(slices.Clone(staged), func(issue rules.Issue) bool { return issue.BasePrice != 0 || trades[issue.Code] })
	if len(unpriced) > 0 {
		logger(cmd).Warn().Int("count", len(unpriced)).Stringer("first", unpriced[0].Code).
			Msg("issues that have no base price and are not listed today will be left out")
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
		before := listed.Day.Issues
		after := slices.Clone(before)
		if len(*paths) > 0 {
			after, err = loadIssues(cmd, *paths, listed.Limits, issuefile.Options{Market: listed.Day.Market, Date: listed.Day.Date, Base: before})
		} else if at := slices.IndexFunc(after, func(issue rules.Issue) bool { return issue.Code == *code }); at < 0 {
			err = badInputf("issue %v is not listed on %v", *code, listed.Day.Date)
		} else {
			issue := &after[at]
			issue.Name, issue.BasePrice = cmp.Or(*name, issue.Name), cmp.Or(*basePrice, issue.BasePrice)
			issue.TickTable, issue.Unit = cmp.Or(*tickTable, issue.TickTable), cmp.Or(*unit, issue.Unit)
		}
		if err != nil {
			return err
		}
		for i := range after {
			if after[i] != before[i] {
				op.Issues = append(op.Issues, after[i])
			}
		}
		if len(op.Issues) == 0 {
			return badInputf("nothing would change: give values that differ from the exchange's")
		}
		return nil
	}
}
