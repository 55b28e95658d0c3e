package rebuild

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/ouch"
)

const (
	maxOrders    = 1 << 23 // resting in one ITCH group
	maxTickBands = 1 << 10 // in all of its tables; Japannext's have 16 each at most
)

// ITCH holds the books of one MoldUDP64 session of an ITCH group: a new session
// takes a new ITCH. It belongs to one goroutine.
type ITCH struct {
	date           spec.Date
	timed          bool // a T has come
	seconds, nanos uint32

	events   []itch.Message // the latest system event of each kind, oldest first
	stage    byte           // the latest of them that bears on trading
	bands    []itch.Message
	listings []*listing // in the order of their first mention
	byCode   map[spec.IssueCode]*listing

	orders    map[uint64]resting
	maxOrders int

	message itch.Message
	tx      book.Transaction
	swept   []*listing // changed by the latest system event
	handed  int        // how many of them have been returned
}

type listing struct {
	book      book.Book
	index     uint32
	name      ouch.Book
	group     [4]byte
	directory itch.Message // of type zero until R comes
	reference itch.Message // likewise, until an A with no order number
	trading   byte         // H's state, or zero
	short     bool
}

// NewITCH returns a group with no books, whose T messages count from the start of date.
func NewITCH(date spec.Date) *ITCH {
	return &ITCH{date: date, byCode: map[spec.IssueCode]*listing{}, orders: map[uint64]resting{}, maxOrders: maxOrders}
}

