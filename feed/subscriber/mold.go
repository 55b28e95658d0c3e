package subscriber

import (
	"fmt"
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec/mold"
)

// MoldUDP64 numbers messages, and each line and server may pack them in its own way. So
// a stream is given one message at a time, in a packet of its own. A heartbeat, or the end
// of a session, is held as a mark at the number that it names: it opens the gap before it.

// isMark reports whether a held packet only shows that the numbers before its own were used.
// A packet of FLEX is longer than MoldUDP64's header.
func (p *heldPacket) isMark() bool { return len(p.bytes) == mold.HeaderBytes }

// end returns the first number that the packet does not show to have been used.
func (p *heldPacket) end() uint64 {
	if p.isMark() {
		return p.sequence
	}
	return p.sequence + 1
}

// alone returns a packet with only this message, valid until the next call.
func (f *itchFormat) alone(packet mold.Packet, sequence uint64, message []byte) []byte {
	if packet.Len() == 1 {
		return packet
	}
	f.single = mold.AppendSingle(f.single[:0], packet.Header().Session, sequence, message)
	return f.single
}

func (s *stream) moldDatagram(now time.Duration, line feed.Line, datagram []byte) {
	stats := &s.stats.Lines[line]
	stats.Datagrams++
	packet, err := mold.Parse(datagram)
	if err != nil {
		stats.Malformed++
		return
	}
	header, least := packet.Header(), uint32(0)
	if s.synced && now-s.movedAt > lateCopy { // a session that is heard while ours is not may be the newer
		least = s.next.epoch
	}
	from := s.itch.names.origin(header.Session, least)
	if packet.Len() == 0 {
		if at := (position{from.epoch, header.Sequence}); s.isOfTheDay(now, line, from, at, packet) {
			s.heartbeat(now, line, at, packet)
		}
		return
	}
	for sequence, message := range packet.Messages() {
		single := s.itch.alone(packet, sequence, message)
		at, err := s.itch.locate(single)
		if err != nil {
			stats.Malformed++
			return
		}
		if s.isOfTheDay(now, line, from, at, single) {
			s.numbered(now, line, at, single)
		}
	}
}

// isOfTheDay reports whether a packet can be of the books' day. If not, it is put to the server.
func (s *stream) isOfTheDay(now time.Duration, line feed.Line, from origin, at position, packet []byte) bool {
	if s.day == 0 && (s.synced && s.next.epoch < firstForeignEpoch || at.sequence <= earlyPackets && s.canBeginWith(at)) {
		s.learnDay(from.date)
	}
	if from.date == 0 || s.day == 0 || from.date == s.day {
		return true
	}
	s.stats.Lines[line].Old++
	if s.synced {
		s.suspectNumber(at)
		s.cannotExplain(now, line, at, packet)
	}
	return false
}

// beatCount pairs the lines' heartbeats, which may all be the same bytes, by counting those that come close together.
type beatCount struct {
	heard  [2]uint64
	lastAt time.Duration
}

func (c *beatCount) isFirstCopy(now time.Duration, line feed.Line) bool {
	if now-c.lastAt > lateCopy {
		c.heard = [2]uint64{}
	}
	c.heard[line]++
	c.lastAt = now
	return c.heard[line] > c.heard[1-line]
}

// heartbeat takes word that at is the next number to be sent.
func (s *stream) heartbeat(now time.Duration, line feed.Line, at position, packet []byte) {
	s.lines[line] = lineWatch{heardAt: now}
	if s.itch.beats.isFirstCopy(now, line) {
		s.lines[1-line].miss(now)
	}
	s.beginIfEarly(now, at)
	switch order := at.compare(s.next); {
	case !s.synced || order > 0:
		if index, found := s.held.find(at); !found {
			s.held.insert(index, at, arrivalAt(now).with(line), packet)
			s.boundHeld()
		} else if held := &s.held.all()[index]; held.isMark() {
			held.arrival = held.with(line)
		}
	case order == 0:
		s.movedAt, s.beating = now, true
		s.passMark(at)
	case now-s.movedAt > lateCopy:
		s.suspectNumber(at)
		s.verifySoon(now)
	}
}

// passMark takes a heartbeat whose messages have all been applied.
func (s *stream) passMark(at position) {
	if at.epoch == s.next.epoch && at.sequence > 1 {
		s.refilling = false
	}
}

// moldReply takes a packet of a reply. Messages that were not asked for, or have been given, are passed over.
func (s *stream) moldReply(now time.Duration, data []byte) {
	c := &s.call
	c.heardAt = now
	packet, err := mold.Parse(data)
	if err == nil && c.purpose != snapshot && packet.Header().Session != c.Session {
		err = fmt.Errorf("session %q was not asked for", packet.Header().Session)
	}
	if err != nil {
		s.finish(now, Result{Err: fmt.Errorf("%w: %w", ErrCutShort, err)})
		return
	}
	for sequence, message := range packet.Messages() {
		if c.purpose == snapshot || sequence >= c.First+c.received && c.received < c.Count {
			if s.reply(now, s.itch.alone(packet, sequence, message)); c.purpose == none {
				return
			}
		}
	}
}
