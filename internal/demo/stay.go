package demo

import (
	"context"
	"fmt"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/server"
	"github.com/kehai/kehai/spec"
)

// Orders a second.
const headStartPerSecond, livePerSecond = 60, 200

// stay trades the next day at real speed, with a vendor on lossy lines, until ctx ends.
func (s *story) stay(ctx context.Context) error {
	if err := s.tradeNextDay(ctx); ctx.Err() == nil {
		return err
	}
	return nil
}

func (s *story) tradeNextDay(ctx context.Context) (err error) {
	s.vendor.Close()
	s.date = s.market.Listed().Day.NextDate
	live := s.at(9, 30) // a head start, so that the price charts have something to show
	if err := s.market.Reopen(ctx, func(o *server.Options) {
		o.Day.Date, o.Script.FlowPerSecond, o.Settings.KeepDays = s.date, headStartPerSecond, 2
		o.Start, o.Until, o.Speed = s.at(8, 55), live, server.MaxSpeed
	}); err != nil {
		return err
	}
	if err := s.market.RunUntil(ctx, live); err != nil {
		return err
	}
	// Starting again keeps that rush out of the charts of rate and latency.
	if err := s.market.Reopen(ctx, func(o *server.Options) { o.Script.FlowPerSecond, o.Start, o.Speed = livePerSecond, live, 1 }); err != nil {
		return err
	}
	if s.vendor, err = joinVendor(ctx, s.market.Plan); err != nil {
		return err
	}
	defer s.vendor.Close()
	url, login := s.market.URL(), config.Default().Accounts[0]
	fmt.Fprintf(s.out, "\nThe next day is trading now, at real speed. Ctrl-C ends it.\n\n"+
		"  The console, signed in:  %s#token=%s\n"+
		"  The public status page:  %sstatus\n"+
		"  A participant's poll:    %spoll (user %s, password %s)\n", url, s.market.Token(), url, url, login.User, login.Password)
	return s.market.RunUntil(ctx, spec.Never)
}
