// Package server runs an exchange.Engine on real sockets and a real clock.
package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
	"github.com/kehai/kehai/tcp/resend"
)

// Options describe a live exchange.
type Options struct {
	Settings config.Config
	Day      exchange.Day // used unless the data folder holds that date
	Script   exchange.ScriptConfig
	Start    spec.Time // of the clock, or the last stored time if that is later
	Speed    float64   // market seconds in a real one, or MaxSpeed
	Until    spec.Time // where the clock stops, or spec.Never
	Log      zerolog.Logger
}

// Server is a live exchange.
type Server struct {
	options   Options
	log       zerolog.Logger
	lines     *publisher.Lines
	outlet    *outlet
	listeners [2]net.Listener // by config.Service
	gateway   *gateway.Server
	resend    *resend.Server
	logins    []order.Account
	inbox     *inbox
	session   atomic.Pointer[session]
	jobs      chan func()

	stoppedSignal chan struct{}
	finished      chan struct{}

	// These belong to the goroutine in Run.
	engine          *exchange.Engine
	script          *exchange.Script
	input           exchange.Input
	clock           clock
	pulse           *pulse
	startedAt       time.Time
	sessionOf       exchange.Session
	phase           spec.Phase
	stopped         bool
	warnedOfNumbers bool
}

var errStopped = errors.New("the exchange has stopped")

// Open recovers the data folder and opens every socket. It sends nothing. Call Run next.
func Open(options Options) (*Server, error) {
	if err := options.Settings.CheckExposure(); err != nil {
		return nil, err
	}
	s := &Server{
		options: options, log: options.Log, pulse: newPulse(feed.MBOGroups()),
		jobs: make(chan func()), stoppedSignal: make(chan struct{}), finished: make(chan struct{}),
	}
	s.inbox = newInbox(maxWaitingCommands, s.finished)
	for _, open := range []func() error{s.openSockets, s.openDay, s.openServices} {
		if err := open(); err != nil {
			return nil, errors.Join(err, s.close())
		}
	}
	return s, nil
}

func (s *Server) openSockets() (err error) {
	network := &s.options.Settings.Network
	for service := range s.listeners {
		address := network.ListenAddress(config.Service(service))
		if s.listeners[service], err = net.Listen("tcp", address); err != nil {
			return fmt.Errorf("%w: if another exchange runs on this host, give this one a --port-offset", err)
		}
	}
	s.lines, err = publisher.DialLines(publisher.LinesConfig{
		Plan: network.Plan(), Groups: feed.MBOGroups(), Interfaces: network.Interfaces(),
		TTL: network.MulticastTTL(), NoOffload: !network.Offload, OnChange: s.lineChanged,
	})
	if err == nil {
		s.outlet = newOutlet(s.lines)
	}
	return err
}

func (s *Server) openDay() (err error) {
	settings := &s.options.Settings
	s.engine, err = exchange.Open(exchange.Options{
		Store: recovery.Options{Dir: settings.Data, Durability: recovery.Durability(settings.Durability)}, Day: s.options.Day,
	})
	if err != nil {
		return err
	}
	s.clock = clock{start: max(min(s.options.Start, s.options.Until), s.engine.Now()), speed: s.options.Speed, until: s.options.Until}
	if s.clock.speed == MaxSpeed {
		s.clock.until = min(s.clock.until, s.engine.Day().End())
	}
	script := s.options.Script
	script.FlowStart = s.clock.start
	s.script, err = s.engine.NewScript(script)
	return err
}

func (s *Server) openServices() (err error) {
	settings := &s.options.Settings
	limits := settings.Limits
	orders := gateway.Config{MaxConnections: limits.Connections, MaxPerAddress: limits.ConnectionsPerAddress, Logger: s.log}
	for _, login := range settings.Accounts {
		account, err := s.engine.Account(exchange.Login, login.User, login.Participant)
		if err != nil {
			return err
		}
		s.logins = append(s.logins, account.Number)
		orders.Accounts = append(orders.Accounts, gateway.Account{
			User: login.User, Password: login.Password, Account: account.Number, Participant: account.Participant,
			OrdersPerSecond: limits.OrdersPerSecond,
		})
	}
	s.resend = resend.NewServer(publisher.NewMBORecovery(s.engine.Archive(), feed.MBOGroups()),
		resend.Config{MaxConnections: limits.Connections, MaxPerAddress: limits.ConnectionsPerAddress, Log: s.log})
	s.gateway, err = gateway.NewServer((*gatewayView)(s), orders)
	return err
}

// followSession has the gateway serve the Core's session, and ends the one before.
func (s *Server) followSession() {
	current, old := s.engine.Session(), s.session.Load()
	if old != nil && current == s.sessionOf {
		return
	}
	next := &session{
		name: current.Name(s.engine.Day().Date), first: current.First, archive: s.engine.Archive(),
		logins: map[order.Account]*login{}, ended: make(chan struct{}),
	}
	for _, account := range s.logins {
		next.add(account, current.Stream(account))
	}
	s.sessionOf = current
	s.session.Store(next)
	if old != nil {
		close(old.ended)
	}
}

// Run runs the exchange until ctx ends, and then stops it cleanly. It calls
// ready once all that lies before the clock's start is done and can be fetched.
func (s *Server) Run(ctx context.Context, ready func()) (err error) {
	defer func() { err = errors.Join(err, s.close()) }()
	defer close(s.finished)
	s.announceRestart()
	s.startedAt = time.Now()
	services, ctx := errgroup.WithContext(ctx)
	services.Go(func() error {
		if err := s.catchUp(ctx); err != nil || ctx.Err() != nil {
			return err
		}
		services.Go(func() error { return s.resend.Serve(ctx, s.listeners[config.Recovery]) })
		services.Go(func() error { return s.gateway.Serve(ctx, s.listeners[config.Orders]) })
		s.announceAddresses()
		s.announceHours()
		s.clock.startAt = time.Now()
		ready()
		return s.loop(ctx)
	})
	return services.Wait()
}

// Submit queues commands as the gateway does, and waits while the queue is full.
func (s *Server) Submit(ctx context.Context, commands []order.Command) error {
	return s.inbox.put(ctx, commands)
}

// ClockStopped is closed once the clock has reached Until and all before it has been sent.
func (s *Server) ClockStopped() <-chan struct{} { return s.stoppedSignal }

// Lines returns the multicast lines, for their counters.
func (s *Server) Lines() *publisher.Lines { return s.lines }

func (s *Server) close() (err error) {
	for _, listener := range s.listeners {
		if listener != nil {
			_ = listener.Close() // Serve has closed it, unless the start failed
		}
	}
	if s.script != nil {
		err = s.script.Close()
	}
	if s.engine != nil {
		err = errors.Join(err, s.engine.Close())
	}
	if s.lines != nil {
		s.outlet.close()
		err = errors.Join(err, s.lines.Close())
	}
	return err
}
