package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/desk"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/hugepages"
	"github.com/kehai/kehai/internal/multicast"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the exchange",
		Long: "Serve matches orders and publishes the feed until it is stopped. With no flags it runs a\n" +
			"built-in market of made-up issues on the real clock, and nothing leaves this host.\n" +
			"It prints `ready` once it listens. Started again on the same data folder, it keeps the books.",
		Example: "  kehai serve --clock 09:00 --flow 1000\n  kehai serve --issues issues.csv --orders orders.csv --clock 08:00 --speed 60",
		Args:    cobra.NoArgs,
	}
	settingsFlags := addSettingsFlags(cmd, runsExchange)
	market := addMarketFlags(cmd, "stop the clock after this time, or after YYYY-MM-DDTHH:MM on a later day; the servers go on")
	flags := cmd.Flags()
	data := flags.String("data", "", "the data `DIR` (default kehai-data)")
	durability := flags.String("durability", "", "where a batch is before it is published, as `LEVEL` sync (on disk; the default), write or replicated")
	replicas := flags.StringSlice("replicas", nil, "run as one replica of a cluster, founded by those at these IP `ADDRESSES`; --bind says which this is")
	certificates := flags.String("certificates", "", "the `DIR` with which replicas know each other, needed beyond loopback")
	start := addTimeFlag(cmd, "clock", "start the day at this time in JST; what lies before happens at once (default: now, or 07:00 with --speed)")
	speed := addParsedFlag(cmd, "speed", "X|max", "run the clock this many times as fast (default 1)", parseSpeed)
	strict := flags.Bool("strict", false, "do nothing that TSE does not document")
	busyPoll := flags.Bool("busy-poll", false, "spin instead of sleeping: less latency, for a whole core")
	halted := flags.Bool("halted", false, "recover, but halt every issue until ctl resume")
	reboot := flags.Bool("reboot", false, "begin with a reboot: resting orders are invalidated, and trades stand")
	rebootOp := &exchange.Operation{Action: order.Reboot.String()}
	addRebootFlags(cmd, rebootOp)
	takeAuctionFlags := addAuctionFlags(cmd)
	check := flags.Bool("check", false, "check the settings and files, and exit")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		hugepages.Ask()
		settings, err := settingsFlags.load()
		if err != nil {
			return err
		}
		settings.Data, settings.Durability = cmp.Or(*data, settings.Data), cmp.Or(config.Durability(*durability), settings.Durability)
		takeAuctionFlags(&settings)
		settings.Strict, settings.BusyPoll = settings.Strict || *strict, settings.BusyPoll || *busyPoll
		if settings.Certificates = cmp.Or(*certificates, settings.Certificates); flags.Changed("replicas") {
			settings.Replicas = *replicas
		}
		if err := cmp.Or(settings.Validate(), settings.CheckReplicas(), settings.CheckExposure(), checkInterfaces(&settings.Network)); err != nil {
			return badInput(err)
		}
		live := !start.given && cmp.Or(*speed, 1) == 1
		loaded, err := market.load(&settings, live)
		if err != nil {
			return err
		}
		if err := checkOnlyToSTNeT(&settings, *halted || *reboot); err != nil {
			return err
		}
		day, now := loaded.day, spec.TimeOf(time.Now())
		options := server.Options{
			Settings: settings, Day: day, Script: loaded.script, Calendar: loaded.calendar, Speed: cmp.Or(*speed, 1), Log: *logger(cmd),
			// A clock that is not the real one must not depend on the hour at which it is run.
			Start: start.during(&day, day.Date.At(day.Hours.Maintenance)), Until: market.until.during(&day, spec.Never),
		}
		if options.Halted = *halted; *reboot {
			options.Reboot = rebootOp
		} else if rebootOp.OrdersFrom+rebootOp.TradingFrom != "" || rebootOp.WithholdClearing {
			return badInputf("--orders-from, --trading-from and --withhold-clearing go with --reboot")
		}
		if live {
			options.Start = day.At(now.OfDay())
			if options.RealClock = day.Date <= now.Date() && now < day.Over() || *market.date == 0 && day.Date > now.Date(); options.RealClock {
				options.Start = now
			}
		}
		if options.Until < day.Date.At(0) {
			return badInputf("--until is before the trading day, %v: give a later time", day.Date)
		}
		if options.Until < options.Start && start.given {
			return badInputf("--until is before --clock: give a later time")
		}
		if _, err := settings.TLS.ForServer(); err != nil {
			return badInput(err)
		}
		if *check {
			if err := desk.CheckParticipants(&settings, options.Log); err != nil {
				return badInput(err)
			}
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "ok: %d issues, %d accounts, data in %s\n", len(day.Codes()), len(settings.Accounts), settings.Data)
			return err
		}
		return serve(cmd, options)
	}
	return cmd
}

func serve(cmd *cobra.Command, options server.Options) error {
	s, err := server.Open(options)
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("%w: stop that one, or give this one another --data", err)
	} else if err != nil {
		return refusedAsBadInput(err)
	}
	return s.Run(cmd.Context(), func() {
		limitGarbage()                                  // not sooner, or a restart would collect all the while that its heap grows
		_, _ = fmt.Fprintln(cmd.OutOrStdout(), "ready") // the exchange runs whether or not anyone reads this
	})
}

// limitGarbage has Go collect garbage before it doubles the heap, unless GOGC says otherwise.
// That costs little, as most of the heap is orders, which the collector does not look into.
func limitGarbage() {
	const garbagePercent = 10
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(garbagePercent)
	}
}

func checkInterfaces(network *config.Network) error {
	for line, name := range network.Interfaces() {
		sender, err := multicast.Dial(multicast.SenderConfig{Address: network.Plan().Address(feed.FirstMBOGroup, feed.Line(line)), Interface: name})
		if err != nil {
			return fmt.Errorf("line %v: %w", feed.Line(line), err)
		}
		_ = sender.Close()
	}
	return nil
}

func parseSpeed(text string) (float64, error) {
	if text == "max" {
		return server.MaxSpeed, nil
	}
	speed, err := strconv.ParseFloat(text, 64)
	if err != nil || !(speed >= 0.001 && speed <= 1e6) {
		return 0, errors.New("write max, or a number from 0.001 to 1000000")
	}
	return speed, nil
}
