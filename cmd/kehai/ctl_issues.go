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
		files := slices.Concat(*paths, cmd.Flags().Args())
		if len(files) == 0 {
			files = listed.IssueFiles
		}
		if len(files) == 0 {
			return badInputf("--issues is missing: name the day's issue file")
		}
		op.Date = cmp.Or(*date, listed.Day.NextDate)
		op.Issues, err = loadIssues(cmd, files, listed.Limits, issuefile.Options{Market: listed.Day.Market, Date: op.Date, KeepUnpriced: true})
		warnOfLosses(cmd, op.Issues, listed.Day.Issues)
		return err
	}
}

// warnOfLosses names what a list that says too little does to today's issues, as it inherits only their closes.
func warnOfLosses(cmd *cobra.Command, staged, today []rules.Issue) {
	byCode := map[spec.IssueCode]rules.Issue{}
	for _, issue := range today {
		byCode[issue.Code] = issue
	}
	var unpriced, retermed, unnamed []spec.IssueCode
	for _, issue := range staged {
		before, trades := byCode[issue.Code]
		if !trades && issue.BasePrice == 0 {
			unpriced = append(unpriced, issue.Code)
		}
		if trades && (issue.TickTable != before.TickTable || issue.Unit != before.Unit) {
			retermed = append(retermed, issue.Code)
		}
		if issue.Name == "" && before.Name != "" {
			unnamed = append(unnamed, issue.Code)
		}
	}
	warn := func(codes []spec.IssueCode, message string) {
		if len(codes) > 0 {
			logger(cmd).Warn().Int("count", len(codes)).Stringer("first", codes[0]).Msg(message)
		}
	}
	warn(unpriced, "issues that have no base price and are not listed today will be left out")
	warn(retermed, "issues will have another tick table or unit than today: if that is not meant, give those columns and load again")
	warn(unnamed, "issues will lose their names: add a file that has them, and load again")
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
