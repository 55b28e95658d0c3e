package main

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/orderfile"
	"github.com/kehai/kehai/spec"
)

// marketFlags are what serve and simulate share: which day, issues and orders.
type marketFlags struct {
	cmd    *cobra.Command
	issues []string
	orders string
	flow   *float64
	seed   uint64
	date   *spec.Date
	until  *timeOfDay
}

func addMarketFlags(cmd *cobra.Command, untilUsage string) *marketFlags {
	m := &marketFlags{cmd: cmd}
	flags := cmd.Flags()
	flags.StringArrayVar(&m.issues, "issues", nil, "an issue `FILE`; repeat it to join several on the code (default: a built-in market)")
	flags.StringVar(&m.orders, "orders", "", "play this order `FILE`: a table, or a capture of an MBO feed")
	m.flow = addParsedFlag(cmd, "flow", "RATE", "generate this many orders a second of market time", func(text string) (float64, error) {
		rate, err := strconv.ParseFloat(text, 64)
		if err != nil || !(rate >= 0 && rate <= flow.MaxPerSecond) {
			return 0, fmt.Errorf("write a number of orders a second from 0 to %.0f", flow.MaxPerSecond)
		}
		return rate, nil
	})
	flags.Uint64Var(&m.seed, "seed", 1, "the same `N` gives the same flow")
	m.date = addDateFlag(cmd, "the trading day (default: a capture's own, or else today in Japan)")
	m.until = addTimeFlag(cmd, "until", untilUsage)
	return m
}

// load reads and checks the files, all of them, before anything starts. Its errors are bad input.
func (m *marketFlags) load(settings *config.Config) (day exchange.Day, script exchange.ScriptConfig, err error) {
	date := *m.date
	if date == 0 && m.orders != "" {
		if date, err = orderfile.CaptureDate(m.orders); err != nil {
			return day, script, badInput(err)
		}
	}
	day = exchange.NewDay(cmp.Or(date, spec.TimeOf(time.Now()).Date()), nil)
	day.Test, day.MaxRestingOrders = settings.TestMode, settings.Limits.RestingOrders
	if len(m.issues) > 0 {
		settings.Issues = m.issues
	}
	var warnings []string
	if len(settings.Issues) == 0 {
		day.Issues = issuefile.Builtin(min(issuefile.DefaultCount, settings.Limits.Issues))
	} else if day.Issues, warnings, err = issuefile.Load(settings.Issues, issuefile.Options{
		Market: day.Market, Date: day.Date, MaxIssues: settings.Limits.Issues,
	}); err != nil {
		return day, script, badInput(err)
	}
	if m.orders != "" {
		summary, err := orderfile.Check(m.orders, day.Date)
		if err != nil {
			return day, script, badInput(err)
		}
		warnings = append(warnings, summary.Warnings...)
	}
	for _, warning := range warnings {
		logger(m.cmd).Warn().Msg(warning)
	}
	return day, exchange.ScriptConfig{OrderFile: m.orders, FlowPerSecond: *m.flow, Seed: m.seed}, nil
}

// on returns the flag's time on a date, or otherwise if it was not given.
func (t *timeOfDay) on(date spec.Date, otherwise spec.Time) spec.Time {
	if t.given {
		return date.At(t.sinceMidnight)
	}
	return otherwise
}