// Apply takes the session's next message, or the next of a GLIMPSE snapshot.
// When that changes a book it returns the transaction, valid until the next
// call, and the book after it. Otherwise both are nil, as for a message of an
// unknown type. A system event may change every book: Next returns the others.
//
// An order's or a match's ID is the last ten digits of its number. ITCH has no
// update numbers, so they are zero. A book that is suspended has the flag
// spec.OrdersRefused. J-Market's day is the morning, and any other session the afternoon.
//
// An error means that the message does not follow from those before it, and that
// some book is not the exchange's. Later messages may still be applied.
func (r *ITCH) Apply(message []byte) (*book.Transaction, *book.Book, error) {
	r.swept, r.handed = r.swept[:0], 0
	m := &r.message
	if err := m.Decode(message); errors.Is(err, itch.ErrUnknownType) {
		return nil, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	if m.Type != itch.TypeEndOfSnapshot {
		r.nanos = m.Nanos
	}
	var changed *listing
	var err error
	switch m.Type {
	case itch.TypeSeconds:
		r.timed, r.seconds = true, m.Seconds
	case itch.TypeSystemEvent:
		r.systemEvent(m)
		tx, first := r.Next()
		return tx, first, nil
	case itch.TypeTickSize:
		err = r.tickSize(m)
	case itch.TypeDirectory, itch.TypeTradingState, itch.TypeShortState:
		changed, err = r.describe(m)
	case itch.TypeAdded, itch.TypeAddedAttributed:
		changed, err = r.add(m)
	case itch.TypeExecuted, itch.TypeDeleted, itch.TypeReplaced:
		changed, err = r.change(m)
	}
	if changed == nil || err != nil {
		return nil, nil, err
	}
	return &r.tx, &changed.book, nil
}

// Next returns another of the transactions that the latest message made, and
// its book, or nil when there are no more. They are applied whether or not it is called.
//
//	tx, b, err := r.Apply(message)
//	for ; tx != nil; tx, b = r.Next() {
func (r *ITCH) Next() (*book.Transaction, *book.Book) {
	if r.handed == len(r.swept) {
		return nil, nil
	}
	l := r.swept[r.handed]
	r.handed++
	r.begin(l)
	r.tx.HasStatus, r.tx.Status = true, l.book.Status()
	return &r.tx, &l.book
}

// Time returns the time of the latest message. Before the first T it has no seconds.
func (r *ITCH) Time() spec.Time {
	return r.date.At(time.Duration(r.seconds)*time.Second + time.Duration(r.nanos))
}

func (r *ITCH) begin(l *listing) {
	r.tx = book.Transaction{Issue: l.book.Issue(), Time: r.Time(), Events: r.tx.Events[:0]}
}

func (r *ITCH) systemEvent(m *itch.Message) {
	switch m.State {
	case itch.MessagesStart, itch.MessagesEnd:
	case itch.OrdersAccepted, itch.SessionStarts, itch.SessionEnds, itch.OrdersRefused:
		r.stage = m.State
	default:
		return
	}
	r.events = append(slices.DeleteFunc(r.events, func(e itch.Message) bool { return e.State == m.State }), *m)
	for _, l := range r.listings {
		if r.restate(l) {
			r.swept = append(r.swept, l)
		}
	}
}

func (r *ITCH) tickSize(m *itch.Message) error {
	switch at := slices.IndexFunc(r.bands, func(b itch.Message) bool { return b.Table == m.Table && b.Price == m.Price }); {
	case at >= 0:
		r.bands[at] = *m
	case len(r.bands) == maxTickBands:
		return fmt.Errorf("tick table %d has one band more than the %d that a group may hold", m.Table, maxTickBands)
	default:
		r.bands = append(r.bands, *m)
	}
	return nil
}

// listing finds the book that a message names, or adds it. One whose R was
// missed, as in a capture that begins in the day, is taken to be trading.
func (r *ITCH) listing(m *itch.Message) (*listing, error) {
	code := m.Book.Issue()
	if l := r.byCode[code]; l != nil {
		return l, nil
	}
	if len(r.listings) == maxIssues {
		return nil, fmt.Errorf("issue %s is one more than the %d that a group may hold", code, maxIssues)
	}
	l := &listing{book: *book.New(code), index: uint32(len(r.listings)), name: m.Book, group: m.Group}
	if m.Type != itch.TypeDirectory {
		l.trading = itch.Trading
	}
	r.byCode[code], r.listings = l, append(r.listings, l)
	return l, nil
}

// describe applies R, H or Y, and returns the listing if its status changed.
func (r *ITCH) describe(m *itch.Message) (*listing, error) {
	if m.Type == itch.TypeTradingState && m.State != itch.Trading && m.State != itch.Suspended ||
		m.Type == itch.TypeShortState && m.State != itch.ShortFree && m.State != itch.ShortRestricted {
		return nil, fmt.Errorf("issue %s: %q is not a state of message %c", m.Book.Issue(), m.State, m.Type)
	}
	l, err := r.listing(m)
	if err != nil {
		return nil, err
	}
	switch m.Type {
	case itch.TypeDirectory:
		l.directory, l.name, l.group = *m, m.Book, m.Group
	case itch.TypeTradingState:
		l.trading = m.State
	default:
		l.short = m.State == itch.ShortRestricted
	}
	if !r.restate(l) {
		return nil, nil
	}
	return l, nil
}

// restate brings a book's status up to date, and reports whether it changed.
func (r *ITCH) restate(l *listing) bool {
	status := r.status(l)
	if status == l.book.Status() {
		return false
	}
	r.begin(l)
	r.tx.HasStatus, r.tx.Status = true, status
	_ = l.book.Apply(&r.tx) // only events can fail
	return true
}

func (r *ITCH) status(l *listing) spec.Status {
	phases := [...]spec.Phase{spec.AfternoonAcceptance, spec.AfternoonTrading, spec.AfternoonEnded}
	if l.group == feed.ITCHName(feed.JDayGroup) {
		phases = [...]spec.Phase{spec.MorningAcceptance, spec.MorningTrading, spec.MorningEnded}
	}
	status := spec.Status{ShortRestricted: l.short}
	switch r.stage {
	case itch.OrdersAccepted:
		status.Phase = phases[0]
	case itch.SessionStarts:
		status.Phase = phases[1]
	case itch.SessionEnds, itch.OrdersRefused:
		status.Phase = phases[2]
	}
	// A book with no H is suspended, but until orders are accepted its H may be yet to come.
	if l.trading == itch.Suspended || l.trading == 0 && r.stage != 0 {
		status.Flag = spec.OrdersRefused
	} else if r.stage == itch.SessionStarts {
		status.Method = spec.Zaraba
	}
	return status
}

// Book returns an issue's book, or nil if the group has said nothing of it.
func (r *ITCH) Book(code spec.IssueCode) *book.Book {
	if l := r.byCode[code]; l != nil {
		return &l.book
	}
	return nil
}

// Books returns the group's books, sorted by code.
func (r *ITCH) Books() []*book.Book {
	books := make([]*book.Book, len(r.listings))
	for i, l := range r.sorted() {
		books[i] = &l.book
	}
	return books
}

func (r *ITCH) sorted() []*listing {
	return slices.SortedFunc(slices.Values(r.listings), func(a, b *listing) int { return a.book.Issue().Compare(b.book.Issue()) })
}
