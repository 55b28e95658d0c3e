package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/spec"
)

// ctlTarget is the flags that name a running exchange.
type ctlTarget struct {
	data   []string
	config string
}

func (t *ctlTarget) client(ctx context.Context) (control.Client, error) {
	settings := config.Default()
	if t.config != "" {
		var err error
		if settings, err = config.Load(t.config); err != nil {
			return control.Client{}, badInput(err)
		}
	}
	var clients []control.Client
	for _, value := range t.data {
		dirs := strings.Split(value, ",")
		if _, err := os.Stat(value); err == nil { // the comma is in its name
			dirs = []string{value}
		}
		for _, dir := range dirs {
			clients = append(clients, control.Client{DataDir: cmp.Or(dir, settings.Data)})
		}
	}
	switch len(clients) {
	case 0:
		return control.Client{DataDir: settings.Data}, nil
	case 1:
		return clients[0], nil
	default:
		return findLeader(ctx, clients)
	}
}

// findLeader returns the replica that leads, and waits out an election. If none
// comes to lead it returns another, which can say why.
func findLeader(ctx context.Context, clients []control.Client) (control.Client, error) {
	const electionPatience, statusTimeout, pause = 2 * time.Second, 5 * time.Second, 50 * time.Millisecond
	type standing struct {
		client control.Client
		leads  bool
		rank   uint64 // a later term's is higher, and within one the leader's
	}
	var unrelated atomic.Bool
	var firstGroup atomic.Uint32 // tells the parts of a split market apart
	differs := func(group uint32) bool { return !firstGroup.CompareAndSwap(0, group) && firstGroup.Load() != group }
	ask := func(ctx context.Context, client control.Client) (standing, error) {
		ctx, cancel := context.WithTimeout(ctx, statusTimeout)
		defer cancel()
		status, err := client.Status(ctx)
		switch {
		case err != nil:
			return standing{}, err
		case status.Replicas == nil, len(status.Groups) > 0 && differs(uint32(status.Groups[0].Number)):
			unrelated.Store(true)
			return standing{}, nil
		case status.Replicas.Leader == status.Replicas.Host:
			return standing{client, true, 2*status.Replicas.Term + 1}, nil
		default:
			return standing{client, false, 2 * status.Replicas.Term}, nil
		}
	}
	replicas := route.NewReplicas(clients...)
	for end := time.Now().Add(electionPatience); ; time.Sleep(pause) {
		best, err := route.Newest(ctx, replicas, ask, func(a, b standing) int { return cmp.Compare(a.rank, b.rank) })
		if unrelated.Load() {
			return control.Client{}, badInputf("--data names several folders, which are not all replicas of one cluster: steer each exchange or part by itself")
		}
		if err != nil || best.leads || time.Now().After(end) {
			return best.client, err
		}
	}
}

func newCtlCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "ctl",
		Short: "See and steer a running exchange, as its operator",
		Long: "Ctl reaches the exchange that runs on a data folder, through a socket that only its owner can\n" +
			"open. An action returns once it is stored and published. With no --issue most apply to all.\n\n" +
			"The actions are worded for TSE. On the PTS a halt also expires the resting orders and refuses\n" +
			"new ones, and trading resumes without an auction.",
		Example: "  kehai ctl status\n  kehai ctl halt --issue 7203\n  kehai ctl --data /var/lib/kehai resume",
	}
	var target ctlTarget
	cmd.PersistentFlags().StringArrayVar(&target.data, "data", nil, "the exchange's data `DIR`; of several replicas', the leader is found (default kehai-data)")
	cmd.PersistentFlags().StringVar(&target.config, "config", "", "take the data folder from this TOML `FILE`")
	cmd.AddCommand(newStatusCommand(&target), newTokenCommand(&target), newAuditCommand(&target), newNoticeCommand(&target))
	for _, action := range slices.Concat(exchange.Actions(), exchange.PTSActions(), exchange.ToSTNeTActions()) {
		cmd.AddCommand(newActionCommand(&target, action))
	}
	cmd.AddCommand(newReplicaChangeCommands(&target)...)
	return cmd
}

// completion fills in an operation from the files that its command names.
type completion func(control.Client, *exchange.Operation) error

func newActionCommand(target *ctlTarget, action exchange.Action) *cobra.Command {
	cmd := &cobra.Command{Use: action.Word, Short: action.Effect, Args: cobra.NoArgs}
	if effect := action.EffectOnPTS(); effect != "" {
		cmd.Long = fmt.Sprintf("%s.\nOn a PTS: %s%s.", action.Effect, strings.ToLower(effect[:1]), effect[1:])
	}
	op := &exchange.Operation{Action: action.Word}
	complete := addActionFlags(cmd, op)
	if action.TakesIssue {
		cmd.Args = func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("%s takes no arguments: to name an issue, write --issue %s", action.Word, args[0])
			}
			return nil
		}
		usage := "the issue (default: all)"
		if action.NeedsIssue {
			usage = "the issue, which must be given"
		}
		cmd.Flags().Var(parsedFlag[spec.IssueCode]{&op.Issue, "CODE", spec.ParseIssueCode}, "issue", usage)
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := target.client(cmd.Context())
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
	if op.IsToSTNeT() {
		return addToSTNeTFlags(cmd, op)
	}
	flags := cmd.Flags()
	switch op.Action {
	case exchange.LoadIssues:
		return addLoadIssuesFlags(cmd)
	case exchange.LoadPrimary:
		return addLoadPrimaryArguments(cmd)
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
