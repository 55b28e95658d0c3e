package server

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/console"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica"
	"github.com/kehai/kehai/internal/replica/raftlog"
)

// cluster is what a Server does in place of its own loop when it is one of several replicas.
type cluster struct {
	*Server
	consensus consensus

	hasDay atomic.Bool // the services have something to show
	taking atomic.Bool // the gateway takes logins
	ready  atomic.Bool

	// These belong to the goroutine that owns the books.
	books   *replica.Books
	seen    *replica.View
	lead    *replica.Lead // nil unless this replica leads
	joined  bool          // it has seen the cluster run, so the cluster's day counts and not that of its settings
	taken   []inFlight
	refused error // of the last operation applied
	broken  error
	onReady func()
}

// inFlight is a batch that has been proposed.
type inFlight struct {
	count uint64 // the inbox's, with this batch
	console.Taken
}

// openBooks opens the day of a process that runs alone, or what a replica has of its cluster's.
func (s *Server) openBooks() (err error) {
	settings := &s.options.Settings
	if len(settings.Replicas) == 0 {
		if joined, err := raftlog.Joined(s.options.FS, settings.Data); err != nil {
			return err
		} else if joined {
			return &exchange.RefusedError{Cause: settings.Data + " is a replica's folder, and alone it would use the cluster's numbers again: " +
				"give --replicas, or see `kehai replicas detach`"}
		}
		return s.openFirstDay()
	}
	if s.options.Halted || s.options.Reboot != nil {
		return &exchange.RefusedError{Cause: "a replica joins the market as it stands: leave out --halted and --reboot, and use `kehai ctl` at the leader"}
	}
	c := &cluster{Server: s, consensus: consensus{server: s}}
	s.cluster, settings.Durability = c, config.Replicated
	if c.consensus.log, err = raftlog.Open(s.options.FS, settings.Data, newID()); err != nil {
		return err
	}
	if c.books, err = replica.OpenBooks(c.consensus.log, s.engineOptions(s.options.Day)); err != nil {
		return err
	}
	end := s.options.Day.End()
	if e := c.books.Engine(); e != nil {
		if err := s.checkPart(e.Day()); err != nil {
			return err
		}
		end = max(end, e.Day().End())
		for _, warning := range e.Report().Warnings {
			s.log.Warn().Msg(warning)
		}
		if err := e.FinishCorrections(); err != nil {
			s.alarms.raise(alarmFiles, "the files of an earlier day may lack a correction: "+err.Error())
		}
	}
	if s.clock = newClock(&s.options, end); s.options.RealClock {
		s.clock.startAt = time.Now()
	}
	return c.consensus.open(c.books)
}

// run is Server.Run. A replica that fails ends, and leaves the work to the others.
func (c *cluster) run(ctx context.Context, ready func()) error {
	c.startedAt = time.Now()
	c.shareClock()
	services, ctx := errgroup.WithContext(ctx)
	for service, listener := range c.listeners {
		c.listeners[service] = turnAwayUntil(&c.ready, listener)
	}
	for _, group := range c.itch {
		for i, listener := range group.listeners {
			group.listeners[i] = turnAwayUntil(&c.ready, listener)
		}
	}
	c.onReady = sync.OnceFunc(func() {
		c.broken = c.startDesk(false)
		c.prune()
		c.takeStatus()
		c.ready.Store(true)
		c.serve(ctx, services)
		c.announceAddresses()
		ready()
	})
	c.consensus.start()
	c.log.Info().Strs("replicas", c.options.Settings.Replicas).Msg("this replica is ready once it is in step with a leader")
	services.Go(func() error { return c.serveHTTP(ctx, c.control, c.controlHandler()) })
	services.Go(func() error {
		defer c.taking.Store(false)
		defer c.consensus.leave()
		ended := make(chan error, 1)
		go func() { ended <- c.loop(ctx) }()
		err := c.watchDisk(ended)
		if err != nil {
			c.failure = fmt.Errorf("this replica has left the cluster: %w", err)
			close(c.failed)
		}
		return c.failure
	})
	return services.Wait()
}

