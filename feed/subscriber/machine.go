package subscriber

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
)

// Limits says how long to wait and how much to hold. A zero field takes its default.
type Limits struct {
	// GapWait is how long a gap waits for the other line before TCP is asked. Default 10 ms.
	GapWait time.Duration
	// ReplyTimeout is how long the recovery server may be silent within a request. Default 5 s.
	ReplyTimeout time.Duration
	// StaleAfter is how long a group may be silent. Default 70 s, as health checks come at least once a minute.
	StaleAfter time.Duration
	// SilentAfter is how long one line may be silent while the other delivers. Default 2 s.
	SilentAfter time.Duration
	// MaxGap is the most packets that are fetched rather than skipped by a snapshot. Default 1,000,000.
	MaxGap int
	// MaxHeldBytes bounds each group's packets that wait behind a gap. Default 16 MiB.
	MaxHeldBytes int
}

func (l Limits) withDefaults() (Limits, error) {
	if min(l.GapWait, l.ReplyTimeout, l.StaleAfter, l.SilentAfter) < 0 || min(l.MaxGap, l.MaxHeldBytes) < 0 {
		return l, fmt.Errorf("a subscriber's limits cannot be negative; use 0 for the default: %+v", l)
	}
	return Limits{
		GapWait:      cmp.Or(l.GapWait, 10*time.Millisecond),
		ReplyTimeout: cmp.Or(l.ReplyTimeout, 5*time.Second),
		StaleAfter:   cmp.Or(l.StaleAfter, 70*time.Second),
		SilentAfter:  cmp.Or(l.SilentAfter, 2*time.Second),
		MaxGap:       cmp.Or(l.MaxGap, 1_000_000),
		MaxHeldBytes: cmp.Or(l.MaxHeldBytes, 16<<20),
	}, nil
}

// Request asks the recovery server for a group's snapshot, or else for a Range
// of its packets. It supersedes the group's earlier requests, which may be cancelled.
type Request struct {
	ID       uint64
	Group    uint8
	Snapshot bool
	Range
}

// Result is how a Request ended.
type Result struct {
	// Err is nil if the reply came to its end, even with fewer packets than were
	// asked for. It wraps ErrNoSuchPackets or ErrCutShort where they apply.
	Err error
	// Epoch and Next name the first packet after a snapshot.
	Epoch uint32
	Next  uint64
}

// The failures that a Machine tells apart. It takes any other for an outage, and waits it out.
var (
	// ErrNoSuchPackets is the server's rejection of a request's numbers: MBO's result code S.
	ErrNoSuchPackets = errors.New("the server has no such packets")
	// ErrCutShort is a reply that began and did not come to its end.
	ErrCutShort = errors.New("the reply was cut short")
)

// never is later than any time given to a Machine.
const never = time.Duration(math.MaxInt64)

// Machine is the subscriber without sockets, goroutines or clock: for
// simulations, and for programs that do their own I/O. Give it what has
// arrived through Datagram, Reply and Done, then call Tick and send the
// requests that it returns. The Handler is called from within these methods,
// and must not call them.
//
// Every now is the time since the Machine was made, and never goes back. No
// method keeps the bytes that it is given. A Machine belongs to one goroutine.
type Machine struct {
	streams  []*stream
	byGroup  [256]*stream
	requests []Request
}

// NewMachine returns a Machine for the given MBO groups, or for all of Tokyo's if there are none.
func NewMachine(groups []uint8, limits Limits, handler Handler) (*Machine, error) {
	limits, err := limits.withDefaults()
	if err != nil {
		return nil, err
	}
	if len(groups) == 0 {
		groups = feed.MBOGroups()
	}
	m := &Machine{}
	for _, group := range slices.Compact(slices.Sorted(slices.Values(groups))) {
		s := &stream{limits: limits, handler: &handler, recovery: recovery{verifyAt: never}}
		s.stats.Group = group
		s.format = newMBOFormat(&s.stats, &handler)
		m.streams, m.byGroup[group] = append(m.streams, s), s
	}
	return m, nil
}

// Datagram takes whatever arrived at a group's address on a line. Groups that
// the Machine was not made for are ignored.
func (m *Machine) Datagram(now time.Duration, group uint8, line feed.Line, datagram []byte) {
	if s := m.byGroup[group]; s != nil && line <= feed.LineB {
		s.datagram(now, line, datagram)
	}
}

// Reply takes the next packet of the reply to a request. It reports whether the rest is still wanted.
func (m *Machine) Reply(now time.Duration, request Request, packet []byte) (wanted bool) {
	s := m.byGroup[request.Group]
	if s == nil || !s.awaits(request) {
		return false
	}
	s.reply(now, packet)
	return s.awaits(request)
}

// Done ends a request. One that is never ended fails after ReplyTimeout.
func (m *Machine) Done(now time.Duration, request Request, result Result) {
	if s := m.byGroup[request.Group]; s != nil && s.awaits(request) {
		s.finish(now, result)
	}
}

// Tick acts on what has arrived and on the time. It returns the requests to
// send, valid until the next call, and when to call again if nothing arrives.
func (m *Machine) Tick(now time.Duration) (requests []Request, again time.Duration) {
	m.requests, again = m.requests[:0], never
	for _, s := range m.streams {
		if s.plan(now) {
			m.requests = append(m.requests, s.call.Request)
		}
		s.report(now)
		again = min(again, s.watchLines(now), s.nextTimer(now))
	}
	return m.requests, again
}

// CatchUp begins to fetch everything that has been published so far, whether
// or not the lines have shown that it exists. CaughtUp tells how it went.
func (m *Machine) CatchUp() {
	for _, s := range m.streams {
		s.beginCatchUp()
	}
}

// CaughtUp reports whether the latest CatchUp is over. If it is and err is nil,
// every book is the exchange's as of that call or later. Otherwise err names
// the groups whose recovery kept failing.
func (m *Machine) CaughtUp() (over bool, err error) {
	var failed []uint8
	for _, s := range m.streams {
		switch {
		case s.catchUp == caughtUp && s.whole():
		case s.failures < catchUpAttempts:
			return false, nil
		default:
			failed, err = append(failed, s.stats.Group), cmp.Or(err, s.failure)
		}
	}
	if failed != nil {
		err = fmt.Errorf("groups %v could not catch up: %w", failed, err)
	}
	return true, err
}

// Books returns the books of every group, sorted by code. They are the Machine's own, and change with it.
func (m *Machine) Books() []*book.Book {
	var books []*book.Book
	for _, s := range m.streams {
		books = append(books, s.format.books().Books()...)
	}
	slices.SortStableFunc(books, func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
	return books
}

// Book returns the Machine's own book of an issue and whether it is trusted, or nil if no group has it.
func (m *Machine) Book(code spec.IssueCode) (b *book.Book, trusted bool) {
	for _, s := range m.streams {
		if b := s.format.books().Book(code); b != nil {
			return b, s.stats.Trusted()
		}
	}
	return nil, false
}

// AppendStats appends the state and counters of each group, in the order of their numbers.
func (m *Machine) AppendStats(dst []GroupStats, now time.Duration) []GroupStats {
	for _, s := range m.streams {
		dst = append(dst, s.stats)
		stats := &dst[len(dst)-1]
		stats.Epoch, stats.Next, stats.Held = s.next.epoch, s.next.sequence, s.held.len()
		for line := range s.lines {
			stats.Lines[line].Silence = now - s.lines[line].heardAt
		}
	}
	return dst
}
