package verify

import (
	"errors"
	"strings"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
)

// session is what an ITCH group has said since its session began.
type session struct {
	books   *rebuild.ITCH
	latest  spec.Time
	events  int // how far through itch.SystemEvents it is
	ended   bool
	tables  map[uint32]bool
	listed  map[spec.IssueCode]bool
	crossed map[spec.IssueCode]bool
}

func (c *Capture) checkITCH(g *group, p *capture.Packet) {
	s := &g.session
	if p.IsHeartbeat() {
		s.ended = s.ended || p.ITCH.Mold.Header().Count == mold.EndOfSession
		return
	}
	if s.books == nil {
		s.books, s.tables = rebuild.NewITCH(p.ITCH.Date), map[uint32]bool{}
		s.listed, s.crossed = map[spec.IssueCode]bool{}, map[spec.IssueCode]bool{}
	}
	if s.ended {
		c.find(tagOrder, "%s comes after the end of its session", place(p))
		s.ended = false
	}
	var m itch.Message
	if err := m.Decode(p.ITCH.Message()); errors.Is(err, itch.ErrUnknownType) {
		return
	} else if err != nil {
		c.find(malformed, "%s: %v", place(p), err)
		g.whole = false
		return
	}
	c.checkITCHFields(g, p, &m)
	c.checkITCHOrder(g, p, &m)
	switch tx, after, err := s.books.Apply(p.ITCH.Message()); {
	case !g.whole:
	case err != nil:
		c.find(misfit, "%s: %v", place(p), err)
	case tx != nil && len(tx.Events) > 0:
		c.checkITCHBook(s, p, tx, after)
	}
}

func (c *Capture) checkITCHFields(g *group, p *capture.Packet, m *itch.Message) {
	if m.Nanos >= uint32(time.Second) {
		c.find(malformed, "%s has %d nanoseconds, which is a second or more", place(p), m.Nanos)
	} else if at := p.ITCH.Time; at != 0 {
		if latest := g.session.latest; m.Type == itch.TypeSeconds && latest.Sub(at) >= time.Second || m.Type != itch.TypeSeconds && at < latest {
			c.find(timeBackwards, "%s has %v after %v", place(p), at, latest)
		}
		g.session.latest = at
	}
	forAll := m.Type == itch.TypeSystemEvent && string(m.Group[:]) == "    "
	if name := feed.ITCHName(p.Group()); m.Group != [4]byte{} && m.Group != name && !forAll {
		c.find(wrongGroup, "%s names group %q, not %q", place(p), m.Group[:], name[:])
	}
}

// checkITCHOrder sees that nothing comes before what it depends on.
func (c *Capture) checkITCHOrder(g *group, p *capture.Packet, m *itch.Message) {
	s := &g.session
	if _, sequence := p.Number(); sequence == 1 && m.Type != itch.TypeSeconds {
		c.find(tagOrder, "%s begins its session, and is not a T", place(p))
	}
	switch issue := p.Issue(); {
	case m.Type == itch.TypeSystemEvent:
		if rank := strings.IndexByte(itch.SystemEvents, m.State) + 1; rank > s.events {
			s.events = rank
		} else if rank > 0 {
			c.find(tagOrder, "%s has system event %c after %c", place(p), m.State, itch.SystemEvents[s.events-1])
		}
	case m.Type == itch.TypeTickSize && len(s.tables) < maxIssues:
		s.tables[m.Table] = true
	case !g.whole || issue.IsZero() || s.listed[issue] || len(s.listed) == maxIssues:
	case m.Type != itch.TypeDirectory:
		c.find(tagOrder, "%s is about issue %v, which has had no R", place(p), issue)
		s.listed[issue] = true
	default:
		if s.listed[issue] = true; !s.tables[m.Table] {
			c.find(tagOrder, "%s gives issue %v tick table %d, which has had no L", place(p), issue, m.Table)
		}
	}
}

func (c *Capture) checkITCHBook(s *session, p *capture.Packet, tx *book.Transaction, after *book.Book) {
	if tx.HasSummary && !isContinuous(after.Status()) {
		c.find(notTrading, "%s: issue %v has an execution while it is suspended or outside its session", place(p), tx.Issue)
	}
	if bid, offer := best(after, spec.Buy), best(after, spec.Sell); offer > 0 && bid >= offer && !s.crossed[tx.Issue] {
		c.find(crossed, "%s: issue %v is left with a bid of %v and an offer of %v in continuous trading", place(p), tx.Issue, bid, offer)
		s.crossed[tx.Issue] = true
	}
}

// watchITCH counts a datagram as a packet, and pairs each of its messages, as two lines need not pack them alike.
func (c *Capture) watchITCH(d *capture.Datagram) {
	packet, err := mold.Parse(d.Payload)
	if err == nil && packet.Header().Sequence+uint64(packet.Len()) >= 1<<32-1 {
		err = errors.New("its sequence numbers are too high to follow")
	}
	if err != nil {
		c.find(malformed, "the datagram to %v captured at %v: %v", d.Destination, d.Time, err)
		return
	}
	line := c.lines.count(d.ITCHGroup, d)
	if line == nil {
		return
	}
	name := packetName{group: d.ITCHGroup, session: c.lines.sessionOf(packet.Header().Session)}
	_, name.reboots, _ = packet.Header().Session.Origin()
	one := *d
	for sequence, message := range packet.Messages() {
		if name.sequence, one.Payload = uint32(sequence), message; !c.lines.pair(line, name, &one) {
			c.find(copiesDiffer, "%s has other bytes on line %s than in its first copy", name, line.Name)
		}
	}
}
