package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
)

// ctlTarget is the flags that name a running exchange.
type ctlTarget struct{ data, config string }

func (t *ctlTarget) client() (client control.Client, err error) {
	settings := config.Default()
	if t.config != "" {
		settings, err = config.Load(t.config)
	}
	return control.Client{DataDir: cmp.Or(t.data, settings.Data)}, badInput(err)
}

func newCtlCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ctl",
		Short: "See and steer a running exchange, as its operator",
		Long: "Ctl reaches the exchange that runs on a data folder, through a socket that only its owner can\n" +
			"open. An action returns once it is stored and published. With no --issue it applies to all.",
		Example: "  kehai ctl status\n  kehai ctl halt --issue 7203\n  kehai ctl --data /var/lib/kehai resume",
	}
	var target ctlTarget
	cmd.PersistentFlags().StringVar(&target.data, "data", "", "the exchange's data `DIR` (default kehai-data)")
	cmd.PersistentFlags().StringVar(&target.config, "config", "", "take the data folder from this TOML `FILE`")
	cmd.AddCommand(newStatusCommand(&target), newTokenCommand(&target), newAuditCommand(&target), newNoticeCommand(&target))
	for _, action := range exchange.Actions() {
		cmd.AddCommand(newActionCommand(&target, action))
	}
	cmd.AddCommand(newReplicaChangeCommands(&target)...)
	return cmd
}

// completion fills in an operation from the files that its command names.
type completion func(control.Client, *exchange.Operation) error

func newActionCommand(target *ctlTarget, action exchange.Action) *cobra.Command {
	cmd := &cobra.Command{Use: action.Word, Short: action.Effect, Args: cobra.NoArgs}
	op := &exchange.Operation{Action: action.Word}
	complete := addActionFlags(cmd, op)
	if action.TakesIssue {
		cmd.Args = func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("%s takes no arguments: to name an issue, write --issue %s", action.Word, args[0])
			}
			return nil
		}
		cmd.Flags().Var(parsedFlag[spec.IssueCode]{&op.Issue, "CODE", spec.ParseIssueCode}, "issue", "the issue (default: all)")
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := target.client()
		if err == nil && complete != nil {
			err = complete(client, op)
		}
		if err != nil {
			return err
		}
		outcome, err := client.Operate(cmd.Context(), op)
		if err != nil {
			return refusedAsBadInput(err)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), records.Printable(outcome.Message))
		return err
	}
	return cmd
}

func refusedAsBadInput(err error) error {
	if _, refused := errors.AsType[*exchange.RefusedError](err); refused {
		return badInput(err)
	}
	return err
}

// addActionFlags adds the flags of the operation's own action. Most need no completion.
func addActionFlags(cmd *cobra.Command, op *exchange.Operation) completion {
	flags := cmd.Flags()
	switch op.Action {
	case exchange.LoadIssues:
		return addLoadIssuesFlags(cmd)
	case exchange.ChangeIssues:
		return addChangeIssuesFlags(cmd)
	case exchange.Ban, exchange.Unban:
		flags.StringVar(&op.Participant, "participant", "", "the participant's `NAME`")
		flags.StringVar(&op.Login, "login", "", "the login's `USER` name")
	case order.CancelTrade.String():
		flags.Uint64Var(&op.Match, "id", 0, "the trade's match ID on the feed, or its match `NUMBER` in a notice")
		flags.Var(parsedFlag[spec.Date]{&op.Date, "YYYY-MM-DD", spec.ParseDate}, "date", "the day of the trade (default: today)")
	case order.HaltError.String(), order.ApplyToCancel.String():
		flags.Int64Var(&op.Shares, "quantity", 0, "how many `SHARES` the erroneous order has traded")
	case order.DelayOpen.String():
		flags.StringVar(&op.OrdersFrom, "orders-from", "", "accept orders from this `TIME`")
		flags.StringVar(&op.TradingFrom, "trading-from", "", "open at this `TIME` (default: as scheduled, after 15 minutes of orders at least)")
	case order.Reboot.String():
		addRebootFlags(cmd, op)
	}
	return nil
}

func addRebootFlags(cmd *cobra.Command, op *exchange.Operation) {
	flags := cmd.Flags()
	flags.StringVar(&op.OrdersFrom, "orders-from", "", "after the reboot, accept orders from this `TIME` (default: in 15 minutes)")
	flags.StringVar(&op.TradingFrom, "trading-from", "", "after the reboot, restart trading at this `TIME` (default: 15 minutes after that)")
	flags.BoolVar(&op.WithholdClearing, "withhold-clearing", false, "send no quote clearing with the reboot: vendors must clear their books themselves")
}
