package server

import (
	"errors"
	"fmt"
	"time"

	"github.com/kehai/kehai/internal/console"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica"
	"github.com/kehai/kehai/spec"
)

const (
	// A leader without a majority steps down well within this, so only a stuck disk takes longer.
	settlePatience   = 10 * time.Second
	handOverPatience = 2 * time.Second
)

var errDeposed = errors.New("this replica has ceased to lead, or no majority answers")

// stepDown drops all that was not agreed. Clients send again what has no answer, and
// must: an order that reached a later leader past a dropped one would have that one taken as resent.
func (c *cluster) stepDown() {
	if c.lead == nil {
		return
	}
	c.taking.Store(false)
	c.gateway.Disconnect()
	c.outlet.drain()
	c.inbox.follow(nil)
	c.inbox.done()
	c.taken = nil
	if err := c.closeScript(); err != nil {
		c.log.Warn().Err(err).Msg("cannot close the order file")
	}
	c.log.Info().Msg("this replica no longer leads")
}

func (c *cluster) closeScript() (err error) {
	if c.script != nil {
		err, c.script = c.script.Close(), nil
	}
	return err
}

func (c *cluster) settled() bool { return c.lead == nil || c.lead.Settled() }

// mayStep reports whether a batch of orders and time may be proposed now.
func (c *cluster) mayStep() bool {
	return c.lead != nil && c.script != nil && c.lead.HasRoom(c.seen) && !c.lead.Pending()
}

// proposeNext does one piece of a leader's work. All but orders and time waits until nothing is in flight.
func (c *cluster) proposeNext(wall time.Time) (worked bool, err error) {
	target, settled := c.clock.now(wall), c.lead.Settled()
	if c.mayStep() && (c.rollAt() > target || c.nextDue() != c.rollAt()) {
		if c.nextDue() > c.clock.start && (settled || !c.clock.startAt.IsZero()) {
			c.takeOrders(wall)
		}
		if worked, err = c.step(wall, target, false); !worked && settled && target >= c.clock.until && c.taking.Load() {
			c.clockStopped(target)
		}
		return worked, err
	}
	switch {
	case !settled || !c.seen.KeepingUp:
		return false, nil
	case c.engine == nil || !c.joined && c.options.Day.Date > c.engine.Day().Date:
		return true, c.proposeFirstDay()
	case c.lead.Pending():
		return true, c.proposeNotes()
	case c.script == nil:
		return true, c.takeOver(wall)
	default:
		c.outlet.drain()
		day, err := c.nextDay()
		if err != nil {
			return false, err
		}
		return true, c.proposeDay(&day)
	}
}

// proposeFirstDay begins the day of this replica's settings, in a cluster that is new or has been stopped since an earlier one.
func (c *cluster) proposeFirstDay() error {
	day := c.options.Day
	if day.SetDate(day.Date, c.options.Calendar); c.engine != nil {
		if _, err := c.engine.HandDown(&day); err != nil {
			return err
		}
	}
	return c.proposeDay(&day)
}

func (c *cluster) proposeDay(day *exchange.Day) error {
	return c.propose(c.lead.BeginDay(day, func(p *exchange.Proposer) error {
		_, err := c.declareLogins(nil, p.Account)
		return err
	}))
}

// takeOver builds a leader's clock, flow and logins from the applied state, at the start of a tenure or a day.
func (c *cluster) takeOver(wall time.Time) error {
	logins, err := c.declareLogins(c.lead.Accounts(), c.lead.Account)
	if err != nil || c.lead.Pending() {
		return err
	}
	if !c.taking.Load() {
		c.gateway.Disconnect() // a login may have slipped in as the last tenure ended
		c.show(logins)
		c.lead.LogOffAll()
	}
	if !c.clock.startAt.IsZero() && c.clock.speed != MaxSpeed && !c.taking.Load() {
		c.clock.start, c.clock.startAt = c.clock.now(wall), wall // the flow does not make up for the time without a leader
	}
	if now := c.engine.Now(); c.clock.startAt.IsZero() {
		c.clock.skipTo(time.Time{}, now)
	} else if !c.options.RealClock || now > c.engine.Day().Date.At(0) {
		c.clock.skipTo(wall, now)
	}
	if c.script, err = c.lead.NewScript(c.scriptConfig()); err != nil {
		return err
	}
	c.joined = true
	_, err = c.step(wall, c.clock.now(wall), true)
	return err
}

