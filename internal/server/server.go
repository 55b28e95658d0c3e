// Package server runs an exchange.Engine on real sockets and a real clock.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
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
	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/console"
	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/desk"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

// Options describe a live exchange.
type Options struct {
	Settings config.Config
	Day      exchange.Day // used unless the data folder holds that date
	Script   exchange.ScriptConfig
	Start    spec.Time           // of the clock, or the last stored time if that is later
	Speed    float64             // market seconds in a real one, or MaxSpeed
	Until    spec.Time           // where the clock stops, or spec.Never
	Halted   bool                // every issue is halted before the clock runs
	Reboot   *exchange.Operation // done before the clock runs, if set
	// RealClock says that Start is the present. Any other clock skips the days on which the market is closed.
	RealClock bool
	Calendar  *calendar.Calendar // the built-in one if nil
	FS        disk.FS            // the operating system's if nil
	Tap       Tap                // none if nil
	Log       zerolog.Logger
}

// Server is a live exchange.
type Server struct {
	options   Options
	log       zerolog.Logger
	alarms    *alarms
	lines     *publisher.Lines
	outlet    *outlet
	listeners [config.ServiceCount]net.Listener
	control   net.Listener
	gateway   *orderentry.Server
	mbo       *resend.Server
	standard  *resend.Server
	itch      []*itchServices
	console   *console.Console
	inbox     *inbox
	day       atomic.Pointer[tradingDay]
	session   atomic.Pointer[session]
	status    atomic.Pointer[control.Status]
	auction   atomic.Pointer[auction] // nil unless ToSTNeT follows one
	jobs      chan func()
	cluster   *cluster // nil unless this is one of several replicas

	desk        *desk.Desk
	tls         *tls.Config // nil if no service is encrypted
	sharedClock atomic.Pointer[clock]
	heldDay     spec.Date // whose orders a resumption procedure had stopped before this start

	crashing     atomic.Bool // the stop is not to be a clean one
	disconnected atomic.Bool // the gateway refuses logins

	watch   exchange.DiskWatch
	failed  chan struct{} // closed once the journal has failed
	failure error         // set before that
	hung    bool          // a goroutine may still wait for the disk

	spun atomic.Bool // the last batch's sync gave other work a turn

	finished chan struct{}

	// These belong to the goroutine in Run.
	engine      *exchange.Engine
	script      *exchange.Script
	input       exchange.Input
	clock       clock
	pulse       *pulse
	startedAt   time.Time
	idleRounds  uint // of busy-polling
	batches     uint64
	fileRetryAt time.Time // zero unless the files are behind
	sessionOf   exchange.Session
	phase       spec.Phase
	stopped     bool
	onStop      func()
	fewNumbers  bool
	tidying     bool // a checkpoint is being gathered
	longestTidy time.Duration
	reboots     uint8
	observed    observed
}

var errStopped = errors.New("the exchange has stopped")

// Open recovers the data folder and opens every socket. It sends nothing. Call Run next.
func Open(options Options) (*Server, error) {
	if err := cmp.Or(options.Settings.CheckExposure(), options.Settings.CheckReplicas()); err != nil {
		return nil, err
	}
	options.Calendar, options.FS = cmp.Or(options.Calendar, calendar.Default()), cmp.Or(options.FS, disk.OS())
	s := &Server{
		options: options, log: options.Log, jobs: make(chan func()), finished: make(chan struct{}), failed: make(chan struct{}),
	}
	s.onStop = func() {}
	s.alarms = newAlarms(s.log, time.Now)
	s.inbox = newInbox(maxWaitingCommands, s.finished)
	s.holdForProcedure()
	for _, open := range []func() error{s.openSockets, s.openBooks, s.openDesk, s.openGateway, s.openServices} {
		if err := open(); err != nil {
			return nil, errors.Join(err, s.close())
		}
	}
	return s, nil
}

func (s *Server) openSockets() (err error) {
	network := &s.options.Settings.Network
	if s.tls, err = s.options.Settings.TLS.ForServer(); err != nil {
		return err
	}
	for service := range s.listeners {
		address := network.ListenAddress(config.Service(service))
		if s.listeners[service], err = net.Listen("tcp", address); err != nil {
			return fmt.Errorf("%w: if another exchange runs on this host, give this one a --port-offset", err)
		}
		if s.options.Settings.TLS.Covers(config.Service(service)) {
			s.listeners[service] = tls.NewListener(s.listeners[service], s.tls)
		}
		if tap := s.options.Tap; tap != nil {
			s.listeners[service] = tap.Listener(config.Service(service), s.listeners[service])
		}
	}
	if err := s.listenForITCH(); err != nil {
		return err
	}
	// A stored day may have feeds that the settings have since turned off.
	lines := publisher.LinesConfig{
		Plan: network.Plan(), Groups: exchange.Feeds{MBO: true, Standard: true, Index: true, ToSTNeT: true}.NumberedGroups(), Interfaces: network.Interfaces(),
		TTL: network.MulticastTTL(), NoOffload: !network.Offload, OnChange: s.lineChanged,
	}
	for _, services := range s.itch {
		lines.Groups = append(lines.Groups, services.group)
	}
	if s.lines, err = publisher.DialLines(lines); err != nil {
		return err
	}
	lines.Groups, lines.OnChange = []uint8{feed.ReferenceGroup}, nil // a failed line shows on the other groups
	reference, err := publisher.DialLines(lines)
	if err != nil {
		return errors.Join(err, s.lines.Close())
	}
	s.outlet = newOutlet(s.lines, newPacer(reference))
	s.outlet.tap = s.options.Tap
	return nil
}

