package capture

import (
	"math"
	"net/netip"
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
)

const (
	maxMoldStreams    = 256
	maxUnplacedBytes  = 1 << 20 // of datagrams that wait for a message which names their group
	rememberedNames   = 8       // of a group's sessions
	itchGroupCount    = feed.UGroup - feed.JDayGroup + 1
	highestITCHNumber = math.MaxUint32 - 1
)

// moldStream is one session at one address.
type moldStream struct {
	address netip.AddrPort
	session mold.Session
}

// itchGroups tells which group a MoldUDP64 packet belongs to, which its header does not say.
type itchGroups struct {
	streams       map[moldStream]uint8
	addresses     map[netip.AddrPort]uint8 // the latest group at each
	unplaced      []Datagram
	unplacedBytes int
	groups        [itchGroupCount]itchGroup
}

type itchGroup struct {
	sequence
	names      []mold.Session // the latest last
	heartbeats copies
}

func (g *itchGroup) isIn(session mold.Session) bool {
	return len(g.names) > 0 && g.names[len(g.names)-1] == session
}

// beginsAsMold reports whether data begins with a session's name, as nothing of FLEX does.
func beginsAsMold(data []byte) bool {
	return len(data) >= mold.HeaderBytes && !slices.ContainsFunc(data[:len(mold.Session{})], func(c byte) bool { return c < ' ' || c > '~' })
}

// ownGroup returns the ITCH group that Kehai's own plan puts at an address, or zero.
func ownGroup(address netip.AddrPort) uint8 {
	if to := address.Addr(); to.Is4() && feed.IsITCHGroup(to.As4()[3]) {
		for line := range feed.LineB + 1 {
			if (feed.Plan{}).Address(to.As4()[3], line).Addr() == to {
				return to.As4()[3]
			}
		}
	}
	return 0
}

// takeMold reports whether d is, or was sent as, a MoldUDP64 packet.
func (r *PacketReader) takeMold(d *Datagram) bool {
	var packet mold.Packet
	if beginsAsMold(d.Payload) {
		packet, _ = mold.Parse(d.Payload) // nil if it is not one
	}
	if packet == nil || packet.Header().Sequence+uint64(packet.Len()) > highestITCHNumber {
		return r.takeMalformedMold(d)
	}
	if r.feeds&ITCH == 0 {
		r.watch(d)
		r.counts.OtherFeeds++
		return true
	}
	stream := moldStream{d.Destination, packet.Header().Session}
	if group := r.itch.groupOf(stream, packet); group != 0 {
		r.settle(stream, group)
		r.placeMold(d, group)
		return true
	}
	waiting := *d
	waiting.Payload = slices.Clone(d.Payload)
	r.itch.unplaced = append(r.itch.unplaced, waiting)
	if r.itch.unplacedBytes += len(d.Payload) + heldOverhead; r.itch.unplacedBytes > maxUnplacedBytes {
		r.guessGroups()
	}
	return true
}

func (r *PacketReader) takeMalformedMold(d *Datagram) bool {
	group := ownGroup(d.Destination)
	if group == 0 {
		group = r.itch.addresses[d.Destination]
	}
	if group == 0 || string(d.Payload) == feed.MaintenancePayload {
		return false
	}
	d.ITCHGroup = group
	if r.watch(d); r.feeds&ITCH == 0 {
		r.counts.OtherFeeds++
	} else {
		r.counts.Malformed++
	}
	return true
}

// groupOf returns zero if the group is not yet known.
func (all *itchGroups) groupOf(stream moldStream, packet mold.Packet) uint8 {
	if group := all.streams[stream]; group != 0 {
		return group
	}
	if to := stream.address.Addr(); to.Is4() && to.IsMulticast() {
		if _, _, isKehai := stream.session.Origin(); isKehai && feed.IsITCHGroup(to.As4()[3]) || ownGroup(stream.address) != 0 {
			return to.As4()[3]
		}
	}
	for _, message := range packet.Messages() {
		var m itch.Message
		_ = m.Decode(message) // then it names none
		for _, group := range feed.ITCHGroups() {
			if m.Group == feed.ITCHName(group) {
				return group
			}
		}
	}
	if stream.address.Addr().IsMulticast() {
		return 0
	}
	return all.groupAnswered(packet.Header())
}

// How well an answer to a re-request suits a group.
const (
	otherSession = iota
	notBegun
	ahead
	leftSession
	copied
	fillsGap
)

func (g *itchGroup) suits(answer mold.Header) int {
	switch end := answer.Sequence + uint64(answer.Count); {
	case !slices.Contains(g.names, answer.Session):
		return otherSession
	case !g.isIn(answer.Session):
		return leftSession
	case end <= g.next:
		return copied
	case answer.Sequence < uint64(g.highest):
		return fillsGap
	case g.next > 1:
		return ahead
	default:
		return notBegun
	}
}

