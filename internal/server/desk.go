package server

import (
	"context"
	"fmt"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/desk"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/incident"
	"github.com/kehai/kehai/spec"
)

// observed is what the desk has been told. It belongs to the goroutine that owns the books.
type observed struct {
	market   incident.Market // zero until the catch-up is over
	rebooted int
}

// holdForProcedure keeps a restart from trading in the middle of a resumption procedure.
// The stop of orders is not in the journal if that had failed.
func (s *Server) holdForProcedure() {
	if held := desk.HeldDay(s.options.FS, s.options.Settings.Data); held >= s.options.Day.Date && s.options.Reboot == nil && len(s.options.Settings.Replicas) == 0 {
		s.options.Halted, s.heldDay = true, held
	}
}

func (s *Server) openDesk() (err error) {
	s.desk, err = desk.Open(desk.Options{
		Exchange: s, Settings: &s.options.Settings, FS: s.options.FS, Log: s.log,
		Alarms: desk.Alarms{Raise: s.alarms.raise, Hold: s.alarms.hold, Clear: s.alarms.clear},
	})
	return err
}

// startDesk shows the desk the market as the catch-up has left it.
func (s *Server) startDesk(crashed bool) error {
	if s.heldDay == s.engine.Day().Date {
		s.log.Warn().Msg("a resumption procedure is under way, so orders stay stopped: go on with it in the console, or use `kehai ctl resume`")
		if err := s.engine.Operate(&exchange.Operation{Action: order.OutsideHours.String()}); err != nil {
			return err
		}
		if err := s.settle(time.Now()); err != nil {
			return err
		}
	}
	s.shareClock()
	s.observe(crashed)
	s.log.Info().Str("url", s.URL()).Str("token_file", s.desk.TokenPath()).Msg("the console needs the operator's token, which `kehai ctl token` shows")
	return nil
}

var stops = map[spec.Flag]incident.State{spec.OrdersRefused: incident.Suspended, spec.Halted: incident.Halted, spec.HaltLifted: incident.Resuming}

// observe tells the desk if the market as a whole has changed.
func (s *Server) observe(crashed bool) {
	e, day := s.engine, s.engine.Day()
	now := observed{incident.Market{Date: day.Date, Phase: e.Phase(), NextDayOpens: day.NextDate.At(day.Market.Schedule.MorningOpen)}, e.Rebooted()}
	now.market.OrdersFrom, now.market.TradingFrom = e.NextOpening()
	if flag, stopped := e.AllStopped(); stopped {
		now.market.Stop = stops[flag]
	}
	if now.market.Suspensions = e.ToSTNeT().Suspensions(); day.IsPTS() {
		now.market = now.market.OnPTS()
	} else if day.Feeds.OnlyToSTNeT() {
		now.market = now.market.OnToSTNeT(day.ToSTNeTOpen(e.Now()))
	}
	if now != s.observed {
		s.desk.Observe(now.market, incident.Events{Crashed: crashed, Rebooted: now.rebooted > s.observed.rebooted}, e.Now())
		s.observed = now
	}
}

func (s *Server) observeFailure() {
	market := s.observed.market
	market.Stop = incident.Failed
	s.desk.Observe(market, incident.Events{}, s.Now())
}

// shareClock lets other goroutines see a change to the clock.
func (s *Server) shareClock() {
	if shared := s.sharedClock.Load(); shared == nil || *shared != s.clock {
		s.sharedClock.Store(new(s.clock))
	}
}

// Now implements desk.Exchange.
func (s *Server) Now() spec.Time { return s.sharedClock.Load().now(time.Now()) }

// Token returns the operator's token.
func (s *Server) Token() string { return s.desk.OperatorToken() }

// URL returns where a browser on this host finds the console.
func (s *Server) URL() string {
	scheme := "http"
	if s.options.Settings.TLS.HTTP {
		scheme = "https"
	}
	return fmt.Sprintf("%s://%s/", scheme, s.options.Settings.Network.DialAddress(config.HTTP))
}

// Preview implements desk.Exchange.
func (s *Server) Preview(ctx context.Context, op *exchange.Operation) (exchange.Preview, error) {
	if s.Failure() != nil && s.cluster == nil {
		issues := len(s.Listed().Day.Codes())
		return exchange.Preview{Issues: issues, StoppedIssues: issues, Orders: s.status.Load().RestingOrders}, s.checkStopped(op)
	}
	if err := s.checkCalendar(op); err != nil {
		return exchange.Preview{}, err
	}
	if s.isOfPastDay(op) { // whether that day has the trade is known only by reading it
		return exchange.Preview{Issues: 1}, nil
	}
	var preview exchange.Preview
	var err error
	if stopped := s.Do(ctx, func(e *exchange.Engine) {
		// An idle matcher's time lags the clock, and a reboot's times count from it.
		if wall := time.Now(); e.Now() < e.Reach(s.clock.now(wall)) {
			err = s.reachClock(wall)
		}
		if err == nil {
			preview, err = e.Preview(op)
		}
	}); stopped != nil {
		return exchange.Preview{}, stopped
	}
	return preview, err
}
