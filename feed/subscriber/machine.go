package subscriber

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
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
//
// For feed.ReferenceGroup a snapshot is the reference data of Date, and any other request is for the status.
//
// In an ITCH group the Range is of the messages of Session. A request with neither
// a Session nor Snapshot asks only for the name of the server's current session.
type Request struct {
	ID       uint64
	Group    uint8
	Date     spec.Date // the business day that is meant, or zero for the server's. MBO's server cannot be told
	Session  mold.Session
	Snapshot bool
	Range

	isGap bool // the lines have shown that the Range was sent
}

// Result is how a Request ended.
type Result struct {
	// Err is nil if the reply came to its end, even with fewer packets than were
	// asked for. It wraps ErrNoSuchPackets or ErrCutShort where they apply.
	Err error
	// Epoch and Next name the first packet after a snapshot. A reply of Standard
	// messages ends where the numbers roll forward, and Next is then the first of the new run.
	Epoch uint32
	Next  uint64
	// Date is the server's business day if it said so, also in refusing another.
	Date spec.Date
	// Session stands for Epoch and Date in an ITCH group. It is that of a snapshot, or else the
	// server's current one. It may be left out if the server gave the messages that it has of the Range.
	Session mold.Session
	// MayLag says that the reply is of replicas, which for a moment may all lack what their leader has multicast.
	MayLag bool

	Reference *spec.Reference // if that was asked for
	Edition   uint32          // of the status, or of Reference if it is known
	NextDate  spec.Date       // of the status
}

// The failures that a Machine tells apart. It takes any other for an outage, and waits it out.
var (
	// ErrNoSuchPackets is the server's rejection of a request's numbers: MBO's result code S, or
	// SoupBinTCP's for a session. Numbers that an ITCH session has not reached only make a reply short.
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
	streams   []*stream
	byGroup   [256]*stream
	reference *referenceWatch // nil unless it is wanted
	requests  []Request
	packets   []mbo.Packet // of the batch in hand
}

// NewMachine returns a Machine for the given groups, as Config.Groups describes them.
func NewMachine(groups []uint8, limits Limits, handler Handler) (*Machine, error) {
	limits, err := limits.withDefaults()
	if err != nil {
		return nil, err
	}
	m, today := &Machine{}, &calendar{handler: &handler}
	for _, group := range handler.groups(groups) {
		if group == feed.ReferenceGroup {
			m.reference = newReferenceWatch(limits, &handler, today)
			continue
		}
		s := &stream{
			limits: limits, handler: &handler, untouched: true,
			recovery: recovery{verifyAt: never}, days: days{calendar: today, doubtAt: never},
		}
		switch s.stats.Group = group; {
		case feed.IsITCHGroup(group):
			s.itch = &itchFormat{stats: &s.stats, handler: &handler, names: sessionNames{current: &s.next}}
			s.format, s.held.usualBytes = s.itch, usualITCHBytes
		case feed.IsBoardlessGroup(group):
			s.format, s.held.usualBytes = &boardlessFormat{stats: &s.stats, handler: &handler}, standard.BoardBytes
		case group < feed.FirstMBOGroup:
			s.format, s.held.usualBytes = newStandardFormat(&s.stats, &handler, limits), standard.BoardBytes
		default:
			s.format, s.held.usualBytes = newMBOFormat(&s.stats, &handler), usualMBOBytes
		}
		m.streams, m.byGroup[group] = append(m.streams, s), s
	}
	return m, nil
}

