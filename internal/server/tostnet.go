package server

import (
	"context"
	"sync"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/tostnet"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const (
	// The auction market's prices are stored this often, and before each of the operator's requests.
	storePricesEvery = 250 * time.Millisecond
	// It may be out of sight for this long without an alarm, as in a start or a reset of its feed.
	auctionPatience = 3 * time.Second
)

// auction is what one subscription has learned of the auction market that ToSTNeT follows.
type auction struct {
	day   spec.Date // ToSTNeT's own
	hours tostnet.Hours

	mu       sync.Mutex
	follower *tostnet.Follower
	theirDay spec.Date
	rolled   bool // the auction market has gone on to another day
	doubts   map[uint8]subscriber.Trust
}

func (a *auction) locked(do func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	do()
}

func (a *auction) handler() subscriber.Handler {
	return subscriber.Handler{
		Board: func(_ uint8, b *standard.Board, _ standard.Changes) { a.locked(func() { a.follower.See(b) }) },
		BoardsReplaced: func(_ uint8, boards []*standard.Board) {
			a.locked(func() {
				for _, b := range boards {
					a.follower.See(b)
				}
			})
		},
		Reference: func(r *spec.Reference) {
			if r.Date == a.day {
				a.locked(func() { a.follower.List(r) })
			}
		},
		Day: func(date spec.Date) {
			a.locked(func() { a.rolled, a.theirDay = a.rolled || a.theirDay != 0 && a.theirDay != date, date })
		},
		Trust: func(trust subscriber.Trust) {
			a.locked(func() {
				if a.doubts[trust.Group] = trust; trust.Trusted() {
					delete(a.doubts, trust.Group)
				}
			})
		},
	}
}

// prices returns none unless they are of ToSTNeT's day.
func (a *auction) prices() (all []tostnet.Prices) {
	a.locked(func() {
		if a.theirDay == a.day && !a.rolled {
			all = a.follower.Prices()
		}
	})
	return all
}

// trouble says why the prices may be behind, or nothing.
func (a *auction) trouble() (why string, rolled bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, trust := range a.doubts {
		why = max(why, trust.String())
	}
	switch {
	case a.theirDay != 0 && a.theirDay != a.day:
		why = "its business day is " + a.theirDay.String()
	case a.theirDay == 0 && why == "":
		why = "it has not answered"
	}
	return why, a.rolled
}

// followAuction keeps a ToSTNeT that runs by itself told of the auction market's prices, until ctx ends.
// Every replica follows, and the leader's prices are stored.
func (s *Server) followAuction(ctx context.Context) {
	for ticker := time.Tick(storePricesEvery); ctx.Err() == nil; {
		if err := s.followOneDay(ctx, ticker); err != nil && ctx.Err() == nil {
			s.alarms.hold(alarmAuction, "cannot follow the auction market, so ToSTNeT trades on the last known prices: "+err.Error())
		}
		select {
		case <-ticker:
		case <-ctx.Done():
		}
	}
}

// followOneDay returns when either market goes on to another day.
func (s *Server) followOneDay(ctx context.Context, ticker <-chan time.Time) error {
	a := &auction{doubts: map[uint8]subscriber.Trust{}}
	for _, group := range append(feed.StandardGroups(), feed.ReferenceGroup) {
		a.doubts[group] = subscriber.Trust{Group: group}
	}
	if err := s.Do(ctx, func(e *exchange.Engine) {
		if e != nil && e.Day().Feeds.OnlyToSTNeT() {
			a.day, a.hours = e.Day().Date, e.Day().ToSTNeTRules().Hours
			a.follower = tostnet.NewFollower(e.ToSTNeT().Prices(), len(e.Day().Issues)+s.options.Settings.Limits.Issues)
		}
	}); err != nil || a.follower == nil {
		return err
	}
	network := s.options.Settings.AuctionNetwork()
	sub, err := subscriber.Join(subscriber.Config{
		Plan: network.Plan(), Interfaces: network.Interfaces(), Server: network.Server, BufferBytes: network.ReceiveBufferBytes,
	}, a.handler())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	ended := make(chan error, 1)
	var running sync.WaitGroup
	running.Go(func() { ended <- sub.Run(ctx) })
	s.auction.Store(a)
	defer func() {
		s.auction.Store(nil)
		cancel()
		running.Wait()
		_ = sub.Close() // it was only read
	}()
	return s.watchAuction(ctx, a, ticker, ended)
}

func (s *Server) watchAuction(ctx context.Context, a *auction, ticker <-chan time.Time, ended <-chan error) error {
	for inSightAt, announced := time.Now(), false; ; {
		select {
		case err := <-ended:
			return err
		case <-ticker:
		}
		why, rolled := a.trouble()
		if err := s.storePrices(ctx); err != nil || rolled || s.day.Load().date != a.day {
			return err
		}
		if why == "" {
			s.alarms.clear(alarmAuction, "ToSTNeT has the auction market's prices again")
			if inSightAt = time.Now(); !announced {
				announced = true
				s.log.Info().Stringer("date", a.day).Msg("ToSTNeT follows the auction market")
			}
		} else if time.Since(inSightAt) > auctionPatience && a.hours.Holds(s.Now()) {
			s.alarms.hold(alarmAuction, "the auction market is out of sight, so ToSTNeT trades on the last known prices: "+why)
		}
	}
}

// storePrices journals what is new of the auction market, if that runs elsewhere.
func (s *Server) storePrices(ctx context.Context) error {
	a := s.auction.Load()
	if a == nil {
		return nil
	}
	return s.Do(ctx, func(e *exchange.Engine) {
		if e == nil || e.Day().Date != a.day || s.cluster != nil && !s.cluster.taking.Load() {
			return
		}
		if op := e.FollowPrices(a.prices()); op != nil {
			_ = s.carryOut(time.Now(), op) // the news is still news next time, and the loop sees to a failed journal
		}
	})
}
