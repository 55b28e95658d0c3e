package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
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
	cmd.AddCommand(newStatusCommand(&target))
	for _, action := range exchange.Actions() {
		cmd.AddCommand(newActionCommand(&target, action))
	}
	return cmd
}

// completion fills in an operation from its command's own flags.
type completion func(control.Client, *exchange.Operation) error

func newActionCommand(target *ctlTarget, action exchange.Action) *cobra.Command {
	cmd := &cobra.Command{Use: action.Word, Short: action.Effect, Args: cobra.NoArgs}
	complete := func(control.Client, *exchange.Operation) error { return nil }
	switch {
	case action.Word == exchange.LoadIssues:
		complete = addLoadIssuesFlags(cmd)
	case action.Word == exchange.ChangeIssues:
		complete = addChangeIssuesFlags(cmd)
	case action.TakesIssue:
		issue := addIssueFlag(cmd, "only this issue (default: all)")
		complete = func(_ control.Client, op *exchange.Operation) error { op.Issue = *issue; return nil }
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := target.client()
		if err != nil {
			return err
		}
		op := &exchange.Operation{Action: action.Word}
		if err := complete(client, op); err != nil {
			return err
		}
		outcome, err := client.Operate(cmd.Context(), op)
		if _, refused := errors.AsType[*exchange.RefusedError](err); refused {
			return badInput(err)
		} else if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), outcome.Message)
		return err
	}
	return cmd
}
