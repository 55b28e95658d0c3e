package subscriber

import (
	"time"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec/mbo"
)

// fewestToPrefetch is how many packets it takes for sharing their waits for memory to pay.
const fewestToPrefetch = 4

// datagrams is Datagram for each of a batch, with the same outcome. It is quicker for MBO, as it looks ahead.
func (m *Machine) datagrams(now time.Duration, group uint8, line feed.Line, batch [][]byte) {
	if s := m.byGroup[group]; s != nil && len(batch) >= fewestToPrefetch {
		if f, isMBO := s.format.(*mboFormat); isMBO {
			m.packets = f.parseNumbered(m.packets[:0], batch)
			s.takeMBO(now, line, f, m.packets)
			batch = batch[len(m.packets):]
		}
	}
	for _, datagram := range batch {
		m.Datagram(now, group, line, datagram)
	}
}

// parseNumbered appends the batch's datagrams, up to the first that is no numbered packet of the group.
func (f *mboFormat) parseNumbered(packets []mbo.Packet, batch [][]byte) []mbo.Packet {
	for _, datagram := range batch {
		packet, rest, err := mbo.CutPacket(datagram)
		if err != nil || len(rest) > 0 || packet.Group() != f.stats.Group || packet.Sequence() == 0 {
			break
		}
		packets = append(packets, packet)
	}
	return packets
}

func (s *stream) takeMBO(now time.Duration, line feed.Line, f *mboFormat, packets []mbo.Packet) {
	prefetched := false
	for i, packet := range packets {
		at := positionOf(packet)
		s.stats.Lines[line].Datagrams++
		if i > 0 && !f.over && s.isPromptCopy(now, at) { // the first has shown that the line is heard
			s.passed(now, line, at)
			continue
		}
		if !prefetched && at == s.next && len(packets)-i >= fewestToPrefetch { // those before were the other line's copies
			f.live.Prefetch(packets[i:])
			prefetched = true
		}
		s.numbered(now, line, at, packet)
	}
}

// isPromptCopy reports whether a packet is an old number that cannot be a sign of numbering begun again.
func (s *stream) isPromptCopy(now time.Duration, at position) bool {
	return s.synced && at.epoch == s.next.epoch && at.sequence < s.next.sequence &&
		at.sequence > earlyPackets && now-s.movedAt <= lateCopy
}
