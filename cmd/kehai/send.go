package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/download"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/noticefile"
	"github.com/kehai/kehai/internal/orderfile"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/send"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/soup"
	"github.com/kehai/kehai/tcp/gateway"
)

const (
	passwordVariable = "KEHAI_PASSWORD"
	groupsTimeout    = 5 * time.Second
)

func newSendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send --orders FILE",
		Short: "Send an order file through the gateway and print the notices",
		Long: "Send an order file's orders, in order and through one login, and print what becomes of them.\n" +
			"It ends once every request has been answered. After a break it reconnects and doubles nothing.\n" +
			"A request that a session leaves unanswered is never sent in the next: it is printed as in-doubt.\n" +
			"On the PTS resting orders end with the connection: give --stay to keep it.\n\n" +
			"The password is " + passwordVariable + " if that is set, and otherwise the account's in the settings.",
		Example: "  kehai send --orders orders.csv\n  kehai send --orders orders.csv --user demo2 --rate 100 --format csv",
		Args:    cobra.NoArgs,
	}
	var options send.Options
	flags := cmd.Flags()
	path := flags.String("orders", "", "the order `FILE`: a table or an MBO capture")
	flags.Float64Var(&options.Rate, "rate", 0, "send at most `N` requests a second (default no limit)")
	flags.BoolVar(&options.Timed, "timed", false, "keep the gaps between the rows' times")
	flags.StringVar(&options.User, "user", "", "log in as `USER` (default the first account of the settings)")
	flags.DurationVar(&options.Retry, "retry", 30*time.Second, "keep reconnecting for this `DURATION` after a break")
	marketName := flags.String("market", "", "the exchange's market, by `NAME`: "+strings.Join(config.Markets(), ", ")+" (default that of the settings)")
	flags.BoolVar(&options.Stay, "stay", false, "on the PTS, stay connected until the resting orders have ended, or an interrupt")
	format, settings := addFormatFlag(cmd), addSettingsFlags(cmd, dialsServer|speaksTLS)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		switch {
		case *path == "":
			return badInputf("name the order file with --orders")
		case !(options.Rate >= 0):
			return badInputf("--rate must be above 0, or 0 for no limit")
		case options.Retry < 0:
			return badInputf("--retry must not be negative")
		}
		c, err := settings.load()
		if err != nil {
			return err
		}
		c.Market = cmp.Or(*marketName, c.Market)
		if err := c.Validate(); err != nil {
			return badInputf("--%w", err)
		}
		if options.Group, options.NightGroup = exchange.OUCHGroups(c.Market); options.Stay && !c.IsPTS() {
			return badInputf("--stay is for the PTS: on %s orders outlive the connection", c.Market)
		}
		if options.User, options.Password, err = chooseLogin(c.Accounts, options.User); err != nil {
			return badInput(err)
		}
		if options.TLS, err = c.TLS.ForClient(config.Orders); err != nil {
			return badInput(err)
		}
		market, err := marketAt(&c, 0)
		if err != nil {
			return err
		}
		options.Log = *logger(cmd)
		limits := orderLimits(&c)
		if c.Market == config.PTSJ {
			limits.PastMidnight = (&exchange.Day{Hours: exchange.PTSHours(rules.PTSJ())}).PastMidnight()
		}
		script, names, err := readScript(cmd, *path, limits)
		if err != nil {
			return badInput(err)
		}
		return sendScript(cmd, market, script, noticePrinter{noticefile.NewWriter(cmd.OutOrStdout(), *format), names}, options)
	}
	return cmd
}

func chooseLogin(accounts []config.Account, wanted string) (user, password string, err error) {
	user, password = wanted, os.Getenv(passwordVariable)
	for _, account := range accounts {
		if wanted == "" && !account.DropCopy || strings.EqualFold(wanted, account.User) {
			user, password = account.User, cmp.Or(password, account.Password)
			break
		}
	}
	if password == "" {
		return "", "", fmt.Errorf("the settings have no account %q: name the exchange's with --config, or set %s", user, passwordVariable)
	}
	_, err = soup.NewCredentials(user, password)
	return user, password, err
}

// readScript reads the whole file, so that a bad row stops the run before anything is sent.
func readScript(cmd *cobra.Command, path string, limits orderfile.Limits) (script *send.Script, names *orderfile.Reader, err error) {
	date, err := orderfile.CaptureDate(path)
	if err != nil {
		return nil, nil, err
	}
	date = cmp.Or(date, spec.TimeOf(time.Now()).Date())
	summary, err := limits.Check(path, date)
	if err != nil {
		return nil, nil, err
	}
	for _, warning := range summary.Warnings {
		logger(cmd).Warn().Msg(warning)
	}
	if names, err = limits.Open(path, date); err != nil {
		return nil, nil, err
	}
	defer func() { _ = names.Close() }()
	script = send.NewScript(summary.Rows)
	var command order.Command
	var ownTerms bool
	for err = names.Next(&command); err == nil; err = cmp.Or(cmd.Context().Err(), names.Next(&command)) {
		script.Add(command)
		ownTerms = ownTerms || command.SelfTrade != 0 || command.LargeValue
	}
	if ownTerms {
		logger(cmd).Warn().Msg("OUCH cannot carry the columns self_trade and large_value: the account's settings count instead")
	}
	if !errors.Is(err, io.EOF) {
		return nil, nil, err
	}
	if script.Skipped > 0 {
		logger(cmd).Warn().Int("rows", script.Skipped).Msg("skipped the operator's rows: the gateway takes only new, amend and cancel")
	}
	return script, names, nil
}

