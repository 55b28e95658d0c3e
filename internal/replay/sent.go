package replay

import (
	"cmp"
	"math"
	"slices"
	"sync"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

const maxSplitTransactions = 1 << 16

// stretch is packets of one group with no gap between them. A recording has
// gaps and the archive allows none, so there the packets lie by place, not by number.
type stretch struct {
	reboots uint8
	rolled  bool // Standard's numbers rolled forward to first
	first   uint32
	place   uint64
	count   uint64
}

func (s *stretch) next() uint64 { return uint64(s.first) + s.count }

// mark is a point between two packets.
type mark struct {
	begin, end uint64 // the places of the packets that make its books
	reboots    uint8
	next       uint32 // the number after it
}

// sent is what one group has sent today.
type sent struct {
	stream recovery.Stream

	// Only the sender uses these.
	split     map[spec.IssueCode]bool
	resetting bool
	begin     uint64 // the place at which the books were last empty
	pending   recovery.Run

	mu        sync.Mutex // held from a packet's record until it can be read
	stretches []stretch
	places    uint64
	whole     mark // the latest that is inside no transaction or reset
	session   resend.ITCHSession
	date      spec.Date // of session

	copy groupCopy
}

// record notes the group's next numbered packet.
func (g *sent) record(p *capture.Packet) {
	reboots, number := p.Number()
	if p.NewDay {
		g.stretches = nil
	}
	last := len(g.stretches) - 1
	afresh := last < 0 || p.Rolled || g.stretches[last].reboots != reboots
	if !afresh && uint64(number) < g.stretches[last].next() {
		return // a file of messages is given as it lies, repeats included
	}
	if afresh {
		g.begin, g.resetting = g.places, false
		g.whole = mark{g.begin, g.begin, reboots, number}
	}
	if afresh || uint64(number) != g.stretches[last].next() {
		g.stretches, last = append(g.stretches, stretch{reboots, p.Rolled, number, g.places, 0}), last+1
		if clear(g.split); !afresh {
			g.resetting = false // the ends of both may be in the gap
		}
	}
	next := uint64(number)
	if !p.IsHeartbeat() { // which leaves an empty stretch if it shows a gap
		g.stretches[last].count++
		g.places++
		next++
		add(&g.pending, p)
	}
	if p.MBO != nil {
		g.follow(p.MBO)
	}
	if len(g.split) == 0 && !g.resetting && next <= math.MaxUint32 {
		g.whole = mark{g.begin, g.places, reboots, uint32(next)}
	}
	if p.ITCH != nil {
		g.followSession(p)
	}
}

func add(run *recovery.Run, p *capture.Packet) {
	run.Data = append(run.Data, p.Bytes()...)
	run.Sizes = append(run.Sizes, uint16(len(p.Bytes())))
}

// find returns the stretches that cover count numbers from first on, as far as they have
// been sent. At a gap it stops with an error, which sends a subscriber for a snapshot.
func (g *sent) find(reboots uint8, first uint32, count int) (found []stretch, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if first == 0 || reboots > 0 && (len(g.stretches) == 0 || reboots > g.stretches[len(g.stretches)-1].reboots) {
		return nil, resend.ErrBadSequence
	}
	at, end := uint64(first), uint64(first)+uint64(count)
	from, _ := slices.BinarySearchFunc(g.stretches, at, func(s stretch, at uint64) int {
		return cmp.Or(cmp.Compare(s.reboots, reboots), cmp.Compare(s.next()-1, at))
	})
	for _, s := range g.stretches[from:] {
		if s.reboots != reboots || at >= end {
			break
		}
		if at < uint64(s.first) && !s.rolled {
			return found, resend.ErrBadSequence
		}
		skipped := at - min(at, uint64(s.first))
		s.rolled = at < uint64(s.first)
		at, s.first, s.place, s.count = s.next(), s.first+uint32(skipped), s.place+skipped, s.count-skipped
		s.count = min(s.count, end-min(end, uint64(s.first)))
		found = append(found, s)
	}
	return found, nil
}

// follow keeps track of the transactions and the reset that are under way.
func (g *sent) follow(packet mbo.Packet) {
	if !packet.Continues() {
		delete(g.split, packet.Issue())
	} else if len(g.split) < maxSplitTransactions {
		g.split[packet.Issue()] = true
	}
	for tag := range packet.Tags() {
		if tag.Type() == mbo.TypeReset {
			g.resetting = tag.Reset() == mbo.ResetStart
			clear(g.split)
		}
	}
}
