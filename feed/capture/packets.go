package capture

import (
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// Feeds is a set of feeds.
type Feeds uint8

// The feeds.
const (
	MBO Feeds = 1 << iota
	Standard
	Reference // issue basic information
	ITCH

	AllFeeds = MBO | Standard | Reference | ITCH
)

// FeedOf tells apart the two feeds that have Standard's framing.
func FeedOf(m standard.Message) Feeds {
	switch m.Type() {
	case standard.RegularReference, standard.SpecialReference,
		standard.IssuesControl, standard.BasePricesControl, standard.BondPricesControl, standard.GroupsControl:
		return Reference
	}
	if m.Group() == feed.ReferenceGroup {
		return Reference
	}
	return Standard
}

// Packet is an MBO packet, a message in Standard's framing or one of ITCH, in its
// place in the sequence. Its bytes are valid until the next call of Next.
type Packet struct {
	Time    spec.Time  // when its first copy was captured; zero in a file of messages
	MBO     mbo.Packet // one of these three is set
	Message standard.Message
	ITCH    *ITCHPacket
	// NewDay says that the group's numbering began again with this packet, with
	// no rise in the reboot count. The books from before it no longer hold.
	NewDay bool
	// Rolled says that Standard's numbers rolled forward to this message, so that
	// the group's boards are empty before it. Nothing on the wire says so: it is
	// inferred from a jump to one more than a multiple of 100,000.
	Rolled bool
}

// Feed returns the feed that p belongs to.
func (p *Packet) Feed() Feeds {
	switch {
	case p.MBO != nil:
		return MBO
	case p.ITCH != nil:
		return ITCH
	}
	return FeedOf(p.Message)
}

// Bytes returns the packet as it would be sent.
func (p *Packet) Bytes() []byte {
	switch {
	case p.MBO != nil:
		return p.MBO
	case p.ITCH != nil:
		return p.ITCH.Mold
	}
	return p.Message
}

// Move makes p use a copy of its Bytes, and share nothing else with the Packet that it was copied from.
func (p *Packet) Move(to []byte) {
	switch {
	case p.MBO != nil:
		p.MBO = to
	case p.ITCH != nil:
		moved := *p.ITCH
		moved.Mold, p.ITCH = to, &moved
	default:
		p.Message = to
	}
}

// Group returns the multicast group's number.
func (p *Packet) Group() uint8 {
	switch {
	case p.MBO != nil:
		return p.MBO.Group()
	case p.ITCH != nil:
		return p.ITCH.Group
	}
	return p.Message.Group()
}

// Issue returns the issue's code, which is zero in a control packet, and in ITCH's E, D and U.
func (p *Packet) Issue() spec.IssueCode {
	switch {
	case p.MBO != nil:
		return p.MBO.Issue()
	case p.ITCH != nil:
		return p.ITCH.issue()
	}
	return p.Message.Issue()
}

// Number returns the reboot count, which is zero in Standard, and the sequence number, if p has one.
// An ITCH heartbeat gives that of the next message.
func (p *Packet) Number() (reboots uint8, sequence uint32) {
	switch {
	case p.MBO != nil:
		return p.MBO.Reboots(), p.MBO.Sequence()
	case p.ITCH != nil:
		return p.ITCH.Reboots, uint32(p.ITCH.Mold.Header().Sequence)
	}
	return 0, p.Message.Sequence()
}

// IsHeartbeat reports whether p is an ITCH packet with no message, which takes no number.
func (p *Packet) IsHeartbeat() bool { return p.ITCH != nil && p.ITCH.Mold.Len() == 0 }

// Gap is a run of packets that no line delivered. One whose First is 1 means
// that the capture began after the group's day, or its reboot, did.
type Gap struct {
	Group       uint8
	Reboots     uint8 // 0 in Standard
	First, Last uint32
}

// PacketCounts says what became of a capture's datagrams.
type PacketCounts struct {
	Packets     uint64 // delivered
	Duplicates  uint64 // as from the second line
	Late        uint64 // came after their gap was given up, or after a later reboot
	Maintenance uint64 // routing-maintenance datagrams
	Malformed   uint64 // sent as a feed that was asked for, but not well-formed
	OtherFeeds  uint64 // of a feed that was not asked for
	Other       uint64 // other traffic

	Reboots uint64 // rises of a group's reboot count
	Rolls   uint64 // see Packet.Rolled
	NewDays uint64 // see Packet.NewDay
	Missing uint64 // packets in all the gaps
	Gaps    []Gap  // the first 1,000
}

// PacketReader gives a capture's packets once each, and in sequence within each
// group, whichever line brought them. It goes by what a packet says of itself,
// not by its address. ITCH is given a message at a time. A file of messages is given whole, and in its own order.
type PacketReader struct {
	// Watch, if set, sees every datagram as it is read, the copies too.
	Watch func(Datagram)

	datagrams *Reader
	feeds     Feeds
	copies    copies
	itch      itchGroups
	sessions  ITCHSessions
	sequencer
	delivered int // of ready
	err       error
}

// NewPacketReader reads some feeds' packets from datagrams.
func NewPacketReader(datagrams *Reader, feeds Feeds) *PacketReader {
	return &PacketReader{datagrams: datagrams, feeds: feeds}
}

// Next returns the next packet. When none is left it returns the error that
// ended the Reader: io.EOF if all went well.
func (r *PacketReader) Next() (Packet, error) {
	for {
		for r.delivered < len(r.ready) {
			p := &r.ready[r.delivered]
			if r.delivered++; p.Feed()&r.feeds != 0 {
				if r.counts.Packets++; p.ITCH != nil {
					r.sessions.Follow(p)
				}
				return *p, nil
			}
			r.counts.OtherFeeds++
		}
		if r.err != nil {
			return Packet{}, r.err
		}
		clear(r.ready)
		r.ready, r.delivered = r.ready[:0], 0
		var d Datagram
		if d, r.err = r.datagrams.Next(); r.err == nil {
			r.take(&d)
		} else {
			r.guessGroups()
		}
		r.stopWaiting(d.Time, r.err != nil)
	}
}

// Counts returns the counts so far.
func (r *PacketReader) Counts() PacketCounts {
	counts := r.counts
	counts.Gaps = slices.Clone(counts.Gaps)
	return counts
}

func (r *PacketReader) watch(d *Datagram) {
	if r.Watch != nil {
		r.Watch(*d)
	}
}

func (r *PacketReader) take(d *Datagram) {
	if r.takeMold(d) {
		return
	}
	switch r.watch(d); {
	case string(d.Payload) == feed.MaintenancePayload:
		r.counts.Maintenance++
	case standard.Begins(d.Payload):
		r.takeMessage(d)
	default:
		r.takeMBO(d)
	}
}

func (r *PacketReader) takeMBO(d *Datagram) {
	packet, err := mbo.Parse(d.Payload)
	sound := err == nil && packet.Sequence() != 0
	switch {
	case !sound && !isSentAsMBO(d):
		r.counts.Other++
	case r.feeds&MBO == 0:
		r.counts.OtherFeeds++
	case !sound:
		r.counts.Malformed++
	default:
		r.place(&r.mboGroups[packet.Group()], numbered{Packet{Time: d.Time, MBO: packet}, packet.Group(), packet.Reboots(), packet.Sequence()})
	}
}

// isSentAsMBO reports whether d begins with the number of the MBO group that it went to.
func isSentAsMBO(d *Datagram) bool {
	to := d.Destination.Addr()
	return len(d.Payload) > 0 && to.IsMulticast() && d.Payload[0] == to.As4()[3] && d.Payload[0] >= feed.FirstMBOGroup
}

func (r *PacketReader) takeMessage(d *Datagram) {
	message, err := standard.Parse(d.Payload)
	inFile := !d.Destination.IsValid()
	switch {
	case err != nil && !inFile && !d.Destination.Addr().IsMulticast():
		r.counts.Other++
		return
	case r.feeds&(Standard|Reference) == 0:
		r.counts.OtherFeeds++
		return
	case err != nil:
		r.counts.Malformed++
		return
	}
	p := numbered{Packet{Time: d.Time, Message: message}, message.Group(), 0, message.Sequence()}
	switch s := &r.standardGroups[p.group]; {
	case inFile:
		r.placeAsItLies(s, p)
	case p.number != 0:
		r.place(s, p)
	case r.copies.isCopy(d):
		r.counts.Duplicates++
	default:
		r.placeUnnumbered(s, p)
	}
}

// MBOPacket is a Packet that is known to be MBO's.
type MBOPacket struct {
	Time   spec.Time
	Packet mbo.Packet
	NewDay bool
}

// MBOReader is a PacketReader of MBO alone.
type MBOReader struct{ packets *PacketReader }

// NewMBOReader reads MBO packets from datagrams.
func NewMBOReader(datagrams *Reader) *MBOReader { return &MBOReader{NewPacketReader(datagrams, MBO)} }

// Next is as a PacketReader's.
func (r *MBOReader) Next() (MBOPacket, error) {
	p, err := r.packets.Next()
	return MBOPacket{p.Time, p.MBO, p.NewDay}, err
}

// Counts returns the counts so far.
func (r *MBOReader) Counts() PacketCounts { return r.packets.Counts() }
