// Package match is the matching engine: commands go in, and transactions for
// the feed and notices for participants come out. It has no goroutines and
// reads no clock, so the same commands always give the same output.
// docs/rules.md describes its behaviour, and docs/pts.md that of a continuous market.
package match

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
)

// Sink receives the matcher's output. The arguments are used again after the
// call, and a Sink must not call the Matcher. A transaction follows the notices
// that belong to it.
type Sink interface {
	// Transaction gets one change to the issue at this index of Config.Issues.
	Transaction(issue int, tx *book.Transaction)
	Notice(n *order.Notice)
}

// Config describes one trading day. The Matcher keeps Market, which must not change afterwards.
type Config struct {
	Market *rules.Market
	Date   spec.Date
	Issues []rules.Issue
	// MaxRestingOrders bounds the orders on all books together. Zero means 20 million.
	MaxRestingOrders int
}

const defaultMaxResting = 20_000_000

// Matcher holds every issue's book for one day. One goroutine owns it.
type Matcher struct {
	market     *rules.Market
	continuous *rules.Continuous // the market's
	date       spec.Date
	sink       Sink
	maxResting int

	issues []issue
	listed []rules.Issue // Config.Issues, as Relist has left them
	codes  codeTable

	now       spec.Time
	schedule  rules.Schedule
	phase     spec.Phase
	nextPhase spec.Time
	timers    timers
	nextTimer spec.Time // the earlier of nextPhase and the first of timers

	orders  slab[entry]
	pages   slab[page]
	ids     idIndex
	resting int

	// Only a continuous market has these.
	night      bool
	nightBegun bool         // unlike the phase, a reboot does not take it back
	nightBases []spec.Price // by issue; zero if the day's stands
	owners     ownerIndex

	checkpoint checkpoint
	prefetcher prefetcher

	tx      book.Transaction
	notice  order.Notice
	picked  []pick
	ranking ration // for pinRanking
}

// New returns a matcher at the midnight that begins cfg.Date, with empty books.
func New(cfg Config, sink Sink) (*Matcher, error) {
	if cfg.Market == nil || sink == nil {
		return nil, errors.New("a matcher needs market rules and a sink")
	}
	if err := cfg.Market.Check(); err != nil {
		return nil, err
	}
	if _, err := spec.ParseDate(cfg.Date.String()); err != nil || cfg.Date.At(0).Date() != cfg.Date {
		return nil, errors.New("a matcher needs a trading date from 1971 to 2105")
	}
	if cfg.MaxRestingOrders < 0 || cfg.MaxRestingOrders > math.MaxInt32 {
		return nil, fmt.Errorf("the limit on resting orders is %d: it must be from 1 to %d", cfg.MaxRestingOrders, math.MaxInt32)
	}
	m := &Matcher{
		market:     cfg.Market,
		continuous: cfg.Market.Continuous,
		date:       cfg.Date,
		sink:       sink,
		maxResting: cmp.Or(cfg.MaxRestingOrders, defaultMaxResting),
		issues:     make([]issue, len(cfg.Issues)),
		listed:     make([]rules.Issue, len(cfg.Issues)),
		codes:      newCodeTable(len(cfg.Issues)),
		timers:     make(timers, len(cfg.Issues)),
		now:        cfg.Date.At(0),
		schedule:   cfg.Market.Schedule,
	}
	m.ids.init(0)
	if m.continuous != nil {
		m.nightBases, m.owners.newest = make([]spec.Price, len(cfg.Issues)), make([]uint32, math.MaxUint16+1)
	}
	for i, listed := range cfg.Issues {
		listed = m.market.Adopt(listed)
		m.listed[i] = listed
		if m.issueOf(&listed.Code) != nil {
			return nil, fmt.Errorf("issue %s is listed twice", listed.Code)
		}
		is := &m.issues[i]
		if err := m.list(is, i, listed); err != nil {
			return nil, err
		}
		*m.codes.cell(&listed.Code), m.timers[i] = codeCell{listed.Code, uint32(i + 1)}, is
	}
	m.checkpoint.fingerprint = m.fingerprint()
	m.setPhase(0)
	return m, nil
}

// Apply first runs everything that is due up to and including cmd.Time, then
// the command. A command from the past runs at the matcher's present time.
// A command that makes no sense, an operator's included, gets a Rejected notice.
func (m *Matcher) Apply(cmd *order.Command) {
	m.Advance(cmd.Time)
	if m.continuous != nil && m.applyContinuous(cmd) {
		return
	}
	switch cmd.Action {
	case order.New:
		m.enter(cmd)
	case order.Amend, order.Cancel:
		m.change(cmd)
	case order.Tick:
	default:
		if isOperators(cmd.Action) {
			m.operate(cmd)
		} else {
			m.reject(cmd, cmp.Or(cmd.Refusal, order.BadField))
		}
	}
}

// Now returns the latest time that the matcher has been given.
func (m *Matcher) Now() spec.Time { return m.now }

// Phase returns the part of the day, or zero before it begins.
func (m *Matcher) Phase() spec.Phase { return m.phase }

// Resting returns the number of orders on all books.
func (m *Matcher) Resting() int { return m.resting }

// Status returns the latest status of the issue at this index of Config.Issues.
// It has the flag of a halt also before the day's first status is published.
func (m *Matcher) Status(issue int) spec.Status {
	status := m.issues[issue].shown
	status.Flag = cmp.Or(status.Flag, haltFlags[m.issues[issue].halt])
	return status
}

// Snapshot fills tx with what a vendor should hold for the issue at this index
// of Config.Issues: its status, if it has one yet, and an Added event for each
// order. Sells come before buys; each side has market orders first, then the best
// price first, and each price is in the order of the feed's queue. tx.Time is
// when the status last changed.
func (m *Matcher) Snapshot(issue int, tx *book.Transaction) {
	is := &m.issues[issue]
	*tx = book.Transaction{
		Issue: is.code, Time: is.shownAt, HasStatus: is.shown.Phase != 0, Status: is.shown, Events: tx.Events[:0],
	}
	for _, p := range m.inBookOrder(is, anyOrder) {
		is.appendEvent(tx, book.Added, m.orders.at(p.slot))
	}
}

// With a step of ten million, the IDs outlast all 255 of MBO's reboot counts.
const (
	skipStep    = 10_000_000
	skipAtLeast = 5_000_000
)

// SkipIDs moves every issue's order and match IDs on to the next multiple of
// ten million that is more than five million ahead, so that none from the lost
// tail of a journal is used again. IDs never wrap: an issue that has run out of
// them rejects orders with order.NumbersUsedUp.
func (m *Matcher) SkipIDs() {
	skip := func(last uint32, highest uint64) uint32 {
		return uint32(min((uint64(last)+skipAtLeast)/skipStep*skipStep+skipStep, highest))
	}
	for i := range m.issues {
		is := &m.issues[i]
		m.preserveIssue(is)
		is.lastOrderID = skip(is.lastOrderID, math.MaxUint32)
		is.lastMatchID = skip(is.lastMatchID, math.MaxUint32-uint64(is.resting))
	}
}
