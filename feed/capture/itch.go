package capture

import (
	"strconv"
	"time"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
)

// ITCHPacket is one ITCH message, or a heartbeat, or the end of a session.
type ITCHPacket struct {
	Mold    mold.Packet // of one message or none, however many shared a datagram
	Group   uint8
	Reboots uint8 // from the session's name; zero at another venue

	// ITCHSessions sets the rest.
	Opens bool      // it is the first message that is given of its session, so the books are empty before it
	Date  spec.Date // from whose start the session's T messages count
	Time  spec.Time // the message's own; zero if its T may be missing
}

// Message returns the ITCH message, or nil if there is none.
func (p *ITCHPacket) Message() []byte { return p.Mold.First() }

func (p *ITCHPacket) issue() spec.IssueCode {
	var m itch.Message
	if m.Decode(p.Message()) == nil {
		switch m.Type {
		case itch.TypeDirectory, itch.TypeTradingState, itch.TypeShortState, itch.TypeAdded, itch.TypeAddedAttributed:
			return m.Book.Issue()
		}
	}
	return spec.IssueCode{}
}

// ITCHSessions works out what an ITCH packet leaves to those before it. A
// PacketReader has its own. The zero value is ready.
type ITCHSessions struct{ groups [256]*itchSession }

type itchSession struct {
	name   mold.Session
	date   spec.Date
	next   uint64
	second spec.Time // of the latest T
}

// Follow takes the next ITCH packet of its group, and sets its Opens, Date and Time.
func (all *ITCHSessions) Follow(packet *Packet) {
	p, header := packet.ITCH, packet.ITCH.Mold.Header()
	if packet.NewDay {
		all.groups[p.Group] = nil
	}
	if p.Mold.Len() == 0 {
		p.Date = dateOf(header.Session, packet.Time)
		return
	}
	s := all.groups[p.Group]
	if p.Opens = s == nil || s.name != header.Session; p.Opens {
		s = &itchSession{name: header.Session, date: dateOf(header.Session, packet.Time)}
		all.groups[p.Group] = s
	}
	if header.Sequence > s.next {
		s.second = 0
	}
	p.Date, p.Time, s.next = s.date, 0, header.Sequence+1
	var m itch.Message
	switch {
	case m.Decode(p.Message()) != nil:
		return
	case m.Type == itch.TypeEndOfSnapshot: // a data folder's image ends, and its journal goes on
		s.next = m.Sequence
		return
	case m.Type == itch.TypeSeconds:
		s.second = s.date.At(time.Duration(m.Seconds) * time.Second)
	}
	if s.second != 0 {
		p.Time = s.second.Add(time.Duration(m.Nanos))
	}
}

// dateOf returns the day on which a session began. Japannext names one by that moment's Unix time.
func dateOf(name mold.Session, captured spec.Time) spec.Date {
	if date, _, isKehai := name.Origin(); isKehai {
		return date
	}
	if seconds, err := strconv.ParseUint(string(name[:]), 10, 32); err == nil && name[0] != '0' {
		return spec.TimeOf(time.Unix(int64(seconds), 0)).Date()
	}
	return max(captured.Date(), 1)
}
