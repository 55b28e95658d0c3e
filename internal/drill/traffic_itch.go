package drill

import (
	"net"

	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/soup"
	"github.com/kehai/kehai/tcp/resend"
)

// SoupListener implements server.Tap.
func (w *wire) SoupListener(group uint8, isGlimpse bool, listener net.Listener) net.Listener {
	return &tappedListener{listener, w, func(conn *net.TCPConn, r *request) net.Conn {
		return &tappedSoup{Conn: conn, reset: func() { reset(conn) }, wire: w, request: r, isGlimpse: isGlimpse, next: Position{Group: group}}
	}}
}

// tappedSoup reads the reply, as a login does not say how many messages will be taken.
type tappedSoup struct {
	net.Conn
	reset     func()
	wire      *wire
	request   *request
	isGlimpse bool
	next      Position
	partial   []byte // the start of a packet
}

// Write notes messages before the handler can have acted on them. A stream may
// last all day, so an outage resets those that are open too.
func (c *tappedSoup) Write(data []byte) (int, error) {
	if !c.note(data) {
		c.reset()
	}
	return c.Conn.Write(data)
}

func (c *tappedSoup) note(data []byte) (passes bool) {
	c.wire.mu.Lock()
	defer c.wire.mu.Unlock()
	if c.wire.outage {
		return false
	}
	c.request.bytes += len(data)
	c.partial = append(c.partial, data...)
	for {
		packet, rest, _ := soup.Cut(c.partial) // it is the exchange's own
		if packet == nil {
			return true
		}
		c.notePacket(packet)
		c.partial = rest
	}
}

func (c *tappedSoup) notePacket(packet soup.Packet) {
	var accepted soup.LoginAccepted
	var m itch.Message
	switch {
	case packet.Type() == soup.TypeLoginAccepted && accepted.Decode(packet) == nil:
		c.next = itchPosition(c.next.Group, mold.Session(accepted.Session), accepted.Sequence)
	case packet.Type() != soup.TypeSequenced:
	case !c.isGlimpse:
		c.wire.fetch(c.request, c.next, 1)
		c.next.Sequence++
	case m.Decode(packet.Payload()) == nil && m.Type == itch.TypeEndOfSnapshot:
		c.request.kind, c.next.Sequence = snapshot, uint32(m.Sequence)
		for _, p := range c.wire.groups[c.next.Group] {
			p.covered = p.covered || p.Compare(c.next) < 0
		}
	}
}

// Rerequests implements server.Tap.
func (w *wire) Rerequests(source resend.ITCHSource) resend.ITCHSource {
	return tappedRerequests{source, w}
}

type tappedRerequests struct {
	resend.ITCHSource
	wire *wire
}

// Messages answers one re-request, or in an outage leaves it with no answer.
func (t tappedRerequests) Messages(group uint8, session mold.Session, first uint64, count int, emit func([]byte) error) error {
	r := t.wire.admit()
	if r == nil {
		return resend.ErrNoSession
	}
	messages, size := uint32(0), mold.HeaderBytes
	err := t.ITCHSource.Messages(group, session, first, count, func(message []byte) error {
		err := emit(message)
		if err == nil {
			messages, size = messages+1, size+mold.LengthBytes+len(message)
		}
		return err
	})
	if messages > 0 {
		t.wire.mu.Lock()
		defer t.wire.mu.Unlock()
		t.wire.fetch(r, itchPosition(group, session, first), messages)
		r.bytes = size
	}
	return err
}
