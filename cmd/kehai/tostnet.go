package main

import (
	"cmp"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
)

// loadToSTNeT adds ToSTNeT to a market whose files have been read, if the settings ask for it.
func (m *marketFlags) loadToSTNeT(settings *config.Config, loaded *market) (err error) {
	if err := settings.CheckToSTNeT(); err != nil {
		return badInputf("--%w", err)
	}
	day := &loaded.day
	switch {
	case !settings.RunsToSTNeT() && m.tostnetTrades != "":
		return badInputf("--tostnet-trades needs ToSTNeT: add --feeds mbo,standard,tostnet, or use --market tostnet")
	case !settings.RunsToSTNeT():
		return nil
	case settings.Market != config.ToSTNeTName:
		day.Feeds.ToSTNeT = true
	case loaded.script.OrderFile != "" || loaded.script.FlowPerSecond > 0:
		return badInputf("ToSTNeT has no books for --orders or --flow: give its trades with --tostnet-trades")
	case day.Feeds.Index:
		return badInputf("indices are published by the auction market: leave out --constituents")
	default:
		day.Feeds = exchange.Feeds{ToSTNeT: true}
	}
	if day.ToSTNeT, err = settings.ToSTNeT.Rules(); err != nil || m.tostnetTrades == "" {
		return badInput(err)
	}
	file, err := os.Open(m.tostnetTrades)
	if err != nil {
		return badInput(err)
	}
	defer func() { _ = file.Close() }() // it was only read
	table, err := tostnet.Limits(settings.Limits.Table()).ReadTable(m.tostnetTrades, file, day.Date)
	if err != nil {
		return badInput(err)
	}
	warn(m.cmd, table.Warnings)
	loaded.script.Requests = table.Requests
	return nil
}

// addAuctionFlags adds serve's flags that find the auction market. Call the result once the settings are loaded.
func addAuctionFlags(cmd *cobra.Command) func(*config.Config) {
	server := cmd.Flags().String("auction-server", "", "with --market tostnet, the auction market's `HOST` (default 127.0.0.1)")
	offset := cmd.Flags().Int("auction-port-offset", 0, "with --market tostnet, the auction market's --port-offset `N`")
	return func(settings *config.Config) {
		if settings.ToSTNeT.AuctionServer = cmp.Or(*server, settings.ToSTNeT.AuctionServer); cmd.Flags().Changed("auction-port-offset") {
			settings.ToSTNeT.AuctionPortOffset = *offset
		}
	}
}

// checkOnlyToSTNeT refuses what serve cannot do without an auction market of its own.
func checkOnlyToSTNeT(settings *config.Config, actsOnBooks bool) error {
	auction := settings.AuctionNetwork()
	switch {
	case settings.Market != config.ToSTNeTName:
		return nil
	case actsOnBooks:
		return badInputf("--halted and --reboot are for the auction market: stop ToSTNeT with `kehai ctl tostnet-suspend`")
	case auction.DialAddress(config.Recovery) == settings.Network.ListenAddress(config.Recovery):
		return badInputf("ToSTNeT would take the ports of the auction market that it follows: give it a --port-offset of its own")
	default:
		return nil
	}
}

// addToSTNeTFlags is addActionFlags for exchange.ToSTNeTActions.
func addToSTNeTFlags(cmd *cobra.Command, op *exchange.Operation) completion {
	flags := cmd.Flags()
	if op.Action == exchange.ToSTNeTSuspend || op.Action == exchange.ToSTNeTReopen {
		flags.StringVar(&op.Market, "market", "", "the market, by `NAME`: single, basket or closing (default: all)")
		return nil
	}
	flags.Var(parsedFlag[spec.IssueCode]{&op.Issue, "CODE", spec.ParseIssueCode}, "issue", "the issue")
	if op.Action != exchange.ToSTNeTTrade {
		return nil
	}
	cmd.Example = "  kehai ctl tostnet-trade --id T1 --issue 7203 --price 2500.5 --quantity 10000\n  kehai ctl tostnet-trade --id B1 --basket basket.csv"
	flags.StringVar(&op.ID, "id", "", "your own `NAME` for the trade")
	flags.StringVar(&op.Participant, "participant", "", "the participant's `NAME`, within which an ID is unique")
	flags.StringVar(&op.Kind, "kind", "", "the `KIND` of trade: "+tostnet.TradeKinds+" (default single)")
	flags.StringVar(&op.Price, "price", "", "the price in `YEN`, which a trade at a close does not need")
	flags.Int64Var(&op.Shares, "quantity", 0, "how many `SHARES`")
	flags.StringVar(&op.Settlement, "settlement", "", "`WHEN` it is settled: same-day, or T+1 to T+9 (default T+2)")
	basket := flags.String("basket", "", "a `FILE` of a basket's issues, prices and quantities")
	return func(client control.Client, _ *exchange.Operation) error {
		if *basket == "" {
			return nil
		}
		listed, err := client.Listed(cmd.Context())
		if err != nil {
			return err
		}
		file, err := os.Open(*basket)
		if err != nil {
			return badInput(err)
		}
		defer func() { _ = file.Close() }() // it was only read
		legs, warnings, err := tostnet.Limits(listed.Limits.Table()).ReadBasket(*basket, file)
		warn(cmd, warnings)
		op.SetBasket(legs)
		return badInput(err)
	}
}

func tostnetRows(s *tostnet.Status) []statusRow {
	if s == nil {
		return nil
	}
	return []statusRow{
		{"tostnet_trades", strconv.Itoa(s.Trades)}, {"tostnet_halted", countOf(s.Halted)}, {"tostnet_suspended", strings.Join(s.Suspended, " ")},
	}
}
