package capture

import (
	"cmp"
	"container/heap"
	"slices"
	"time"

	"github.com/kehai/kehai/spec"
)

const (
	// A missing packet is waited for this long, by the capture's clock, or until
	// this much is held back behind missing packets, whichever comes first.
	reorderWindow = 5 * time.Second
	maxHeldBytes  = 64 << 20
	heldOverhead  = 96 // bytes of bookkeeping for a held packet

	// No line lags by this much, so an old number that is this late is no copy.
	newDayAfter = time.Minute

	// After a roll-forward, Standard's numbers go on at one more than a multiple of this.
	rollStep = 100_000

	maxListedGaps = 1000
)

// sequencer puts each group's packets in order.
type sequencer struct {
	mboGroups, standardGroups [256]sequence

	waiting   []*sequence // those that hold packets back
	heldBytes int
	arrivals  uint64 // of held packets
	ready     []Packet
	counts    PacketCounts
}

// sequence is the state of one group.
type sequence struct {
	seen    bool
	newDay  bool // has begun, and its first packet is yet to be delivered
	reboots uint8
	began   spec.Time
	heard   spec.Time // the latest packet
	next    uint64
	highest uint32 // of those held
	held    heldPackets
}

// numbered is a packet with what its header says of its place.
type numbered struct {
	Packet
	group, reboots uint8
	number         uint32 // zero if it has none
}

func (r *sequencer) place(s *sequence, p numbered) {
	switch {
	case !s.seen:
		r.begin(s, p)
	case p.reboots > s.reboots:
		r.counts.Reboots++
		r.begin(s, p)
	case s.beginsAgain(p):
		r.beginDay(s, p)
	case p.reboots < s.reboots:
		r.counts.Late++
		return
	}
	s.heard = max(s.heard, p.Time)
	switch number := uint64(p.number); {
	case number == s.next:
		r.deliver(s, &p)
		r.release(s)
	case number > s.next:
		r.hold(s, p)
	case !p.IsHeartbeat() && r.counts.inGap(p):
		r.counts.Late++
	default:
		r.counts.Duplicates++
	}
}

// deliver takes the packet that has the group's next number.
func (r *sequencer) deliver(s *sequence, p *numbered) {
	if p.NewDay, s.newDay = s.newDay, false; p.ITCH != nil && p.number == 1 {
		s.began = p.Time // a session may have had hours of heartbeats
	}
	if r.ready = append(r.ready, p.Packet); !p.IsHeartbeat() {
		s.next++
	}
}

// placeUnnumbered keeps p after all that came before it in its group.
func (r *sequencer) placeUnnumbered(s *sequence, p numbered) {
	if len(s.held) > 0 {
		r.hold(s, p)
	} else {
		r.ready = append(r.ready, p.Packet)
	}
}

// placeAsItLies is for a file, which has one line: nothing is waited for, and nothing is a copy.
func (r *sequencer) placeAsItLies(s *sequence, p numbered) {
	if p.number == 1 && s.next > 1 {
		r.counts.NewDays++
		p.NewDay, s.next = true, 1
	}
	if s.next = max(s.next, 1); uint64(p.number) > s.next {
		r.jump(s, &p)
	}
	s.next = max(s.next, uint64(p.number)+1)
	r.ready = append(r.ready, p.Packet)
}

// beginsAgain reports whether p has an old number because a new day has begun.
func (s *sequence) beginsAgain(p numbered) bool {
	if p.reboots == s.reboots && uint64(p.number) >= s.next {
		return false
	}
	return p.Time.Sub(s.heard) > newDayAfter || p.number == 1 && p.Time.Sub(s.began) > newDayAfter
}

func (c *PacketCounts) inGap(p numbered) bool {
	// Only the latest gaps are searched: every packet of the second line comes here.
	return slices.ContainsFunc(c.Gaps[max(0, len(c.Gaps)-32):], func(gap Gap) bool {
		return gap.Group == p.group && gap.Reboots == p.reboots && gap.First <= p.number && p.number <= gap.Last
	})
}

