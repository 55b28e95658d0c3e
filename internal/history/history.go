// Package history rebuilds the books or the boards of a past moment from recorded packets.
package history

import (
	"cmp"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/packettext"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// A recorder's clock that is this close to the market's is taken to be the market's.
const sameClockWithin = time.Minute

// Books builds books from the packets of every group. Set its fields before the first Apply.
type Books struct {
	// At, if set, leaves out whatever happened after that time of the first day,
	// going by the tags' times.
	At *time.Duration
	// Issue, if set, leaves out the other issues.
	Issue spec.IssueCode

	end    spec.Time     // At on its day; zero until a packet has given the day
	skew   time.Duration // the market's clock less the recorder's, at the latest tag
	groups [256]*group
	report Report

	clock   Clock // for ITCH
	itch    [256]itchGroup
	opening [256]*rebuild.ITCH // sessions that have had nothing but a T
}

// Report says how far the books can be trusted.
type Report struct {
	First, Last spec.Time // of the transactions seen, At or no At; zero if there were none
	Applied     spec.Time // of the latest that the books hold
	Misfits     int       // packets that did not follow from those before
	FirstMisfit error
	Resetting   []uint8 // groups that are part-way through a resend
	ITCHGroup   uint8   // the one that the books are of, if they are ITCH's
	LeftOut     []uint8 // the other ITCH groups that have books at the time
}

type group struct {
	books   *rebuild.MBO
	reboots uint8
	// Times rise within an issue but run backwards between issues, so each
	// issue reaches the end by itself.
	ended  map[spec.IssueCode]bool
	closed bool // by a reset after the end

	latest spec.Time // in any tag
}

// Apply takes the next packet of its group.
func (b *Books) Apply(p capture.MBOPacket) {
	g := b.groups[p.Packet.Group()]
	if g == nil {
		g = &group{books: rebuild.NewMBO(), reboots: p.Packet.Reboots(), ended: map[spec.IssueCode]bool{}}
		b.groups[p.Packet.Group()] = g
	}
	if p.NewDay || p.Packet.Reboots() != g.reboots || startsReset(p.Packet) {
		g.reboots = p.Packet.Reboots()
		if g.closed = g.closed || b.isAfterEnd(max(g.latest, b.marketTime(p.Time))); !g.closed {
			g.books = rebuild.NewMBO()
		}
	}
	at := packettext.TimeOf(p.Packet)
	if p.Packet.Sequence() == 0 { // an image stands for all up to its own time
		at = p.Time
	}
	if at > g.latest && !g.books.Resetting() { // a resend repeats old times
		g.latest, b.skew = at, at.Sub(p.Time)
	}
	if b.end == 0 && at != 0 && b.At != nil {
		b.end = at.Date().At(*b.At)
	}
	if issue := p.Packet.Issue(); !issue.IsZero() && !b.wants(g, issue, at) || g.closed {
		return
	}
	b.report.Applied = max(b.report.Applied, at)
	if _, _, err := g.books.Apply(p.Packet); err != nil {
		b.report.Misfits++
		b.report.FirstMisfit = cmp.Or(b.report.FirstMisfit, err)
	}
}

// wants reports whether a packet about an issue belongs in the books. The later
// parts of a split transaction have no time, and go the way of the first.
func (b *Books) wants(g *group, issue spec.IssueCode, at spec.Time) bool {
	if !b.Issue.IsZero() && issue != b.Issue {
		return false
	}
	if at != 0 {
		b.report.First, b.report.Last = min(cmp.Or(b.report.First, at), at), max(b.report.Last, at)
	}
	if !b.isAfterEnd(at) {
		return !g.ended[issue]
	}
	if len(g.ended) < maxEndedIssues {
		g.ended[issue] = true
	}
	return false
}

const maxEndedIssues = 1 << 16 // more than a group can hold

func (b *Books) isAfterEnd(at spec.Time) bool { return b.end != 0 && at > b.end }

// marketTime estimates the market's time at a reset, which carries none.
func (b *Books) marketTime(recorded spec.Time) spec.Time {
	if b.skew.Abs() < sameClockWithin {
		return recorded
	}
	return recorded.Add(b.skew)
}

func startsReset(packet mbo.Packet) bool {
	for tag := range packet.Tags() {
		if tag.Type() == mbo.TypeReset && tag.Reset() == mbo.ResetStart {
			return true
		}
	}
	return false
}

// Result returns the books so far, group by group.
func (b *Books) Result() (books []*book.Book, report Report) {
	report = b.report
	for number, g := range b.groups {
		if g == nil {
			continue
		}
		books = append(books, g.books.Books()...)
		if g.books.Resetting() {
			report.Resetting = append(report.Resetting, uint8(number))
		}
	}
	return append(books, b.itchBooks(len(books) > 0, &report)...), report
}
