package capture

import (
	"cmp"
	"container/heap"
	"slices"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

const (
	// A missing packet is waited for this long, by the capture's clock, or until
	// this much is held back behind missing packets, whichever comes first.
	reorderWindow = 5 * time.Second
	maxHeldBytes  = 64 << 20
	heldOverhead  = 64 // bytes of bookkeeping for a held packet

	// No line lags by this much, so an old number that is this late is no copy.
	newDayAfter = time.Minute

	maxListedGaps = 1000
)

// MBOPacket is an MBO packet in its place in the sequence.
type MBOPacket struct {
	Time   spec.Time  // when its first copy was captured
	Packet mbo.Packet // valid until the next call of Next
	// NewDay says that the group's numbering began again with this packet, with
	// no rise in the reboot count. The books from before it no longer hold.
	NewDay bool
}

// Gap is a run of packets that no line delivered. One whose First is 1 means
// that the capture began after the group's day, or its reboot, did.
type Gap struct {
	Group       uint8
	Reboots     uint8
	First, Last uint32
}

// MBOCounts says what became of a capture's datagrams.
type MBOCounts struct {
	Packets     uint64 // delivered
	Duplicates  uint64 // as from the second line
	Late        uint64 // came after their gap was given up, or after a later reboot
	Maintenance uint64 // routing-maintenance datagrams
	Malformed   uint64 // sent to an MBO group, but not well-formed
	Other       uint64 // other feeds, such as FLEX Standard, and other traffic

	Reboots uint64 // rises of a group's reboot count
	NewDays uint64 // see MBOPacket.NewDay
	Missing uint64 // packets in all the gaps
	Gaps    []Gap  // the first 1,000
}

// MBOReader gives a capture's MBO packets once each, and in sequence within
// each group, whichever line brought them. It goes by what a packet says of
// itself, not by its address.
type MBOReader struct {
	datagrams *Reader
	groups    [256]sequence
	waiting   []*sequence // those that hold packets back
	heldBytes int
	ready     []MBOPacket
	delivered int // of ready
	counts    MBOCounts
	err       error
}

// sequence is the state of one group.
type sequence struct {
	seen    bool
	reboots uint8
	began   spec.Time
	heard   spec.Time // the latest packet
	next    uint64
	held    heldPackets
}

// NewMBOReader reads MBO packets from datagrams.
func NewMBOReader(datagrams *Reader) *MBOReader { return &MBOReader{datagrams: datagrams} }

// Next returns the next packet. When none is left it returns the error that
// ended the Reader: io.EOF if all went well.
func (r *MBOReader) Next() (MBOPacket, error) {
	for r.delivered == len(r.ready) {
		if r.err != nil {
			return MBOPacket{}, r.err
		}
		clear(r.ready)
		r.ready, r.delivered = r.ready[:0], 0
		var d Datagram
		if d, r.err = r.datagrams.Next(); r.err == nil {
			r.take(&d)
		}
		r.stopWaiting(d.Time)
	}
	r.delivered++
	r.counts.Packets++
	return r.ready[r.delivered-1], nil
}

// Counts returns the counts so far.
func (r *MBOReader) Counts() MBOCounts {
	counts := r.counts
	counts.Gaps = slices.Clone(counts.Gaps)
	return counts
}

func (r *MBOReader) take(d *Datagram) {
	packet, err := mbo.Parse(d.Payload)
	if err != nil || packet.Sequence() == 0 {
		r.countForeign(d)
		return
	}
	p := MBOPacket{Time: d.Time, Packet: packet}
	s := &r.groups[packet.Group()]
	switch {
	case !s.seen:
		r.begin(s, p)
	case packet.Reboots() > s.reboots:
		r.counts.Reboots++
		r.begin(s, p)
	case s.beginsAgain(p):
		r.counts.NewDays++
		r.begin(s, p)
		p.NewDay = true
	case packet.Reboots() < s.reboots:
		r.counts.Late++
		return
	}
	s.heard = max(s.heard, p.Time)
	switch number := uint64(packet.Sequence()); {
	case number == s.next:
		r.ready = append(r.ready, p)
		s.next++
		r.release(s)
	case number > s.next:
		r.hold(s, p)
	case r.counts.inGap(packet):
		r.counts.Late++
	default:
		r.counts.Duplicates++
	}
}

// beginsAgain reports whether p has an old number because a new day has begun.
func (s *sequence) beginsAgain(p MBOPacket) bool {
	if p.Packet.Reboots() == s.reboots && uint64(p.Packet.Sequence()) >= s.next {
		return false
	}
	return p.Time.Sub(s.heard) > newDayAfter || p.Packet.Sequence() == 1 && p.Time.Sub(s.began) > newDayAfter
}

func (r *MBOReader) countForeign(d *Datagram) {
	group := d.Destination.Addr().As4()[3]
	switch {
	case string(d.Payload) == " ":
		r.counts.Maintenance++
	case len(d.Payload) > 0 && d.Payload[0] == group && group >= feed.FirstMBOGroup && d.Destination.Addr().IsMulticast():
		r.counts.Malformed++
	default:
		r.counts.Other++
	}
}

func (c *MBOCounts) inGap(p mbo.Packet) bool {
	// Only the latest gaps are searched: every packet of the second line comes here.
	return slices.ContainsFunc(c.Gaps[max(0, len(c.Gaps)-32):], func(gap Gap) bool {
		return gap.Group == p.Group() && gap.Reboots == p.Reboots() && gap.First <= p.Sequence() && p.Sequence() <= gap.Last
	})
}

// begin ends the group's numbering so far, and starts the one that p belongs to.
func (r *MBOReader) begin(s *sequence, p MBOPacket) {
	for len(s.held) > 0 {
		r.skipGap(s)
	}
	*s = sequence{seen: true, reboots: p.Packet.Reboots(), began: p.Time, next: 1}
}

func (r *MBOReader) hold(s *sequence, p MBOPacket) {
	if len(s.held) == 0 {
		r.waiting = append(r.waiting, s)
	}
	p.Packet = slices.Clone(p.Packet)
	r.heldBytes += len(p.Packet) + heldOverhead
	heap.Push(&s.held, p)
}

// release delivers the held packets that no longer have a gap before them.
func (r *MBOReader) release(s *sequence) {
	for len(s.held) > 0 && uint64(s.held[0].Packet.Sequence()) <= s.next {
		p := s.held[0]
		heap.Pop(&s.held)
		r.heldBytes -= len(p.Packet) + heldOverhead
		if uint64(p.Packet.Sequence()) == s.next {
			r.ready = append(r.ready, p)
			s.next++
		} else {
			r.counts.Duplicates++
		}
		if len(s.held) == 0 {
			r.waiting = slices.DeleteFunc(r.waiting, func(other *sequence) bool { return other == s })
		}
	}
}

// stopWaiting gives up, oldest first, the gaps that are out of time or of room.
func (r *MBOReader) stopWaiting(now spec.Time) {
	for len(r.waiting) > 0 {
		s := slices.MinFunc(r.waiting, func(a, b *sequence) int { return cmp.Compare(a.held[0].Time, b.held[0].Time) })
		if r.err == nil && r.heldBytes <= maxHeldBytes && now.Sub(s.held[0].Time) <= reorderWindow {
			return
		}
		r.skipGap(s)
	}
}

func (r *MBOReader) skipGap(s *sequence) {
	after := s.held[0].Packet
	if len(r.counts.Gaps) < maxListedGaps {
		r.counts.Gaps = append(r.counts.Gaps, Gap{after.Group(), s.reboots, uint32(s.next), after.Sequence() - 1})
	}
	r.counts.Missing += uint64(after.Sequence()) - s.next
	s.next = uint64(after.Sequence())
	r.release(s)
}

// heldPackets is a heap with the lowest number, and of that the first copy, on top.
type heldPackets []MBOPacket

func (h *heldPackets) Len() int      { return len(*h) }
func (h *heldPackets) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *heldPackets) Push(p any)    { *h = append(*h, p.(MBOPacket)) }

func (h *heldPackets) Less(i, j int) bool {
	a, b := &(*h)[i], &(*h)[j]
	return cmp.Or(cmp.Compare(a.Packet.Sequence(), b.Packet.Sequence()), cmp.Compare(a.Time, b.Time)) < 0
}

// Pop drops the last packet, which the caller has already copied.
func (h *heldPackets) Pop() any {
	*h = slices.Delete(*h, len(*h)-1, len(*h))
	return nil
}
