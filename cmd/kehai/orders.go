package main

import (
	"context"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/records"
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
		address := c.Network.DialAddress(config.Orders)
		if *sessions {
			return explainGatewayError(printSessions(cmd.Context(), cmd.OutOrStdout(), *format, address, login))
		}
		return explainGatewayError(printOrders(cmd.Context(), cmd.OutOrStdout(), *format, address, login, *id))
	}
	return cmd
}

func printSessions(ctx context.Context, out io.Writer, format records.Format, address string, login gateway.Login) error {
	sessions, err := gateway.Sessions(ctx, address, login)
	if err != nil {
		return err
	}
	rows := records.NewWriter(out, format, []records.Column{{Name: "session", Width: 10}, {Name: "first", Width: 9}, {Name: "next", Width: 9}, {Name: "current"}}...)
	for i, session := range sessions {
		rows.Text(session.Name)
		rows.Uint(session.First)
		rows.Uint(session.Next)
		rows.Bool(i == len(sessions)-1)
		if err := rows.EndRow(); err != nil {
			return err
		}
	}
	return rows.Flush()
}

var orderColumns = []records.Column{
	{Name: "user", Width: 6}, {Name: "id", Width: 8}, {Name: "issue"}, {Name: "side"}, {Name: "price", Width: 9}, {Name: "condition"},
	{Name: "open", Width: 8}, {Name: "executed"}, {Name: "order_number", Width: 14}, {Name: "time", Width: 15}, {Name: "event", Width: 11}, {Name: "reason"},
}

func printOrders(ctx context.Context, out io.Writer, format records.Format, address string, login gateway.Login, id uint64) error {
	rows, found := records.NewWriter(out, format, orderColumns...), false
	if err := gateway.Orders(ctx, address, login, id, func(user string, s *gateway.OrderStatus) error {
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
	}); err != nil {
		return err
	}
	if id != 0 && !found {
		return errors.New("no order of this login was accepted under that number today: leave out --id to list the live ones")
	}
	return rows.Flush()
}