func (s *Server) openServices() (err error) {
	settings := &s.options.Settings
	limits := settings.Limits
	s.console = console.New(&consoleView{Server: s}, settings.Data)
	recoveries := resend.Config{MaxConnections: limits.Connections, MaxPerAddress: limits.ConnectionsPerAddress, Log: s.log, OnServed: s.console.Served}
	recoveries.InRush = func() bool { return s.day.Load().archive.InRush() }
	s.mbo, s.standard = resend.NewServer((*mboView)(s), recoveries), resend.NewStandardServer((*standardView)(s), recoveries)
	for _, services := range s.itch {
		services.open((*itchView)(s), recoveries, s.options.Tap)
	}
	if s.control, err = control.Listen(settings.Data); err != nil {
		return fmt.Errorf("cannot open the operator's socket: %w", err)
	}
	return nil
}

// Run runs the exchange until ctx ends, and then stops it cleanly. It calls
// ready once all that lies before the clock's start is done and can be fetched.
func (s *Server) Run(ctx context.Context, ready func()) (err error) {
	defer func() { err = errors.Join(err, s.close()) }()
	defer close(s.finished)
	if s.cluster != nil {
		return s.cluster.run(ctx, ready)
	}
	s.announceRestart()
	s.startedAt = time.Now()
	services, ctx := errgroup.WithContext(ctx)
	services.Go(func() error {
		crashed := s.engine.Report().Crashed
		if err := s.catchUp(ctx); err != nil || ctx.Err() != nil {
			return err
		}
		if err := s.startDesk(crashed); err != nil {
			return err
		}
		s.prune()
		s.takeStatus()
		s.serve(ctx, services)
		services.Go(func() error { return s.serveHTTP(ctx, s.control, control.Handler(s, s.desk)) })
		s.announceAddresses()
		if s.options.Reboot != nil {
			s.log.Warn().Msg("the exchange has rebooted" + s.sequel(s.options.Reboot))
		} else {
			s.announceHours()
		}
		s.clock.startAt = time.Now()
		s.shareClock()
		ready()
		return s.trade(ctx)
	})
	return services.Wait()
}

// serve starts what vendors and participants reach.
func (s *Server) serve(ctx context.Context, services *errgroup.Group) {
	services.Go(func() error { return s.mbo.Serve(ctx, s.listeners[config.Recovery]) })
	services.Go(func() error { return s.standard.Serve(ctx, s.listeners[config.StandardRecovery]) })
	for _, group := range s.itch {
		group.serve(ctx, services)
	}
	services.Go(func() error { return s.serveHTTP(ctx, s.listeners[config.HTTP], s.routes()) })
	services.Go(func() error { s.desk.Run(ctx); return nil })
	services.Go(func() error { return s.gateway.Serve(ctx, s.listeners[config.Orders]) })
	services.Go(func() error { s.protect(ctx); return nil })
	services.Go(func() error { s.console.Run(ctx); return nil })
	if s.options.Day.Feeds.OnlyToSTNeT() {
		services.Go(func() error { s.followAuction(ctx); return nil })
	}
}

// Submit queues commands as the gateway does, and waits while the queue is full.
func (s *Server) Submit(ctx context.Context, commands []order.Command) error {
	if s.cluster != nil && !s.cluster.taking.Load() {
		return s.cluster.consensus.notLeader()
	}
	return s.inbox.put(ctx, s.session.Load(), commands)
}

// Lines returns the multicast lines, for their counters.
func (s *Server) Lines() *publisher.Lines { return s.lines }

func (s *Server) close() (err error) {
	for _, listener := range append(s.listeners[:], s.control) {
		if listener != nil {
			_ = listener.Close() // Serve has closed it, unless the start failed
		}
	}
	for _, services := range s.itch {
		services.close()
	}
	if s.desk != nil {
		s.desk.Close()
	}
	if s.outlet != nil {
		err = s.outlet.close()
	}
	if s.cluster != nil {
		err = errors.Join(err, s.cluster.close())
	}
	if s.script != nil {
		err = errors.Join(err, s.script.Close())
	}
	if s.engine != nil && !s.hung {
		if s.crashing.Load() {
			s.engine.Stop()
		}
		err = errors.Join(err, s.engine.Close())
	}
	return err
}
