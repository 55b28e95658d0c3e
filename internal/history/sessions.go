package history

import (
	"cmp"
	"slices"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
)

// Sessions follows the books of each ITCH group's latest session. The zero value is ready.
type Sessions struct{ groups [256]*rebuild.ITCH }

// Apply takes the next ITCH packet of its group, and returns what rebuild.ITCH does.
func (s *Sessions) Apply(p *capture.ITCHPacket) (*book.Transaction, *book.Book, error) {
	if p.Mold.Len() == 0 {
		return nil, nil, nil
	}
	if p.Opens || s.groups[p.Group] == nil {
		s.groups[p.Group] = rebuild.NewITCH(p.Date)
	}
	return s.groups[p.Group].Apply(p.Message())
}

// itchGroup is the session of an ITCH group that holds at the end.
type itchGroup struct {
	books  *rebuild.ITCH
	date   spec.Date
	closed bool // by a message after the end
}

// ApplyITCH takes the next ITCH packet of its group.
func (b *Books) ApplyITCH(packet capture.Packet) {
	p := packet.ITCH
	message := p.Message()
	if message == nil {
		return
	}
	at := p.Date.At(b.clock.TimeOf(packet))
	if b.end == 0 && b.At != nil {
		b.end = p.Date.At(b.clock.Meant(*b.At))
	}
	if issue := packet.Issue(); !issue.IsZero() && (b.Issue.IsZero() || issue == b.Issue) {
		b.report.First, b.report.Last = cmp.Or(b.report.First, at), max(b.report.Last, at)
	}
	g, opening := &b.itch[p.Group], &b.opening[p.Group]
	if g.closed = g.closed || b.isAfterEnd(at); g.closed {
		return
	}
	if p.Opens {
		*opening = rebuild.NewITCH(p.Date)
	}
	// A T has only whole seconds, so the message after it tells whether a session began before the end.
	if *opening != nil && (len(message) == 0 || message[0] != itch.TypeSeconds) {
		g.books, g.date, *opening = *opening, p.Date, nil
	}
	tx, _, err := cmp.Or(*opening, g.books).Apply(message)
	if err != nil {
		b.report.Misfits++
		b.report.FirstMisfit = cmp.Or(b.report.FirstMisfit, err)
	} else if tx != nil && (b.Issue.IsZero() || tx.Issue == b.Issue || message[0] == itch.TypeSystemEvent) {
		b.report.Applied = max(b.report.Applied, at)
	}
}

// itchBooks returns the books of one ITCH group, as an issue has a book in each. J-Market's night
// takes the place of its day. Of several markets, or beside MBO, the first is given and the others reported.
func (b *Books) itchBooks(hasMBO bool, report *Report) (books []*book.Book) {
	day, night := &b.itch[feed.JDayGroup], &b.itch[feed.JNightGroup]
	replaced := uint8(feed.JNightGroup)
	if night.books != nil && night.date >= day.date {
		replaced = feed.JDayGroup
	}
	for _, group := range feed.ITCHGroups() {
		switch g := &b.itch[group]; {
		case g.books == nil || group == replaced:
		case hasMBO || report.ITCHGroup != 0:
			report.LeftOut = append(report.LeftOut, group)
		default:
			report.ITCHGroup, books = group, g.books.Books()
		}
	}
	return slices.DeleteFunc(books, func(other *book.Book) bool { return !b.Issue.IsZero() && other.Issue() != b.Issue })
}

// NightEndsBy is later than J-Market's night session ends, and earlier than its day begins.
const NightEndsBy = 7 * time.Hour

// Meant returns what a user means by a time of day. In a recording of J-Market, one in the small
// hours that is before its first packet is of the next morning. Call it after TimeOf.
func (c *Clock) Meant(sinceMidnight time.Duration) time.Duration {
	if sinceMidnight < min(NightEndsBy, c.firstOfJ) {
		return sinceMidnight + 24*time.Hour
	}
	return sinceMidnight
}

// timeOfITCH counts from the midnight before the session began, in microseconds as every other time does.
func (c *Clock) timeOfITCH(packet capture.Packet) (at time.Duration) {
	p := packet.ITCH
	switch midnight := p.Date.At(0); {
	case p.Time != 0:
		at = p.Time.Sub(midnight)
		if message := p.Message(); message[0] != itch.TypeSeconds || c.latest == 0 {
			c.latest, c.skew = at, p.Time.Sub(packet.Time)
		}
	case c.latest == 0 && packet.Time.Sub(midnight).Abs() > 48*time.Hour: // recorded on another day, as from a replay
		at = packet.Time.OfDay()
	case c.skew.Abs() < sameClockWithin:
		at = packet.Time.Sub(midnight)
	default:
		at = packet.Time.Add(c.skew).Sub(midnight)
	}
	if c.firstOfJ == 0 && p.Time != 0 && (p.Group == feed.JDayGroup || p.Group == feed.JNightGroup) {
		c.firstOfJ = max(at, 1)
	}
	return at.Truncate(time.Microsecond)
}
