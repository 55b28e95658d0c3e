package publisher

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// A saved state is its version, the epoch and a savedGroup for each group. For
// each issue follow a savedIssue, its board as a backup message without the
// empty levels, and its all-day message. Numbers are little-endian.
const standardStateVersion = 1

type savedGroup struct {
	Number     uint8
	Next       uint32
	Unnumbered uint64
}

type savedIssue struct {
	Status       spec.Status
	HaltedQuote  spec.Method
	Centre       spec.Price
	Day, Session [3]uint64
}

var savedIssueBytes = binary.Size(savedIssue{})

// StandardCheckpoint is a Standard feed's state at one moment. Taking it copies
// no board: each is saved by MarshalBinary or, if that comes first, by the feed
// just before it changes.
type StandardCheckpoint struct {
	head    []byte
	ends    []recovery.Run  // of each group, with no messages
	issues  []standardIssue // the feed's own
	records []issueRecord
}

// issueRecord has a lock of its own, so that the feed waits for no other issue.
type issueRecord struct {
	once sync.Once
	data []byte
}

// Checkpoint marks the feed's state, between batches.
func (s *Standard) Checkpoint() *StandardCheckpoint {
	c := &StandardCheckpoint{head: []byte{standardStateVersion, s.epoch}, issues: s.issues, records: make([]issueRecord, len(s.issues))}
	for i := range s.groups {
		g := &s.groups[i]
		c.head = appendFixed(c.head, savedGroup{g.number, g.next, g.unnumbered})
		c.ends = append(c.ends, recovery.Run{Stream: s.stream(g.number), First: uint64(g.next)})
	}
	for i := range s.issues {
		s.change(i).checkpoint = c
	}
	return c
}

func appendFixed[T savedGroup | savedIssue](dst []byte, fields T) []byte {
	dst, _ = binary.Append(dst, binary.LittleEndian, &fields) // only a type of no fixed size fails
	return dst
}

// keep returns an issue's record, and makes it if this is the first call.
func (c *StandardCheckpoint) keep(issue int) []byte {
	record := &c.records[issue]
	record.once.Do(func() { record.data = c.issues[issue].save() })
	return record.data
}

func (is *standardIssue) save() []byte {
	data := appendFixed(make([]byte, 0, 2048), savedIssue{
		is.status, is.haltedQuote, is.centre,
		[3]uint64{is.day.shares, is.day.high, is.day.low}, [3]uint64{is.session.shares, is.session.high, is.session.low},
	})
	data = is.board.Append(data, standard.Backup, 0, standard.Changes{Sent: quotedParts(&is.board) | allDayParts})
	return is.appendAllDay(data)
}

// MarshalBinary returns the state. Any goroutine may call it, while the feed goes on.
func (c *StandardCheckpoint) MarshalBinary() ([]byte, error) {
	parts := append(make([][]byte, 0, 1+len(c.issues)), c.head)
	for i := range c.issues {
		parts = append(parts, c.keep(i))
	}
	return slices.Concat(parts...), nil
}

// RestoreStandard returns the feed whose checkpoint gave state. config has the
// listings as they then stood, and snapshot gives each issue's orders of that
// moment, as book.Book.Snapshot does.
func RestoreStandard(config StandardConfig, state []byte, snapshot func(issue int, tx *book.Transaction)) (*Standard, error) {
	s, err := NewStandard(config)
	if err != nil {
		return nil, err
	}
	if len(state) < 2 || state[0] != standardStateVersion {
		return nil, fmt.Errorf("the saved Standard feed is not of version %d", standardStateVersion)
	}
	s.epoch, state = state[1], state[2:]
	for i := range s.groups {
		var saved savedGroup
		g := &s.groups[i]
		n, err := binary.Decode(state, binary.LittleEndian, &saved)
		if err != nil || saved.Number != g.number || saved.Next == 0 || saved.Next > standard.MaxSequence+1 {
			return nil, fmt.Errorf("the saved Standard feed has no numbers for group %d", g.number)
		}
		g.next, g.unnumbered, state = saved.Next, saved.Unnumbered, state[n:]
	}
	var tx book.Transaction
	for i := range s.issues {
		is := &s.issues[i]
		if state, err = is.restore(state); err != nil {
			return nil, fmt.Errorf("the saved Standard feed, issue %v: %w", config.Listings[i].Code, err)
		}
		snapshot(i, &tx)
		for j := range slices.Backward(tx.Events) { // the worst price first, so that no rung is moved
			is.depths[sideIndex(tx.Events[j].Side)].apply(&tx.Events[j], isClosing(is.status.Phase))
		}
	}
	if len(state) > 0 {
		return nil, errors.New("the saved Standard feed has more issues than the day")
	}
	return s, nil
}

func (is *standardIssue) restore(state []byte) (rest []byte, err error) {
	var saved savedIssue
	n, err := binary.Decode(state, binary.LittleEndian, &saved)
	if err != nil {
		return nil, errors.New("it is missing")
	}
	rest = state[n:]
	var allDay standard.Board
	for _, b := range [...]*standard.Board{&is.board, &allDay} {
		length, err := standard.Length(rest)
		if err != nil {
			return nil, err
		}
		m, err := standard.Parse(rest[:min(length, len(rest))])
		if err != nil {
			return nil, err
		}
		if m.Issue() != is.board.Issue || m.Group() != is.group.number {
			return nil, fmt.Errorf("issue %v of group %d is in its place", m.Issue(), m.Group())
		}
		if _, err := b.Apply(m); err != nil {
			return nil, err
		}
		rest = rest[length:]
	}
	is.status, is.haltedQuote, is.centre, is.dayPrices = saved.Status, saved.HaltedQuote, saved.Centre, allDay.Prices
	is.day, is.session = tally{saved.Day[0], saved.Day[1], saved.Day[2]}, tally{saved.Session[0], saved.Session[1], saved.Session[2]}
	return rest, nil
}
