package main

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/flow"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/orderfile"
	"github.com/kehai/kehai/internal/rulefile"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// marketFlags are what serve and simulate share: which day, issues and orders.
type marketFlags struct {
	cmd      *cobra.Command
	market   string
	edition  string
	primary  string
	issues   []string
	rules    string
	orders   string
	flow     *flowChoice
	day      *flow.Day
	seed     uint64
	date     *spec.Date
	until    *moment
	feeds    []string
	holidays string
	groups   string

	constituents  string
	tostnetTrades string
}

func addMarketFlags(cmd *cobra.Command, untilUsage string) *marketFlags {
	m := &marketFlags{cmd: cmd}
	flags := cmd.Flags()
	flags.StringVar(&m.market, "market", "", "the market, by `NAME`: "+strings.Join(config.Markets(), ", ")+" (default tse)")
	flags.StringVar(&m.edition, "edition", "", "the PTS's hours and settlement, by `NAME`: current or 2017 (default current)")
	flags.StringVar(&m.primary, "primary", "", "take the PTS's base prices from this `PATH`: the primary market's ohlc.csv, or its data folder")
	flags.StringArrayVar(&m.issues, "issues", nil, "an issue `FILE`; repeat it to join several on the code (default: a built-in market)")
	flags.StringVar(&m.rules, "rules", "", "a `FILE` of the venue's ticks, limits and hours (default: the market's own)")
	flags.StringVar(&m.constituents, "constituents", "", "publish the indices whose constituents this `FILE` lists")
	flags.StringVar(&m.orders, "orders", "", "play this order `FILE`: a table, or a capture of an MBO feed")
	flags.StringVar(&m.tostnetTrades, "tostnet-trades", "", "play this `FILE` of trades on ToSTNeT, which --feeds or --market must name")
	m.flow = addParsedFlag(cmd, "flow", "RATE", "generate this many orders a second of market time; the name of a --day will also do", parseFlow)
	m.day = addParsedFlag(cmd, "day", "NAME", fmt.Sprintf("the kind of day that the flow makes: %s (at %d a second, unless --flow says)", flow.DayNames, flow.DefaultPerSecond), flow.ParseDay)
	flags.Uint64Var(&m.seed, "seed", 1, "the same `N` gives the same flow")
	m.date = addDateFlag(cmd, "the trading day (default: a capture's own, or else today in Japan)")
	m.until = addParsedFlag(cmd, "until", "HH:MM[:SS]", untilUsage, parseMoment)
	flags.StringSliceVar(&m.feeds, "feeds", nil, "on TSE, publish this `LIST` of feeds: mbo, standard, tostnet (default mbo,standard)")
	flags.StringVar(&m.groups, "groups", "", "be one part of a split market: serve this `LIST` of groups on both feeds, such as 51-59 (default all)")
	flags.StringVar(&m.holidays, "holidays", "", "a `FILE` of holidays, such as the Cabinet Office's syukujitsu.csv (default: Japan's, built in)")
	return m
}

// market is what the flags and the settings ask for.
type market struct {
	day      exchange.Day
	script   exchange.ScriptConfig
	calendar *calendar.Calendar
}

// load reads and checks the files, all of them, before anything starts. Its errors are bad input.
// With no date given the day is today; if live is set and the market is closed today, it is the next business day.
func (m *marketFlags) load(settings *config.Config, live bool) (loaded market, err error) {
	if settings.Holidays = cmp.Or(m.holidays, settings.Holidays); m.cmd.Flags().Changed("feeds") {
		settings.Feeds = m.feeds
	}
	settings.Groups = cmp.Or(m.groups, settings.Groups)
	settings.Market, settings.Edition = cmp.Or(m.market, settings.Market), cmp.Or(m.edition, settings.Edition)
	settings.Primary = cmp.Or(m.primary, settings.Primary)
	if err := cmp.Or(settings.Validate(), settings.CheckMarket(), settings.TakePart()); err != nil {
		return loaded, badInputf("--%w", err)
	}
	if err := settings.PrimarySource().Check(settings.Data); err != nil {
		return loaded, badInputf("--primary: %w", err)
	}
	choice, err := m.chooseFlow()
	if err != nil {
		return loaded, err
	}
	if loaded.calendar, err = loadCalendar(settings); err != nil {
		return loaded, badInput(err)
	}
	if settings.IsPTS() && m.cmd.Flags().Changed("feeds") {
		return loaded, badInputf("--feeds is for TSE, and %s publishes ITCH alone: leave it out", settings.Market)
	}
	day := marketDay(settings)
	if err := choice.day.CheckMarket(day.Market); err != nil {
		return loaded, badInput(err)
	}
	day.Test, day.MaxRestingOrders = settings.TestMode, settings.Limits.RestingOrders
	if settings.Rules = cmp.Or(m.rules, settings.Rules); settings.Rules != "" {
		if err := rulefile.Apply(settings.Rules, &day); err != nil {
			return loaded, badInput(err)
		}
	}
	date, err := m.chooseDate(loaded.calendar, live, day.PastMidnight())
	if err != nil {
		return loaded, badInput(err)
	}
	day.SetDate(date, loaded.calendar)
	if len(m.issues) > 0 {
		settings.Issues = m.issues
	}
	if len(settings.Issues) == 0 {
		day.Issues = issuefile.BuiltinOn(day.Market, min(issuefile.DefaultCount, settings.Limits.Issues))
	} else if day.Issues, err = loadIssues(m.cmd, settings.Issues, settings.Limits, issuefile.Options{Market: day.Market, Date: date}); err != nil {
		return loaded, err
	}
	if day.SetIssues(day.Issues); settings.Rules != "" {
		if err := rulefile.CheckIssues(day.Market, date, day.Issues); err != nil {
			return loaded, badInputf("%s: %w", settings.Rules, err)
		}
	}
	if day.Origin, err = digestFiles(settings.Issues); err != nil {
		return loaded, badInput(err)
	}
	if err := m.loadConstituents(settings, &day); err != nil {
		return loaded, err
	}
	if m.orders != "" {
		limits := orderLimits(settings)
		limits.PastMidnight = day.PastMidnight()
		summary, err := limits.Check(m.orders, date)
		if err != nil {
			return loaded, badInput(err)
		}
		warn(m.cmd, summary.Warnings)
	}
	loaded.day, loaded.script = day, exchange.ScriptConfig{OrderFile: m.orders, Limits: orderLimits(settings), Seed: m.seed}
	loaded.script.FlowDay, loaded.script.FlowPerSecond = choice.day, choice.perSecond
	err = m.loadToSTNeT(settings, &loaded)
	return loaded, err
}

