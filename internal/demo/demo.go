// Package demo tells the story of a bad day, with an exchange, an order flow and
// a vendor with lossy lines, over real sockets.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
)

const (
	flowPerSecond = 20
	speed         = 1200
)

// Options say where the demo shows itself.
type Options struct {
	Out io.Writer
	Log zerolog.Logger
	// Stay keeps the next day's market running afterwards, until the context ends.
	Stay bool
}

// story is a demo under way.
type story struct {
	out    io.Writer
	date   spec.Date
	market *server.Local
	vendor *vendor
}

// Run returns nil only if the vendor has the exchange's books after each thing that goes wrong.
func Run(ctx context.Context, options Options) (err error) {
	day := exchange.NewDay(spec.TimeOf(time.Now()).Date(), issuefile.Builtin(issuefile.DefaultCount))
	s := &story{out: options.Out, date: day.Date}
	if s.market, err = server.NewLocal(server.Options{
		Settings: config.Default(), Day: day, Script: exchange.ScriptConfig{FlowPerSecond: flowPerSecond, Seed: 1},
		Start: s.at(13, 45), Until: s.at(13, 45), Speed: speed, Log: options.Log,
	}, ""); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.market.Stop()) }()
	if s.vendor, err = joinVendor(ctx, s.market.Plan); err != nil {
		return err
	}
	defer s.vendor.Close()
	if err := s.market.Start(ctx); err != nil {
		return err
	}
	fmt.Fprintf(s.out, "An exchange trades %d made-up issues through an afternoon, at %d times real speed.\n", len(day.Issues), speed)
	fmt.Fprintf(s.out, "It multicasts FLEX MBO and Standard on loopback: %d groups each, on lines A and B.\n", feed.GroupCount)
	fmt.Fprintf(s.out, "Its console is at %s while it runs.\n", s.market.URL())
	for _, chapter := range []func(context.Context) error{s.loss, s.crash, s.reboot, s.close} {
		if err := chapter(ctx); err != nil {
			return err
		}
	}
	fmt.Fprintln(s.out, "\nOK: the vendor's books equalled the exchange's after loss, a crash and a reboot.")
	if options.Stay {
		return s.stay(ctx)
	}
	_, err = fmt.Fprintln(s.out, "To look around the console, run the demo with --stay.")
	return err
}

func (s *story) at(hour, minute time.Duration) spec.Time {
	return s.date.At(hour*time.Hour + minute*time.Minute)
}

// playUntil lets the market run, and then compares the vendor's books with it.
func (s *story) playUntil(ctx context.Context, until spec.Time) error {
	if err := s.market.RunUntil(ctx, until); err != nil {
		return err
	}
	found, err := s.vendor.compare(ctx, s.market.Server)
	if err == nil {
		fmt.Fprintf(s.out, "   %.5s  %s\n", until, found)
	}
	return err
}

func (s *story) loss(ctx context.Context) error {
	fmt.Fprintf(s.out, "\n1. Loss. A vendor loses %.0f%% of each line, and fetches over TCP what both lose.\n", 100*lossShare)
	if err := s.playUntil(ctx, s.at(14, 10)); err != nil {
		return err
	}
	fmt.Fprintf(s.out, "          %s\n\n", s.vendor.losses())
	return s.vendor.showBusiest(s.out)
}

func (s *story) crash(ctx context.Context) error {
	fmt.Fprintln(s.out, "\n2. A crash. The exchange dies, comes back from its journal with every order, and resets the feeds.")
	if err := s.market.Crash(); err != nil {
		return err
	}
	if err := s.market.Restart(ctx); err != nil {
		return err
	}
	return s.playUntil(ctx, s.at(14, 25))
}

func (s *story) reboot(ctx context.Context) error {
	fmt.Fprintln(s.out, "\n3. A reboot. Orders are invalidated and trades stand. Nobody tells the vendor to clear its books.")
	outcome, err := s.market.Operate(ctx, &exchange.Operation{Action: order.Reboot.String(), WithholdClearing: true})
	if err != nil {
		return err
	}
	fmt.Fprintf(s.out, "          %s\n", outcome.Message)
	if err := s.playUntil(ctx, s.at(14, 26)); err != nil {
		return err
	}
	return s.playUntil(ctx, s.at(15, 20))
}

func (s *story) close(ctx context.Context) error {
	fmt.Fprintln(s.out, "\n4. The corrected close. The feed's figures began again at the reboot; the day's files join both parts.")
	if err := s.market.RunUntil(ctx, s.at(15, 30)); err != nil {
		return err
	}
	return showCorrections(s.out, s.market.Dir, s.date, s.vendor.busiest)
}
