// Package simulate runs the exchange with no sockets, on a virtual clock.
package simulate

import (
	"context"
	"errors"
	"io"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/noticefile"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/primary"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// A batch is whatever happens in one microsecond, up to this many commands. The
// rule is fixed, so a simulation repeats exactly.
const maxBatchCommands = 1024

// Options describe a simulation.
type Options struct {
	Day      exchange.Day
	Script   exchange.ScriptConfig
	Until    spec.Time // included
	Dir      string    // a data folder; what it holds of the day is replaced
	Plan     feed.Plan
	Layout   parts.Layout
	Primary  primary.Source // of a PTS
	Capture  io.Writer      // gets both lines as a pcap
	Notices  io.Writer
	Progress func(now spec.Time) // called now and then, if set
	Log      zerolog.Logger
}

// Result counts what a simulation did.
type Result struct {
	Commands uint64
	Rejected uint64
	Fills    uint64 // one for each side
	Packets  uint64 // on each line
	Resting  int
	Issues   int
	Follows  spec.Date // the day in the folder whose close gave the base prices, if any
}

type simulation struct {
	Options
	engine  *exchange.Engine
	script  *exchange.Script
	capture *capture.Writer
	notices *noticefile.Writer
	result  Result
	failure error // of writing a notice
}

// Run simulates the day up to options.Until, or until ctx ends.
func Run(ctx context.Context, options Options) (result Result, err error) {
	s := &simulation{Options: options, capture: capture.NewWriter(options.Capture), notices: noticefile.NewWriter(options.Notices, records.CSV)}
	day := exchange.Options{
		Store: recovery.Options{Dir: options.Dir, Durability: recovery.Write, Afresh: true}, Day: options.Day, Plan: options.Plan, Layout: options.Layout, OnNotice: s.notice,
		Primary:   exchange.Follower{Source: options.Primary, Report: s.reportPrimary},
		OnOutcome: s.outcome,
	}
	if s.result.Follows, err = exchange.Inherit(&day); err != nil {
		return Result{}, err
	}
	if s.engine, err = exchange.Open(day); err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, s.engine.Close()) }()
	if warning := s.engine.Day().ITCHWarning(); warning != "" {
		s.Log.Warn().Msg(warning)
	}
	if s.script, err = s.engine.NewScript(options.Script); err != nil {
		return Result{}, err
	}
	err = errors.Join(s.play(ctx), s.script.Close(), s.capture.Flush(), s.notices.Flush())
	s.result.Resting, s.result.Issues = s.engine.Resting(), len(s.engine.Day().Codes())
	return s.result, err
}

func (s *simulation) play(ctx context.Context) error {
	const batchesPerLook = 4096
	var in exchange.Input
	for batches := 0; ; batches++ {
		in.Clear()
		in.Until = min(s.script.NextTime(), s.engine.NextTimer(), s.Until)
		if batches > 0 && s.engine.Pending() {
			in.Until = s.engine.Now()
		}
		if err := s.script.Take(&in, in.Until, maxBatchCommands); err != nil {
			return err
		}
		s.result.Commands += uint64(len(in.Commands))
		out, err := s.engine.Step(&in)
		if err != nil {
			return err
		}
		if _, err := s.engine.Tidy(); err != nil {
			return err
		}
		s.engine.FollowPrimary()
		if err := errors.Join(s.record(out), s.failure, s.engine.File()); err != nil {
			return err
		}
		if in.Until == s.Until && s.script.NextTime() > s.Until && !s.engine.Pending() {
			return nil
		}
		if batches%batchesPerLook == 0 {
			if s.Progress != nil {
				s.Progress(out.Time)
			}
			if ctx.Err() != nil {
				return ctx.Err()
			}
		}
	}
}

func (s *simulation) reportPrimary(warnings []string, err error) {
	for _, warning := range warnings {
		s.Log.Warn().Msg(warning)
	}
	if err != nil {
		s.Log.Error().Str("alarm", "primary").Msg(err.Error())
	}
}

func (s *simulation) notice(n *order.Notice) {
	switch n.Event {
	case order.Rejected:
		s.result.Rejected++
	case order.Executed:
		s.result.Fills++
	default:
	}
	if s.failure == nil {
		participant, id := s.script.Names(n)
		s.failure = s.notices.Write(n, participant, id)
	}
}

func (s *simulation) outcome(o *tostnet.Outcome) {
	if o.Refusal != nil {
		s.result.Rejected++
	}
	if s.failure == nil {
		s.failure = s.notices.ToSTNeT(o)
	}
}

func (s *simulation) record(out *exchange.Output) error {
	for _, cause := range out.Refused {
		s.Log.Warn().Msg(cause)
	}
	for i := range out.LargeOrders {
		s.Log.Warn().Str("alarm", "large_order").Msg(s.engine.DescribeLarge(&out.LargeOrders[i]))
	}
	if out.Maintain {
		for _, group := range s.engine.Day().Feeds.Groups() {
			for line := range feed.LineB + 1 {
				if err := s.capture.Write(out.Time, s.Plan.MaintenanceAddress(group, line), []byte(feed.MaintenancePayload)); err != nil {
					return err
				}
			}
		}
	}
	for i := range out.Multicast {
		run := &out.Multicast[i]
		group, _ := run.Stream.Group()
		s.result.Packets += uint64(len(run.Sizes))
		lineA, lineB := s.Plan.Address(group, feed.LineA), s.Plan.Address(group, feed.LineB)
		for packet := range run.Messages() {
			if err := errors.Join(s.capture.Write(out.Time, lineA, packet), s.capture.Write(out.Time, lineB, packet)); err != nil {
				return err
			}
		}
	}
	return nil
}