// marketDay returns a day of the chosen market, as yet with no date or issues.
func marketDay(settings *config.Config) exchange.Day {
	if !settings.IsPTS() {
		day := exchange.NewDay(0, nil)
		day.Feeds = exchange.Feeds{MBO: slices.Contains(settings.Feeds, "mbo"), Standard: slices.Contains(settings.Feeds, "standard"), Part: settings.Served()}
		return day
	}
	market := map[string]func() *rules.Market{config.PTSJ: rules.PTSJ, config.PTSX: rules.PTSX, config.PTSU: rules.PTSU}[settings.Market]()
	if settings.Edition == config.Of2017 {
		market = market.In2017()
	}
	day := exchange.NewPTSDay(0, market, nil)
	day.Feeds.ITCH.Version = settings.ITCHVersion
	return day
}

func (m *marketFlags) chooseDate(days *calendar.Calendar, live bool, pastMidnight time.Duration) (date spec.Date, err error) {
	if date = *m.date; date == 0 && m.orders != "" {
		date, err = orderfile.CaptureDate(m.orders)
	}
	switch now := spec.TimeOf(time.Now()); {
	case date != 0 && !days.IsBusinessDay(date):
		logger(m.cmd).Warn().Stringer("date", date).Msg("by the calendar the market is closed on this day, which is run as a business day all the same")
	case date != 0:
	case live:
		date = liveDate(days, now, pastMidnight)
	default:
		date = now.Date()
	}
	return date, err
}

// liveDate returns the trading day that is under way, which may be yesterday's, or else the next.
func liveDate(days *calendar.Calendar, now spec.Time, pastMidnight time.Duration) spec.Date {
	date := now.Add(-pastMidnight).Date()
	if !days.IsBusinessDay(date) {
		return days.Next(date)
	}
	return date
}

func loadCalendar(settings *config.Config) (*calendar.Calendar, error) {
	if settings.Holidays == "" {
		return calendar.Default(), nil
	}
	return calendar.Load(settings.Holidays, settings.Limits.Table())
}

// loadIssues reads issue files within the limits, and logs their warnings. Its errors are bad input.
func loadIssues(cmd *cobra.Command, paths []string, limits config.Limits, options issuefile.Options) ([]rules.Issue, error) {
	options.MaxIssues, options.Limits = limits.Issues, limits.Table()
	issues, warnings, err := issuefile.Load(paths, options)
	warn(cmd, warnings)
	return issues, badInput(err)
}

func orderLimits(settings *config.Config) orderfile.Limits {
	return orderfile.Limits{Table: settings.Limits.Table()}
}

func warn(cmd *cobra.Command, warnings []string) {
	for _, warning := range warnings {
		logger(cmd).Warn().Msg(warning)
	}
}

// digestFiles tells the same issue files from changed ones, wherever they lie.
func digestFiles(paths []string) (string, error) {
	digest := sha256.New()
	for _, path := range paths {
		file, err := os.Open(path)
		if err != nil {
			return "", err
		}
		_, err = io.Copy(digest, file)
		if err := errors.Join(err, file.Close()); err != nil {
			return "", err
		}
	}
	return hex.EncodeToString(digest.Sum(nil)), nil
}