// takeOrders opens the gateway, once all that lies before the clock's start is done.
func (c *cluster) takeOrders(wall time.Time) {
	if c.taking.Swap(true) {
		return
	}
	if c.clock.startAt.IsZero() {
		c.announceHours()
		c.clock.startAt = wall
	}
	c.consensus.with((*replica.Node).Serve)
	c.log.Info().Stringer("clock", c.engine.Now()).Msg("this replica leads, and takes orders")
	c.onReady()
}

// step is Server.step for a proposal. A timer waits until nothing is in flight, as that may have dealt with it.
func (c *cluster) step(wall time.Time, target spec.Time, always bool) (proposed bool, err error) {
	in, horizon := &c.input, c.engine.Reach(target)
	if err := c.gather(wall, horizon, c.lead.Now()); err != nil {
		return false, err
	}
	if !always && len(in.Commands) == 0 && len(in.HealthChecks) == 0 && (c.engine.NextTimer() > horizon || !c.lead.Settled()) {
		return false, nil
	}
	taken := console.Taken{At: wall, Orders: len(in.Commands)}
	if err := c.propose(c.lead.Batch(in, int(c.outlet.pending.Load()))); err != nil {
		return true, err
	}
	c.taken[len(c.taken)-1].Taken = taken
	return true, nil
}

func (c *cluster) proposeNotes() error {
	c.input.Clear()
	return c.propose(c.lead.Batch(&c.input, int(c.outlet.pending.Load())))
}

func (c *cluster) propose(data []byte, err error) error {
	if err == nil {
		c.taken = append(c.taken, inFlight{count: c.inbox.taken.Load()})
		c.consensus.with(func(n *replica.Node) { n.Propose(c.lead.Tenure, data) })
	}
	return err
}

// settle returns once all that was proposed has been applied, with whatever that left the Engine to do.
func (c *cluster) settle() error {
	for lead := c.lead; ; {
		inTime := c.await(settlePatience, func() bool { return c.lead != lead || lead.Settled() })
		switch {
		case c.broken != nil:
			return c.broken
		case !inTime || c.lead != lead:
			return errDeposed
		case lead.Proposer == nil || !lead.Pending():
			return nil
		}
		c.broken = c.proposeNotes()
	}
}

// reachClock is Server.reachClock. A follower's matcher stays where the leader has brought it.
func (c *cluster) reachClock(wall time.Time) error {
	if c.lead == nil {
		return nil
	}
	if err := c.settle(); err != nil || c.script == nil {
		return err
	}
	_, c.broken = c.step(wall, c.clock.now(wall), true)
	return c.settle()
}

// carryOut returns once an operation has been agreed and applied, at the clock's time.
func (c *cluster) carryOut(wall time.Time, op *exchange.Operation) error {
	if c.lead == nil || !c.taking.Load() {
		return c.consensus.notLeader()
	}
	if err := c.reachClock(wall); err != nil {
		return fmt.Errorf("%v was not done: %w", op, err)
	}
	if err := c.lead.Operate(op); err != nil {
		return err
	}
	if err := c.settle(); err != nil {
		return fmt.Errorf("%v is in doubt, so look at the new leader's status: %w", op, err)
	}
	return c.refused
}

// handOver has another voter lead, after all that this one has proposed is published.
func (c *cluster) handOver(host string) (leader string, err error) {
	lead := c.lead
	if lead == nil {
		return "", c.consensus.notLeader()
	}
	c.await(handOverPatience, c.settled) // otherwise the successor publishes it
	c.outlet.drain()
	own := c.seen.Leader
	if c.consensus.with(func(n *replica.Node) { err = n.HandOver(host) }); err != nil {
		return "", err
	}
	moved := func() bool { return c.seen.Leader != "" && c.seen.Leader != own }
	if c.await(handOverPatience, func() bool { return moved() || c.lead != nil && c.lead != lead }); !moved() {
		return "", errors.New("no other replica took over in time: see `kehai ctl status`")
	}
	return c.seen.Leader, nil
}