// groupAnswered returns the group that an answer suits best, or zero. Its session does not tell, as J-Market's day and night share a name.
func (all *itchGroups) groupAnswered(answer mold.Header) (group uint8) {
	best := notBegun
	for i := range all.groups {
		if suits := all.groups[i].suits(answer); suits >= best {
			group, best = feed.JDayGroup+uint8(i), suits
		}
	}
	return group
}

// groupIn returns the group that is in a session, or zero. Of several it is the last.
func (all *itchGroups) groupIn(session mold.Session) uint8 {
	for i := len(all.groups) - 1; i >= 0; i-- {
		if all.groups[i].isIn(session) {
			return feed.JDayGroup + uint8(i)
		}
	}
	return 0
}

// settle notes a stream's group, and places the datagrams that waited to know it. With no group they are not ITCH.
func (r *PacketReader) settle(stream moldStream, group uint8) {
	all := &r.itch
	if group != 0 && stream.address.Addr().IsMulticast() {
		if all.streams[stream] != 0 {
			return
		}
		if all.streams == nil || len(all.streams) == maxMoldStreams {
			all.streams, all.addresses = map[moldStream]uint8{}, map[netip.AddrPort]uint8{}
		}
		all.streams[stream], all.addresses[stream.address] = group, group
	}
	all.unplaced = slices.DeleteFunc(all.unplaced, func(d Datagram) bool {
		if stream != (moldStream{d.Destination, mold.Session(d.Payload)}) {
			return false
		}
		if all.unplacedBytes -= len(d.Payload) + heldOverhead; group != 0 {
			r.placeMold(&d, group)
		} else {
			r.watch(&d)
			r.counts.Other++
		}
		return true
	})
}

// guessGroups stops waiting for messages that name a group. A stream takes the
// group that has its session or had its address, and failing that the first that is unused.
func (r *PacketReader) guessGroups() {
	for all := &r.itch; len(all.unplaced) > 0; {
		stream := moldStream{all.unplaced[0].Destination, mold.Session(all.unplaced[0].Payload)}
		group := all.groupIn(stream.session)
		if group == 0 {
			group = all.addresses[stream.address]
		}
		if unused := slices.IndexFunc(all.groups[:], func(g itchGroup) bool { return !g.seen }); group == 0 && unused >= 0 {
			group = feed.JDayGroup + uint8(unused)
		}
		r.settle(stream, group)
	}
}

// placeMold gives each message of a sound packet a place of its own, as two lines need not pack them alike.
func (r *PacketReader) placeMold(d *Datagram, group uint8) {
	g, packet := &r.itch.groups[group-feed.JDayGroup], mold.Packet(d.Payload)
	header, isMulticast := packet.Header(), d.Destination.Addr().IsMulticast()
	if isMulticast {
		d.ITCHGroup = group
	}
	r.watch(d)
	_, reboots, _ := header.Session.Origin()
	alone := func(one mold.Packet) numbered {
		return numbered{Packet{Time: d.Time, ITCH: &ITCHPacket{Mold: one, Group: group, Reboots: reboots}}, group, reboots, uint32(one.Header().Sequence)}
	}
	switch {
	case !r.enter(g, alone(packet), isMulticast):
		r.counts.Late += uint64(max(packet.Len(), 1))
	case packet.Len() == 0 && g.heartbeats.isCopy(d):
		r.counts.Duplicates++
	case packet.Len() == 0:
		r.place(&g.sequence, alone(packet))
	default:
		for number, message := range packet.Messages() {
			if !isMulticast && number < g.next { // however late it is, an answer begins no day
				r.counts.Duplicates++
				continue
			}
			r.place(&g.sequence, alone(mold.AppendSingle(nil, header.Session, number, message)))
		}
	}
}

// enter begins p's session if it is new. It reports false for one that has been left.
func (r *PacketReader) enter(g *itchGroup, p numbered, isMulticast bool) bool {
	name := p.ITCH.Mold.Header().Session
	if g.isIn(name) {
		return true
	}
	if g.seen {
		date, _, isKehai := name.Origin()
		dateBefore, _, _ := g.names[len(g.names)-1].Origin()
		sameDay := isKehai && date == dateBefore
		isOld := slices.Contains(g.names, name) || sameDay && p.reboots < g.reboots
		switch {
		case isOld && (!isMulticast || p.Time.Sub(g.heard) <= newDayAfter && p.number != 1 || p.Time.Sub(g.began).Abs() <= newDayAfter):
			return false
		case !sameDay || isOld:
			r.beginDay(&g.sequence, p)
		default:
			r.counts.Reboots++
			r.begin(&g.sequence, p)
		}
	} else {
		r.begin(&g.sequence, p)
	}
	g.names = append(g.names[max(0, len(g.names)-rememberedNames+1):], name)
	return true
}
