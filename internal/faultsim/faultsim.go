// Package faultsim runs a bad day from a seed: the production exchange, recovery
// sources and subscribers, on one goroutine, against a simulated clock, network
// and disk. docs/testing.md lists the faults and what must hold through them.
package faultsim

import (
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/kehai/kehai/internal/exchange"
)

// Property is something that must hold whatever fails.
type Property string

// The properties.
const (
	Numbers  Property = "no number names two messages"
	Kept     Property = "nothing acknowledged is lost"
	Books    Property = "vendors have the exchange's books"
	EndOfDay Property = "notices, feeds and files have the same trades"
	Same     Property = "all replicas have the same bytes"
	Seamless Property = "only the operator resets a cluster's feed or opens a session"
	Runs     Property = "nothing panics, or fails without a cause"
)

// Violation is the first breach of a property in a seed's day.
type Violation struct {
	Test     string // that runs it
	Seed     uint64
	At       time.Duration // since the simulation began
	Property Property
	Detail   string
}

func (v *Violation) Error() string {
	return fmt.Sprintf("seed %d breaks %q after %v: %s\nreplay it: go test ./internal/faultsim -run %s -v -seed %[1]d",
		v.Seed, v.Property, v.At, v.Detail, v.Test)
}

// Result says what happened in a day.
type Result struct {
	Counts map[string]int // of each kind of fault, action and check
	Digest uint32         // of the log, and of every message that anyone received and when
}

// venue is what runs the exchange: one process, or a cluster.
type venue interface {
	hosts() []*host
	// gateway returns a host that takes orders, or nil. It prefers the process that a login has.
	gateway(connected *process) *host
	// source returns a host that answers a vendor's request for a group, or nil.
	source() *host
	// perform is what ctl does. It reports whether the exchange was there to be asked.
	perform(op *exchange.Operation) (asked bool)
	// strike does some harm, and mend calls off all that is still to come.
	strike()
	mend()
	// unsettled says which host has yet to catch up with the one that takes orders.
	unsettled() error
}

// world is one seed's day.
type world struct {
	clock
	dice
	test   string
	seed   uint64
	log    io.Writer
	result Result

	market
	venue   venue
	vendors []*vendor
	logins  []*login
	feeds   *feedWitness
	trades  *tradeWitness

	tostnetTrades []exchange.Operation // that have been asked for

	calm bool // an audit is under way, and nothing new fails
	over bool
}

// Run simulates a seed's day and tells its story to log, which may be nil. Any error is a *Violation.
func Run(seed uint64, log io.Writer) (Result, error) {
	return run("TestSeeds", newTSE, newSingle, seed, log)
}

// RunCluster is Run for an exchange of three replicas.
func RunCluster(seed uint64, log io.Writer) (Result, error) {
	return run("TestClusterSeeds", newTSE, newCluster, seed, log)
}

// RunPTS is Run for one of the PTS's markets.
func RunPTS(seed uint64, log io.Writer) (Result, error) {
	return run("TestPTSSeeds", newPTS, newSingle, seed, log)
}

// RunPTSCluster is RunCluster for one of the PTS's markets.
func RunPTSCluster(seed uint64, log io.Writer) (Result, error) {
	return run("TestPTSClusterSeeds", newPTS, newCluster, seed, log)
}

func run(test string, newMarket func(seed uint64) market, newVenue func(*world) venue, seed uint64, log io.Writer) (result Result, err error) {
	w := &world{test: test, seed: seed, log: log, dice: dice{rand.New(rand.NewPCG(seed, 0))}, result: Result{Counts: map[string]int{}}}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *Violation:
			err = cause
		default:
			err = &Violation{test, seed, w.now, Runs, fmt.Sprintf("%v\n%s", cause, debug.Stack())}
		}
		result = w.result
	}()
	w.market = newMarket(seed)
	for w.populate(newVenue); !w.over; {
		w.runNext()
	}
	return w.result, nil
}

func (w *world) populate(newVenue func(*world) venue) {
	w.origin = w.day.Date.At(w.day.Hours.Maintenance)
	w.feeds, w.trades, w.venue = newFeedWitness(w), newTradeWitness(w), newVenue(w)
	for _, user := range []string{"ALICE", "BOB"} {
		w.logins = append(w.logins, newLogin(w, user))
	}
	w.addVendor()
	w.addVendor()
	w.after(w.between(0, dayLength), w.addVendor)
	w.repeat(w.between(10*time.Second, time.Minute), w.venue.strike)
	w.repeat(w.between(5*time.Second, 30*time.Second), w.operate)
	if w.day.Feeds.ToSTNeT {
		w.repeat(10*time.Second, w.tradeOnToSTNeT)
	}
	w.planAudit()
}

// fail ends the day. It unwinds to Run, through any production code that has called back.
func (w *world) fail(broken Property, format string, args ...any) { // any: fmt's signature
	panic(&Violation{w.test, w.seed, w.now, broken, fmt.Sprintf(format, args...)})
}

func (w *world) must(broken Property, err error) {
	if err != nil {
		w.fail(broken, "%v", err)
	}
}

// note counts an event and logs it.
func (w *world) note(event string, details ...any) { // any: fmt's signature
	w.result.Counts[event]++
	line := fmt.Appendf(nil, "%10.4f %v %s ", w.now.Seconds(), w.marketTime(), event)
	line = fmt.Appendln(line, details...)
	if w.digest(line); w.log != nil {
		_, _ = w.log.Write(line) // the day's outcome does not depend on its story
	}
}

func (w *world) digest(received []byte) {
	w.result.Digest = crc32.Update(w.result.Digest^uint32(w.now), crc32.IEEETable, received)
}

// repeat does something at random times, at most this far apart, except during audits.
func (w *world) repeat(longestPause time.Duration, do func()) {
	w.after(w.between(0, longestPause), func() {
		if !w.calm {
			do()
		}
		w.repeat(longestPause, do)
	})
}