// loop owns the books until ctx ends.
func (c *cluster) loop(ctx context.Context) error {
	timer := time.NewTimer(longestSleep)
	defer timer.Stop()
	c.broken = c.followDay()
	for ctx.Err() == nil && c.broken == nil {
		worked, wall := c.applyNext(), time.Now()
		if c.broken == nil && c.lead != nil {
			proposed, err := c.proposeNext(wall)
			worked, c.broken = worked || proposed, err
		}
		if c.broken != nil {
			break
		}
		if c.shareClock(); c.engine != nil {
			if c.seen.Current {
				c.onReady()
			}
			if !c.fileRetryAt.IsZero() {
				c.file(wall)
			}
			worked = c.tidy() || worked
		}
		if worked || c.options.Settings.BusyPoll {
			select {
			case job := <-c.jobs:
				job()
			default:
			}
			runtime.Gosched() // what this batch has woken, such as the log's writer, must not wait for the next
			continue
		}
		var orders chan struct{}
		if timer.Reset(fileRetryAfter); c.mayStep() {
			orders = c.inbox.filled
			if wait := c.idleFor(wall); wait > 0 || c.lead.Settled() { // otherwise it waits for a batch in flight
				timer.Reset(wait)
			}
		}
		select {
		case <-c.consensus.changed:
		case <-orders:
		case <-timer.C:
		case job := <-c.jobs:
			job()
		case <-ctx.Done():
		}
	}
	if c.broken == nil && c.lead != nil && !c.crashing.Load() {
		if _, err := c.handOver(""); err != nil {
			c.log.Warn().Err(err).Msg("stopping without a successor")
		}
	}
	return c.broken
}

// applyNext follows the latest view, and applies an entry if one is committed.
func (c *cluster) applyNext() (worked bool) {
	before := c.seen
	if c.seen = c.consensus.view.Load(); c.seen.Failure != nil {
		c.broken = c.seen.Failure
		return false
	}
	if leader := c.seen.Leader; leader != "" && (before == nil || leader != before.Leader) {
		c.log.Info().Str("leader", leader).Msg("a replica leads")
	}
	c.joined = c.joined || c.seen.Current
	if lead, unsent := c.books.Lead(c.seen); lead != c.lead {
		c.stepDown()
		c.lead = lead
		for _, runs := range unsent {
			c.outlet.send(&exchange.Output{Multicast: runs}, nil, console.Taken{})
		}
		c.outlet.drain()
	}
	applied, err := c.books.Next(c.seen.Committed)
	if applied != nil {
		c.consensus.with(func(n *replica.Node) { n.Applied(applied) })
		if applied.Output != nil {
			err = c.publish(time.Now(), applied)
		}
	}
	c.broken = err
	return applied != nil
}

// publish is Server.commit for a batch that the cluster has stored.
func (c *cluster) publish(wall time.Time, applied *replica.Applied) error {
	if applied.Unfiled != nil {
		c.alarms.raise(alarmFiles, "the files of the day before cannot be made: run `kehai eod`: "+applied.Unfiled.Error())
	}
	if err := c.followDay(); err != nil {
		return err
	}
	out := applied.Output
	c.batches++
	c.day.Load().show(c.engine)
	if c.refused = applied.Refused; c.lead != nil {
		if out.Maintain {
			c.outlet.maintain(c.engine.Day().Feeds.Groups())
		}
		c.outlet.send(out, c.session.Load(), c.taken[0].Taken)
		c.inbox.answered.Store(c.taken[0].count)
		c.taken = c.taken[1:]
	} else if !c.options.RealClock && c.engine.Now() >= c.clock.start {
		c.clock.start, c.clock.startAt = c.engine.Now(), wall
	}
	c.followSession(c.engine.Session())
	c.followUp(wall, out)
	return nil
}

// followDay has the services show the day that the books have got to.
func (c *cluster) followDay() error {
	if c.engine == c.books.Engine() {
		return nil
	}
	c.engine = c.books.Engine()
	// A login that no leader has declared yet has no account, and so no notices.
	logins, err := c.declareLogins(c.engine.Accounts(), func(exchange.Source, string, string) (exchange.Account, error) {
		return exchange.Account{Number: math.MaxUint16}, nil
	})
	if err != nil {
		return err
	}
	c.pulse = newPulse(c.engine.Day().Feeds.NumberedGroups())
	c.show(logins)
	c.takeStatus()
	c.hasDay.Store(true)
	c.log.Info().Stringer("date", c.engine.Day().Date).Int("issues", len(c.engine.Day().Issues)).Msg("this replica holds a business day")
	if c.ready.Load() {
		c.prune()
	}
	return c.closeScript()
}

// show gives the services the Engine's day, with a session of their own that holds all that is stored.
func (c *cluster) show(logins []exchange.Account) {
	d := c.newTradingDay()
	d.logins = logins
	c.day.Store(d)
	c.sessionOf = exchange.Session{}
	c.followSession(c.engine.Session())
}

// await applies entries until a condition holds, and reports whether it did in time.
func (c *cluster) await(patience time.Duration, done func() bool) bool {
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	for c.broken == nil && !done() {
		if c.applyNext() || c.broken != nil || done() {
			continue
		}
		select {
		case <-c.consensus.changed:
		case <-timeout.C:
			return false
		}
	}
	return c.broken == nil
}

// close leaves the Engine to the Server.
func (c *cluster) close() error {
	err := c.consensus.close()
	if c.hung = c.hung || c.consensus.hung.Load(); c.books != nil && !c.hung {
		c.engine = c.books.Engine()
	}
	return err
}
