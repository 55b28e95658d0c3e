// Package rebuild turns a group's packets back into transactions and books. It
// takes them in sequence order, each once: arbitration and recovery are the
// subscriber's job.
package rebuild

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

const (
	maxIssues     = 1 << 16 // in one group; Tokyo has about 250
	maxHeldEvents = 1 << 22 // in all of a group's unfinished transactions
	recentBits    = 10
)

// MBO holds the books of one MBO group. It belongs to one goroutine.
type MBO struct {
	issues     map[spec.IssueCode]*issue
	recent     [1 << recentBits]*issue // by a hash of the code, as the map is slow
	whole      *draft                  // the transaction last returned
	spare      *draft                  // kept so that splitting allocates nothing
	heldEvents int
	maxHeld    int
	resetting  bool // between R(1) and R(2)
	live       bool // a numbered packet has come, and reboots is its count
	reboots    uint8

	prefetcher book.Prefetcher
	prefetched uint32 // keeps the compiler from dropping Prefetch's reads
}

type issue struct {
	code    spec.IssueCode
	seconds mbo.Seconds
	held    *draft // the parts so far of a split transaction
	hasBook bool   // a transaction has been whole
	// unfinished is set when a snapshot ended inside the book's latest
	// transaction, whose rest comes under the same update number.
	unfinished bool
	book       book.Book
}

// NewMBO returns a group with no books.
func NewMBO() *MBO {
	return &MBO{issues: map[spec.IssueCode]*issue{}, whole: &draft{}, maxHeld: maxHeldEvents}
}

// Apply takes the group's next packet, or the next packet of a TCP snapshot,
// which is known by its sequence number 0. When that completes a transaction it
// returns it, valid until the next call, and the issue's book after it.
// Otherwise both are nil: for L, for R and for the early parts of a split
// transaction. Each packet of a TCP snapshot is a transaction of its own.
//
// R(1) drops every book, as does a change of the reboot count.
//
// An error means that the packet does not follow from those before it, and that
// its issue's book is not the exchange's. The other books are unharmed.
func (m *MBO) Apply(packet mbo.Packet) (*book.Transaction, *book.Book, error) {
	inSnapshot := packet.Sequence() == 0
	if !inSnapshot {
		if m.live && packet.Reboots() != m.reboots {
			m.clear()
		}
		m.live, m.reboots = true, packet.Reboots()
	}
	code := packet.IssueInPlace()
	if code == nil {
		return nil, nil, m.control(packet)
	}
	is := m.issue(code)
	if is == nil {
		return nil, nil, fmt.Errorf("issue %s is one more than the %d that a group may hold", *code, maxIssues)
	}

	var broken error
	if is.held != nil && is.held.Update != packet.Update() {
		broken = fmt.Errorf("issue %s: update %d came before the end of update %d", *code, packet.Update(), is.held.Update)
		m.release(is)
	}
	if is.held == nil {
		m.whole.begin(code, packet.Update())
		hasSeconds := m.whole.read(packet, &is.seconds)
		if broken == nil {
			broken = is.follows(m.whole, hasSeconds, inSnapshot || m.resetting)
		}
		if packet.Continues() && !inSnapshot {
			is.held, m.whole = m.whole, m.takeSpare()
			return nil, nil, cmp.Or(broken, m.hold(is, len(is.held.Events)))
		}
	} else {
		before := len(is.held.Events)
		is.held.read(packet, &is.seconds)
		if err := m.hold(is, len(is.held.Events)-before); err != nil || packet.Continues() {
			return nil, nil, err
		}
		m.spare, m.whole = m.whole, m.release(is)
	}
	if err := is.apply(m.whole, packet.Continues()); err != nil || broken != nil {
		return nil, nil, cmp.Or(broken, err)
	}
	return &m.whole.Transaction, &is.book, nil
}

func (m *MBO) recentPlace(code *spec.IssueCode) **issue {
	return &m.recent[binary.LittleEndian.Uint64(code[:])*0x9E3779B97F4A7C15>>(64-recentBits)]
}

// issue finds an issue or adds it. It returns nil if there is no room.
func (m *MBO) issue(code *spec.IssueCode) *issue {
	recent := m.recentPlace(code)
	if is := *recent; is != nil && is.code == *code {
		return is
	}
	is := m.issues[*code]
	if is == nil && len(m.issues) < maxIssues {
		is = &issue{code: *code, book: *book.New(*code)}
		m.issues[*code] = is
	}
	*recent = is
	return is
}

// follows checks the first packet of a transaction against the book's update
// number. An issue's first transaction may have any, as snapshots may leave issues out.
func (is *issue) follows(tx *draft, hasSeconds, inSnapshot bool) error {
	if is.hasBook && tx.Update == is.book.Update() && (inSnapshot || is.unfinished) {
		return nil
	}
	if !hasSeconds {
		return fmt.Errorf("issue %s: update %d has no T tag, so its beginning is missing", tx.Issue, tx.Update)
	}
	if is.hasBook && tx.Update != is.book.Update()+1 {
		return fmt.Errorf("issue %s: update %d follows update %d", tx.Issue, tx.Update, is.book.Update())
	}
	return nil
}

func (is *issue) apply(tx *draft, unfinished bool) error {
	is.hasBook, is.unfinished = true, unfinished
	return is.book.Apply(&tx.Transaction)
}

func (m *MBO) takeSpare() *draft {
	spare := m.spare
	if m.spare = nil; spare == nil {
		return &draft{}
	}
	return spare
}

func (m *MBO) hold(is *issue, events int) error {
	if m.heldEvents += events; m.heldEvents <= m.maxHeld {
		return nil
	}
	tx := m.release(is)
	return fmt.Errorf("issue %s, update %d: unfinished transactions hold more than %d events", tx.Issue, tx.Update, m.maxHeld)
}

func (m *MBO) release(is *issue) *draft {
	tx := is.held
	is.held = nil
	m.heldEvents -= len(tx.Events)
	return tx
}

func (m *MBO) control(packet mbo.Packet) error {
	for tag := range packet.Tags() {
		switch {
		case tag.Type() != mbo.TypeReset:
		case tag.Reset() == mbo.ResetStart:
			m.clear()
			m.resetting = true
		case tag.Reset() == mbo.ResetEnd:
			m.resetting = false
			return m.applyHeld()
		}
	}
	return nil
}

// applyHeld completes a multicast snapshot that was taken inside transactions.
func (m *MBO) applyHeld() error {
	var held []*issue
	for _, is := range m.issues {
		if is.held != nil {
			held = append(held, is)
		}
	}
	slices.SortFunc(held, func(a, b *issue) int { return a.held.Issue.Compare(b.held.Issue) })
	var broken error
	for _, is := range held {
		if err := is.apply(m.release(is), true); broken == nil {
			broken = err
		}
	}
	return broken
}

func (m *MBO) clear() {
	clear(m.issues)
	clear(m.recent[:])
	m.heldEvents, m.resetting = 0, false
}

// Resetting reports whether R(1) has come and R(2) has not: the books are still being resent.
func (m *MBO) Resetting() bool { return m.resetting }

// Book returns an issue's book, or nil if the group has said nothing of it.
func (m *MBO) Book(code spec.IssueCode) *book.Book {
	if is := m.issues[code]; is != nil && is.hasBook {
		return &is.book
	}
	return nil
}

// Books returns the group's books, sorted by code.
func (m *MBO) Books() []*book.Book {
	books := make([]*book.Book, 0, len(m.issues))
	for _, is := range m.issues {
		if is.hasBook {
			books = append(books, &is.book)
		}
	}
	slices.SortFunc(books, func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
	return books
}
