// Package publisher turns a matching engine's transactions into a FLEX feed.
// MBO and Standard encode and number them as runs of packets, and Reference does
// the same for reference data. Once a recovery.Store has committed those runs,
// Lines multicasts them, and MBORecovery and StandardRecovery serve them, and
// snapshots made from them, over TCP. Any engine can use it: it knows nothing of
// Kehai's matcher.
package publisher

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// Listing puts an issue in a multicast group.
type Listing struct {
	Issue spec.IssueCode
	Group uint8
}

// MBOConfig describes one day of an MBO feed.
type MBOConfig struct {
	Groups   []uint8 // all of them, those with no issue too
	Listings []Listing
	Test     bool // flagged in control packets
}

// MBO is the state machine that makes the Market by Order feed. It has no
// sockets and reads no clock, and the same calls give the same bytes.
type MBO struct {
	test    bool
	reboots uint8
	groups  []mboGroup
	issues  []mboIssue
	header  mbo.Header
	earlier []recovery.Run // of this batch, from before a Reset
}

type mboGroup struct {
	number      uint8
	next        uint64 // sequence number
	batch       packets
	arrangement arrangement
}

type mboIssue struct {
	group  *mboGroup
	last   uint64 // see arrangement.add
	code   spec.IssueCode
	update uint32
}

// NewMBO returns a feed that has published nothing.
func NewMBO(config MBOConfig) (*MBO, error) {
	m := &MBO{test: config.Test, groups: make([]mboGroup, len(config.Groups)), issues: make([]mboIssue, len(config.Listings))}
	for i, number := range config.Groups {
		if slices.Index(config.Groups, number) != i {
			return nil, fmt.Errorf("MBO group %d is named twice", number)
		}
		m.groups[i] = mboGroup{number: number, next: 1}
	}
	for i, listing := range config.Listings {
		at := slices.Index(config.Groups, listing.Group)
		if at < 0 {
			return nil, fmt.Errorf("issue %v is in group %d, which is not one of the feed's", listing.Issue, listing.Group)
		}
		m.issues[i] = mboIssue{group: &m.groups[at], code: listing.Issue}
	}
	return m, nil
}

// Publish adds a transaction to the batch, under the issue's next update number.
// The issue is an index into the Listings.
func (m *MBO) Publish(issue int, tx *book.Transaction) {
	m.issues[issue].update++
	m.write(&m.issues[issue], tx, live)
}

func (m *MBO) write(issue *mboIssue, tx *book.Transaction, as form) {
	group := issue.group
	m.header = mbo.Header{Group: group.number, Reboots: m.reboots, Issue: issue.code, Update: issue.update}
	before := len(group.batch.sizes)
	group.batch.transaction(&m.header, tx, as)
	sizes := group.batch.sizes[before:]
	issue.last = group.arrangement.add(&group.batch, mboClass(sizes), issue.last)
}

// Signal adds a control packet to one group's batch, after all that it holds.
func (m *MBO) Signal(group uint8, signal mbo.Signal) {
	var tag [8]byte
	for i := range m.groups {
		if m.groups[i].number == group {
			m.writeAlone(&m.groups[i], mbo.Control{Test: m.test, Signal: signal}.Append(tag[:0]))
		}
	}
}

// writeAlone writes a packet that is about the whole group, which no other may pass.
func (m *MBO) writeAlone(group *mboGroup, tag []byte) {
	batch := &group.batch
	m.header = mbo.Header{Group: group.number, Reboots: m.reboots}
	batch.begin(&m.header)
	batch.tag(append(batch.data, tag...))
	batch.end(false)
	group.arrangement.addAlone(batch)
}

// Reset starts every group again from number 1 under a higher reboot count, and
// resends the books between R(1) and R(2). snapshot gives each issue's book as
// book.Book.Snapshot does. Update numbers continue, from the snapshot's if it has one.
func (m *MBO) Reset(reboots uint8, snapshot func(issue int, tx *book.Transaction)) {
	m.begin(reboots)
	m.writeToAll(mbo.ResetStart.Append(nil))
	var tx book.Transaction
	for i := range m.issues {
		if snapshot(i, &tx); tx.HasStatus || len(tx.Events) > 0 {
			m.issues[i].update = cmp.Or(tx.Update, m.issues[i].update)
			m.write(&m.issues[i], &tx, resetSnapshot)
		}
	}
	m.writeToAll(mbo.ResetEnd.Append(nil))
}

