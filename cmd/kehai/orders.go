package main

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/tcp/gateway"
)

func newOrdersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "orders",
		Short: "Ask the gateway for the status of a login's orders",
		Long: "Print a login's live orders, or what became of one order. A client that is using the login is not disturbed.\n" +
			"A drop-copy login sees the orders of all its participant's logins.\n\n" +
			"The password is " + passwordVariable + " if that is set, and otherwise the account's in the settings.",
		Example: "  kehai orders --user demo2\n  kehai orders --id 17 --format jsonl\n  kehai orders --sessions",
		Args:    cobra.NoArgs,
	}
	flags := cmd.Flags()
	user := flags.String("user", "", "log in as `USER` (default the first account of the settings)")
	id := flags.Uint64("id", 0, "only the order that the gateway knows by number `N`, live or not")
	sessions := flags.Bool("sessions", false, "list the login's sessions instead")
	format, settings := addFormatFlag(cmd), addSettingsFlags(cmd, dialsServer|speaksTLS)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if flags.Changed("id") && (*id == 0 || *sessions) {
			return badInputf("--id must be above 0, and does not go with --sessions")
		}
		c, err := settings.load()
		if err != nil {
			return err
		}
		var login gateway.Login
		if login.User, login.Password, err = chooseLogin(c.Accounts, *user); err != nil {
			return badInput(err)
		}
		if login.TLS, err = c.TLS.ForClient(config.Orders); err != nil {
			return badInput(err)
		}
		market, err := marketAt(&c, 0)
		if err != nil {
			return err
		}
		leaders, err := findLeaders(cmd.Context(), market, login)
		if err != nil {
			return explainGatewayError(err)
		}
		if *sessions {
			return printSessions(cmd.OutOrStdout(), *format, leaders)
		}
		return explainGatewayError(printOrders(cmd.Context(), cmd.OutOrStdout(), *format, leaders, login, *id))
	}
	return cmd
}

// findLeaders returns the gateway of each part of the market.
func findLeaders(ctx context.Context, market *route.Market, login gateway.Login) (leaders []route.Leader, err error) {
	market.Discover(ctx)
	for _, part := range market.Parts() {
		leader, err := awaitLeader(ctx, part.Gateways(), login)
		if err != nil {
			return nil, err
		}
		leaders = append(leaders, leader)
	}
	return leaders, nil
}

// awaitLeader waits out an election, in which every replica refuses logins.
func awaitLeader(ctx context.Context, gateways []string, login gateway.Login) (route.Leader, error) {
	const longestElection, askEvery = 5 * time.Second, 100 * time.Millisecond
	for began := time.Now(); ; time.Sleep(askEvery) {
		leader, err := route.FindLeader(ctx, route.NewReplicas(gateways...), login)
		if len(gateways) == 1 || !errors.Is(err, gateway.ErrSessionUnavailable) || time.Since(began) > longestElection {
			return leader, err
		}
	}
}

func printSessions(out io.Writer, format records.Format, leaders []route.Leader) error {
	rows := records.NewWriter(out, format, []records.Column{{Name: "session", Width: 10}, {Name: "first", Width: 9}, {Name: "next", Width: 9}, {Name: "current"}}...)
	for _, leader := range leaders {
		for i, session := range leader.Sessions {
			rows.Text(session.Name)
			rows.Uint(session.First)
			rows.Uint(session.Next)
			rows.Bool(i == len(leader.Sessions)-1)
			if err := rows.EndRow(); err != nil {
				return err
			}
		}
	}
	return rows.Flush()
}

var orderColumns = []records.Column{
	{Name: "user", Width: 6}, {Name: "id", Width: 8}, {Name: "issue"}, {Name: "side"}, {Name: "price", Width: 9}, {Name: "condition"},
	{Name: "open", Width: 8}, {Name: "executed"}, {Name: "order_number", Width: 14}, {Name: "time", Width: 15}, {Name: "event", Width: 11}, {Name: "reason"},
}

func printOrders(ctx context.Context, out io.Writer, format records.Format, leaders []route.Leader, login gateway.Login, id uint64) error {
	rows, found := records.NewWriter(out, format, orderColumns...), false
	row := func(user string, s *gateway.OrderStatus) error {
		found = true
		rows.Text(user)
		rows.Digits(s.ID)
		rows.Issue(s.Issue)
		rows.Text(s.Side.String())
		rows.Price(s.Price)
		rows.Text(s.Condition.String())
		rows.Int(s.Open)
		rows.Int(s.Executed)
		rows.Digits(s.OrderNumber)
		rows.Time(s.Time)
		rows.Text(s.Event.String())
		rows.Text(s.Reason.String())
		return rows.EndRow()
	}
	for _, leader := range leaders {
		if err := gateway.Orders(ctx, leader.Address, login, id, row); err != nil {
			return err
		}
	}
	if id != 0 && !found {
		return errors.New("no order of this login was accepted under that number today: leave out --id to list the live ones")
	}
	return rows.Flush()
}
