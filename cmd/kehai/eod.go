package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery/disk"
)

func newEODCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "eod DIR",
		Short: "Make or correct a day's end-of-day files while the exchange is down",
		Long: "Eod computes ohlc.csv and the other end-of-day files from a data folder's journal, also for\n" +
			"a day that never reached its close. If they differ from the newest edition it makes the next.",
		Example: "  kehai eod kehai-data\n  kehai eod kehai-data --date 2025-05-02 --cancel-trade 17 --issue 7203",
		Args:    cobra.ExactArgs(1),
	}
	date := addDateFlag(cmd, "the business day (default: the latest in the folder)")
	match := cmd.Flags().Uint64("cancel-trade", 0, "first take out a trade for good, by the feed's match `ID` or a notice's match number")
	issue := addIssueFlag(cmd, "the issue of that trade")
	cmd.MarkFlagsRequiredTogether("cancel-trade", "issue")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var cancel *exchange.Operation
		if !issue.IsZero() {
			if cancel = (&exchange.Operation{Issue: *issue, Match: *match}); *date == 0 {
				return badInputf("--cancel-trade needs --date, as match IDs begin again each day")
			}
		}
		closing, err := exchange.CloseDay(disk.OS(), args[0], *date, cancel)
		if _, refused := errors.AsType[*exchange.RefusedError](err); refused {
			return badInput(err)
		} else if errors.Is(err, disk.ErrLocked) {
			return fmt.Errorf("%w: a running exchange makes the files itself, and takes corrections by `kehai ctl cancel-trade`", err)
		} else if err != nil {
			return err
		}
		if closing.Early || closing.ToSTNeT.Early {
			logger(cmd).Warn().Msg("the day did not reach its close: if it goes on, the close makes the next edition")
		}
		if cancel != nil && closing.BegunNext != 0 {
			logger(cmd).Warn().Stringer("date", closing.BegunNext).Stringer("corrected_close", closing.Figures.Whole(*issue).Close).
				Msg("the next day has begun, and keeps its base price unless `kehai ctl change-issues` changes it")
		}
		if t := closing.ToSTNeT; t.Edition > 0 {
			if _, err := fmt.Fprintf(cmd.OutOrStdout(), "%v: ToSTNeT's edition %d, %d trades\n", closing.Date, t.Edition, t.Trades); err != nil || closing.Figures == nil {
				return err
			}
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%v: edition %d, %d issues, %d cancelled trades\n",
			closing.Date, closing.Edition, len(closing.Figures.Issues), len(closing.Figures.Cancelled))
		return err
	}
	return cmd
}
