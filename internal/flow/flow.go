// Package flow makes up orders that look like a market's. The flow is a
// function of its Config alone: it never sees what becomes of its orders, but
// keeps a sketch of each book from which it can tell. docs/flow.md describes it.
package flow

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// Participants is how many firms send the orders. Their accounts and participant numbers run from 0.
const Participants = 16

// ParticipantName names participant i.
func ParticipantName(i int) string { return fmt.Sprintf("flow%02d", i+1) }

// The bounds of a Config.
const (
	MaxPerSecond     = 1e9
	MaxRestingOrders = 20_000_000
)

const defaultRestingPerIssue = 100

// Config says what flow to make.
type Config struct {
	Market    *rules.Market
	Issues    []rules.Issue
	Date      spec.Date
	Seed      uint64
	PerSecond float64   // commands in a second of market time, on average
	Start     spec.Time // nothing comes earlier; zero is the beginning of the day
	FirstID   uint64    // of the first order; zero is 1
	// RestingOrders is about where the books level off, all together. Zero is 100 for each issue.
	RestingOrders int
	// References are the prices at which issues stand now. One that has none stands at its base price.
	References map[spec.IssueCode]spec.Price
	// NightPrices are the base prices of a night session, as the matcher is given them.
	NightPrices map[spec.IssueCode]spec.Price
}

// clock is the time since midnight in fractions of a microsecond, so that no rate is rounded.
type clock uint64

const clockBits = 20

func clockAt(sinceMidnight time.Duration) clock {
	return clock((sinceMidnight+time.Microsecond-1)/time.Microsecond) << clockBits
}

// Generator gives the commands of one day.
type Generator struct {
	random   rand.PCG
	schedule rules.Schedule
	midnight spec.Time
	now      clock
	maxGap   uint64
	phase    spec.Phase
	phaseEnd clock
	trading  bool // continuously

	continuous bool    // the market has no auctions
	night      *Config // for the night session, until the day's is over

	sketches []sketch
	picker   picker
	resting  []restingOrder // those that the flow may cancel or amend; its capacity is the target
	nextID   uint64

	issues     [batch]uint32 // of the next new orders
	issuesLeft int
	turn       int    // among resting
	warmed     uint32 // keeps the compiler from dropping reads that only fill the cache

	// Orders for an auction are never cancelled, so there is only room for so many.
	auctionRoom, closeRoom int
	// answer is the second of a pair of orders, if its Action is set.
	answer order.Command
}

// New checks config and makes a Generator.
func New(config Config) (*Generator, error) {
	switch {
	case config.Market == nil || len(config.Issues) == 0:
		return nil, errors.New("the generated flow needs a market and at least one issue")
	case !(config.PerSecond > 0 && config.PerSecond <= MaxPerSecond):
		return nil, fmt.Errorf("a flow of %v orders a second is not possible: give more than 0 and at most %.0f", config.PerSecond, MaxPerSecond)
	case config.RestingOrders < 0 || config.RestingOrders > MaxRestingOrders:
		return nil, fmt.Errorf("a flow with %d resting orders is not possible: give at most %d", config.RestingOrders, MaxRestingOrders)
	}
	if config.RestingOrders == 0 {
		config.RestingOrders = min(defaultRestingPerIssue*len(config.Issues), MaxRestingOrders)
	}
	const day = 24 * time.Hour
	g := &Generator{
		random:   *rand.NewPCG(config.Seed, 0),
		schedule: config.Market.Schedule,
		midnight: config.Date.At(0),
		maxGap:   uint64(min(2e6*(1<<clockBits)/config.PerSecond, float64(clockAt(2*day)))),
		resting:  make([]restingOrder, 0, config.RestingOrders),
		nextID:   max(config.FirstID, 1),
	}
	start := min(max(config.Start, g.midnight), g.midnight.Add(2*day)).Sub(g.midnight)
	if pts := config.Market.Continuous; pts != nil {
		atNight := pts.Night && start >= g.schedule.MorningClose
		if pts.Night && !atNight {
			g.night = new(config)
			if err := checkIssues(adopted(config, true)); err != nil {
				return nil, err
			}
		}
		g.continuous, config = true, adopted(config, atNight)
	}
	var err error
	if g.sketches, g.picker, err = newSketches(config); err != nil {
		return nil, err
	}
	g.now = clockAt(start)
	g.enter(g.schedule.PhaseAt(start))
	if !g.accepting() {
		g.now = g.phaseEnd
	}
	return g, nil
}

// Next sets *c to the next command. It returns io.EOF after the close.
func (g *Generator) Next(c *order.Command) error {
	if g.phase == spec.AfternoonEnded {
		return io.EOF
	}
	g.now += clock(g.below(g.maxGap))
	if g.answer.Action != 0 {
		// A pair must not straddle an auction.
		*c, g.answer.Action = g.answer, 0
		c.Time = g.timeAt(min(g.now, g.phaseEnd-1))
		return nil
	}
	if g.now >= g.phaseEnd && !g.nextPhase() {
		return io.EOF
	}
	g.choose(c)
	c.Time = g.timeAt(g.now)
	return nil
}

func (g *Generator) timeAt(now clock) spec.Time {
	return g.midnight.Add(time.Duration(now>>clockBits) * time.Microsecond)
}

// nextPhase catches up with the clock, skipping the time in which orders are
// not accepted. It reports whether the day goes on.
func (g *Generator) nextPhase() bool {
	for g.now >= g.phaseEnd && g.phase != spec.AfternoonEnded {
		start := g.phaseEnd
		next, _ := g.schedule.Next(g.phase)
		if g.enter(next); !g.accepting() {
			g.now += g.phaseEnd - start
		}
	}
	return g.phase != spec.AfternoonEnded
}

func (g *Generator) accepting() bool {
	return g.phase != 0 && g.phase != spec.MorningEnded && g.phase != spec.AfternoonEnded
}

func (g *Generator) enter(phase spec.Phase) {
	_, end := g.schedule.Next(phase)
	g.phase, g.phaseEnd = phase, clockAt(end)
	g.trading = phase == spec.MorningTrading || phase == spec.AfternoonTrading
	g.auctionRoom, g.closeRoom = 2+cap(g.resting)/8, 2+cap(g.resting)/50
	for i := range g.sketches {
		g.sketches[i].opened = false
	}
	if phase == spec.MorningEnded && g.night != nil {
		g.beginNight()
	}
}