// groups returns the groups to take, in order.
func (h *Handler) groups(given []uint8) []uint8 {
	groups := slices.Clone(given)
	if len(given) == 0 && h.Board != nil {
		groups = feed.StandardGroups()
	}
	if len(given) == 0 && (h.Board == nil || h.Transaction != nil) {
		groups = append(groups, feed.MBOGroups()...)
	}
	if h.Reference != nil {
		groups = append(groups, feed.ReferenceGroup)
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}

// Datagram takes whatever arrived at a group's address on a line. Groups that
// the Machine was not made for are ignored.
func (m *Machine) Datagram(now time.Duration, group uint8, line feed.Line, datagram []byte) {
	switch s := m.byGroup[group]; {
	case line > feed.LineB:
	case s != nil && s.itch != nil:
		s.moldDatagram(now, line, datagram)
	case s != nil:
		s.datagram(now, line, datagram)
	case group == feed.ReferenceGroup && m.reference != nil:
		m.reference.datagram(now, line, datagram)
	}
}

// Reply takes the next packet of the reply to a request. It reports whether the rest is still wanted.
// In an ITCH group that is a MoldUDP64 packet of any number of messages, also for what came by
// SoupBinTCP. The sequence numbers of a snapshot's packets mean nothing, but must not be zero.
func (m *Machine) Reply(now time.Duration, request Request, packet []byte) (wanted bool) {
	s := m.byGroup[request.Group]
	if s == nil || !s.awaits(request) {
		return false
	}
	if s.itch != nil {
		s.moldReply(now, packet)
	} else {
		s.reply(now, packet)
	}
	return s.awaits(request)
}

// Done ends a request. One that is never ended fails after ReplyTimeout.
func (m *Machine) Done(now time.Duration, request Request, result Result) {
	if s := m.byGroup[request.Group]; s != nil && s.awaits(request) {
		s.finish(now, result)
	} else if r := m.reference; r != nil && r.asking && r.request == request {
		r.finish(now, result)
	}
}

// Tick acts on what has arrived and on the time. It returns the requests to
// send, valid until the next call, and when to call again if nothing arrives.
func (m *Machine) Tick(now time.Duration) (requests []Request, again time.Duration) {
	m.requests, again = m.requests[:0], never
	if r := m.reference; r != nil {
		if r.plan(now) {
			m.requests = append(m.requests, r.request)
		}
		again = r.nextTimer()
	}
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
	if m.reference != nil {
		m.reference.beginCatchUp()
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
	if r := m.reference; r != nil && r.catchingUp {
		if r.failures < catchUpAttempts {
			return false, nil
		}
		if !r.stats.Trusted() { // what the lines brought whole will do
			failed, err = append(failed, feed.ReferenceGroup), cmp.Or(err, r.failure)
		}
	}
	if failed != nil {
		err = fmt.Errorf("groups %v could not catch up: %w", failed, err)
	}
	return true, err
}

// Books returns the books of every MBO and ITCH group, sorted by code. They are the Machine's own,
// and change with it. J-Market's are the day's until the night's group has any.
func (m *Machine) Books() []*book.Book {
	var books []*book.Book
	for _, f := range formats[bookFormat](m) {
		books = append(books, f.books()...)
	}
	slices.SortStableFunc(books, func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
	return books
}

// Book returns the Machine's own book of an issue and whether it is trusted, or nil if no group has it.
func (m *Machine) Book(code spec.IssueCode) (b *book.Book, trusted bool) {
	for s, f := range formats[bookFormat](m) {
		if b := f.book(code); b != nil {
			return b, s.stats.Trusted()
		}
	}
	return nil, false
}

// Boards returns copies of the boards of every Standard group, sorted by code.
func (m *Machine) Boards() []standard.Board {
	var own []*standard.Board
	for _, f := range formats[*standardFormat](m) {
		own = append(own, f.live.Boards()...)
	}
	slices.SortStableFunc(own, func(a, b *standard.Board) int { return a.Issue.Compare(b.Issue) })
	boards := make([]standard.Board, len(own))
	for i, b := range own {
		boards[i] = *b
	}
	return boards
}

// Board returns a copy of an issue's board and whether it is trusted, or nil if no group has it.
func (m *Machine) Board(code spec.IssueCode) (b *standard.Board, trusted bool) {
	for s, f := range formats[*standardFormat](m) {
		if b := f.live.Board(code); b != nil {
			return new(*b), s.stats.Trusted()
		}
	}
	return nil, false
}

// formats steps through the groups of one feed. It leaves out those that are
// still in a past day, whose issues may be in another group by now.
func formats[F format](m *Machine) iter.Seq2[*stream, F] {
	return func(yield func(*stream, F) bool) {
		for _, s := range m.streams {
			if f, ok := s.format.(F); ok && !s.outdated() && !m.givesWayToNight(s) && !yield(s, f) {
				return
			}
		}
	}
}

// givesWayToNight reports whether a stream is J-Market's day, whose issues the night's has taken over.
func (m *Machine) givesWayToNight(s *stream) bool {
	night := m.byGroup[feed.JNightGroup]
	return s.stats.Group == feed.JDayGroup && night != nil && !night.outdated() && night.itch.hasBooks()
}

// leave forgets a group.
func (m *Machine) leave(group uint8) {
	m.streams = slices.DeleteFunc(m.streams, func(s *stream) bool { return s.stats.Group == group })
	m.byGroup[group] = nil
}

// AppendStats appends the state and counters of each group, in the order of their
// numbers, and last those of the reference data.
func (m *Machine) AppendStats(dst []GroupStats, now time.Duration) []GroupStats {
	for _, s := range m.streams {
		dst = append(dst, s.stats)
		stats := &dst[len(dst)-1]
		stats.Date, stats.Epoch, stats.Next, stats.Held = s.day, s.next.epoch, s.next.sequence, s.held.len()
		for line := range s.lines {
			stats.Lines[line].Silence = now - s.lines[line].heardAt
		}
		if s.oneLine {
			stats.Lines[feed.LineB] = LineStats{}
		}
	}
	if m.reference != nil {
		dst = append(dst, m.reference.statsAt(now))
	}
	return dst
}