// begin ends the group's numbering so far, and starts the one that p belongs to.
func (r *sequencer) begin(s *sequence, p numbered) {
	for len(s.held) > 0 {
		r.skipGap(s)
	}
	*s = sequence{seen: true, reboots: p.reboots, began: p.Time, next: 1}
}

func (r *sequencer) beginDay(s *sequence, p numbered) {
	r.counts.NewDays++
	r.begin(s, p)
	s.newDay = true
}

func (r *sequencer) hold(s *sequence, p numbered) {
	if len(s.held) == 0 {
		r.waiting = append(r.waiting, s)
	}
	p.Move(slices.Clone(p.Bytes()))
	s.highest = max(s.highest, p.number)
	r.arrivals++
	held := heldPacket{p, cmp.Or(p.number, s.highest), r.arrivals}
	r.heldBytes += held.bytes()
	heap.Push(&s.held, held)
}

// release delivers the held packets that no longer have a gap before them.
func (r *sequencer) release(s *sequence) {
	for len(s.held) > 0 && uint64(s.held[0].number) <= s.next {
		p := s.held[0]
		heap.Pop(&s.held)
		r.heldBytes -= p.bytes()
		switch uint64(p.number) {
		case s.next:
			r.deliver(s, &p.numbered)
		case 0:
			r.ready = append(r.ready, p.Packet)
		default:
			r.counts.Duplicates++
		}
		if len(s.held) == 0 {
			r.waiting = slices.DeleteFunc(r.waiting, func(other *sequence) bool { return other == s })
		}
	}
}

// stopWaiting gives up, oldest first, the gaps that are out of time or of room, or at the end all of them.
func (r *sequencer) stopWaiting(now spec.Time, ended bool) {
	for len(r.waiting) > 0 {
		s := slices.MinFunc(r.waiting, func(a, b *sequence) int { return cmp.Compare(a.held[0].Time, b.held[0].Time) })
		if !ended && r.heldBytes <= maxHeldBytes && now.Sub(s.held[0].Time) <= reorderWindow {
			return
		}
		r.skipGap(s)
	}
}

func (r *sequencer) skipGap(s *sequence) {
	r.jump(s, &s.held[0].numbered)
	r.release(s)
}

// jump accounts for the numbers before p's, as a roll-forward or as a gap.
func (r *sequencer) jump(s *sequence, p *numbered) {
	if p.Rolled = p.Message != nil && p.number%rollStep == 1; p.Rolled {
		r.counts.Rolls++
	} else {
		if len(r.counts.Gaps) < maxListedGaps {
			r.counts.Gaps = append(r.counts.Gaps, Gap{p.group, s.reboots, uint32(s.next), p.number - 1})
		}
		r.counts.Missing += uint64(p.number) - s.next
	}
	s.next = uint64(p.number)
}

type heldPacket struct {
	numbered
	place   uint32 // its number, or else that of the packet which it follows
	arrival uint64
}

func (p *heldPacket) bytes() int { return len(p.Bytes()) + heldOverhead }

// heldPackets is a heap with the lowest place, and of that the first to arrive, on top.
type heldPackets []heldPacket

func (h *heldPackets) Len() int      { return len(*h) }
func (h *heldPackets) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *heldPackets) Push(p any)    { *h = append(*h, p.(heldPacket)) }

func (h *heldPackets) Less(i, j int) bool {
	a, b := &(*h)[i], &(*h)[j]
	return cmp.Or(cmp.Compare(a.place, b.place), cmp.Compare(a.arrival, b.arrival)) < 0
}

// Pop drops the last packet, which the caller has already copied.
func (h *heldPackets) Pop() any {
	*h = slices.Delete(*h, len(*h)-1, len(*h))
	return nil
}