// sendToParts sends each order to the part of the market that has its issue.
func sendToParts(ctx context.Context, market *route.Market, script *send.Script, printer noticePrinter, options send.Options) (send.Summary, error) {
	market.Discover(ctx)
	var addresses []string
	for _, part := range market.Parts() {
		addresses = append(addresses, strings.Join(part.Gateways(), ","))
	}
	if len(addresses) == 1 {
		options.Address = addresses[0]
		return send.Run(ctx, script, printer, options)
	}
	groups, err := download.Market{Market: market, Timeout: groupsTimeout}.IssueGroups(ctx)
	if err != nil {
		return send.Summary{}, fmt.Errorf("the market is split, and its groups.csv cannot be fetched: %w", err)
	}
	layout := market.Layout()
	scripts := script.Split(len(addresses), func(code spec.IssueCode) int { return max(0, layout.Of(groups[code])) }) // any part rejects an unknown issue
	return send.RunParts(ctx, scripts, addresses, printer, options)
}

func sendScript(cmd *cobra.Command, market *route.Market, script *send.Script, printer noticePrinter, options send.Options) error {
	summary, err := sendToParts(cmd.Context(), market, script, printer, options)
	if err == nil || summary.Sent > 0 {
		err = cmp.Or(err, printer.Flush())
	}
	event := logger(cmd).Info()
	switch {
	case err != nil && summary.Sent == 0:
		return explainGatewayError(err)
	case err != nil:
		event = logger(cmd).Warn().Int("in_doubt", summary.Sent-summary.Answered).Int("not_sent", script.Len()-summary.Sent)
	}
	event.Int("answered", summary.Answered).Int("rejected", summary.Rejected).
		Int("reconnects", summary.Reconnects).Int("notices_of_other_runs", summary.Foreign).Msg("send ended")
	if errors.Is(err, send.ErrInDoubt) {
		return fmt.Errorf("%w\nSee what is live with `kehai orders`, and what traded in the exchange's execution status list", err)
	}
	// A closed pipe is harmless elsewhere, but here it leaves orders unsent.
	if errors.Is(err, errClosedPipe) && summary.Answered < script.Len() {
		return fmt.Errorf("standard output was closed after %d of %d answers, so sending stopped", summary.Answered, script.Len())
	}
	return err
}

// explainGatewayError adds the remedy to a failed login.
func explainGatewayError(err error) error {
	switch failure, isNetwork := errors.AsType[*net.OpError](err); {
	case errors.Is(err, gateway.ErrNotAuthorized):
		return fmt.Errorf("%w\nGive the exchange's settings with --config, or --user and %s", err, passwordVariable)
	case errors.Is(err, gateway.ErrCannotOrder):
		return fmt.Errorf("%w\nChoose another with --user", err)
	case errors.Is(err, gateway.ErrPlainOnly):
		return fmt.Errorf("%w\nName its market with --market, or give its settings with --config", err)
	case isNetwork && failure.Op == "dial" && !errors.Is(err, gateway.ErrSessionUnavailable):
		return fmt.Errorf("cannot reach the order gateway: %w\nStart `kehai serve`, or check --server and --port-offset", err)
	default:
		return err
	}
}

type noticePrinter struct {
	*noticefile.Writer
	names *orderfile.Reader
}

func (p noticePrinter) Print(n *order.Notice, name send.Name) error {
	return p.Write(n, p.names.Participant(name.Account), p.names.ID(name.ID))
}

func (p noticePrinter) InDoubt(request *order.Command, name send.Name) error {
	return p.Writer.InDoubt(request, p.names.Participant(name.Account), p.names.ID(name.ID))
}

func (p noticePrinter) Market(m gateway.MarketMessage) error {
	from := func(what string, at spec.Time) string {
		switch at {
		case 0:
			return ""
		case spec.Never:
			return "; no more " + what + " today"
		default:
			return fmt.Sprintf("; %s from %.8s", what, at)
		}
	}
	action := m.Action.String()
	if m.MatchNumber != 0 {
		action += fmt.Sprintf(" %d", m.MatchNumber)
	}
	return p.Writer.Market(m.Time, m.Issue, action+from("orders", m.OrdersFrom)+from("trading", m.TradingFrom))
}