// Reboot is Reset for an exchange that starts its day again: books are empty, and
// update numbers restart. If clearing is withheld, only the reboot count says so.
func (m *MBO) Reboot(reboots uint8, withholdClearing bool) {
	m.begin(reboots)
	for i := range m.issues {
		m.issues[i].update = 0
	}
	if !withholdClearing {
		m.writeToAll(mbo.ResetStart.Append(nil))
		m.writeToAll(mbo.ResetEnd.Append(nil))
	}
}

func (m *MBO) begin(reboots uint8) {
	m.earlier, m.reboots = detach(m.Flush(nil)), reboots
	for i := range m.groups {
		m.groups[i].next = 1
	}
}

func (m *MBO) writeToAll(tag []byte) {
	for i := range m.groups {
		m.writeAlone(&m.groups[i], tag)
	}
}

// detach gives runs memory of their own, so that they outlast their batch.
func detach(runs []recovery.Run) []recovery.Run {
	for i := range runs {
		runs[i].Data, runs[i].Sizes = slices.Clone(runs[i].Data), slices.Clone(runs[i].Sizes)
	}
	return runs
}

// Flush ends the batch: it numbers the packets and appends them to runs. They
// are valid until the next call that adds to a batch.
func (m *MBO) Flush(runs []recovery.Run) []recovery.Run {
	runs, m.earlier = append(runs, m.earlier...), nil
	for i := range m.groups {
		group := &m.groups[i]
		if len(group.batch.sizes) == 0 {
			continue
		}
		if group.next+uint64(len(group.batch.sizes)) > math.MaxUint32 {
			panic("publisher: MBO sequence numbers would wrap: stop publishing before NumbersLeft runs out")
		}
		batch := group.arrangement.sort(&group.batch)
		runs = append(runs, recovery.Run{
			Stream: m.stream(group.number), First: group.next, Sizes: batch.sizes, Data: batch.data,
		})
		rest := batch.data
		for _, size := range batch.sizes {
			mbo.Packet(rest).SetSequence(uint32(group.next))
			rest = rest[size:]
			group.next++
		}
		group.batch.clear()
	}
	return runs
}

func (m *MBO) stream(group uint8) recovery.Stream {
	return recovery.Stream{Kind: recovery.MBO, Index: uint16(group), Epoch: uint32(m.reboots)}
}

// Reboots returns the reboot count.
func (m *MBO) Reboots() uint8 { return m.reboots }

// NumbersLeft returns how many more packets the busiest group can send under
// this reboot count. Numbers never wrap: Flush panics instead.
func (m *MBO) NumbersLeft() uint32 {
	var highest uint64
	for i := range m.groups {
		highest = max(highest, m.groups[i].next)
	}
	return math.MaxUint32 - uint32(highest)
}

const mboStateVersion = 1

// MarshalBinary saves the feed's numbers, between batches.
func (m *MBO) MarshalBinary() ([]byte, error) {
	state := []byte{mboStateVersion, m.reboots}
	for i := range m.groups {
		state = binary.LittleEndian.AppendUint32(state, uint32(m.groups[i].next))
	}
	for i := range m.issues {
		state = binary.LittleEndian.AppendUint32(state, m.issues[i].update)
	}
	return state, nil
}

// UnmarshalBinary takes back the numbers of a feed with the same MBOConfig.
func (m *MBO) UnmarshalBinary(state []byte) error {
	if len(state) != 2+4*(len(m.groups)+len(m.issues)) || state[0] != mboStateVersion {
		return errors.New("the saved MBO numbers are of another version, or for other groups and issues")
	}
	m.reboots, state = state[1], state[2:]
	for i := range m.groups {
		m.groups[i].next, state = uint64(binary.LittleEndian.Uint32(state)), state[4:]
	}
	for i := range m.issues {
		m.issues[i].update, state = binary.LittleEndian.Uint32(state), state[4:]
	}
	return nil
}
