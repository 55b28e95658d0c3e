package replay

import (
	"context"
	"fmt"
	"net"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

// serveITCH opens a group's three services, which most recordings have no use for, at its first packet.
func (p *Player) serveITCH(group uint8) error {
	network, source := &p.options.Settings.Network, (*itchSource)(&p.source)
	for port, server := range map[uint16]*resend.Server{
		feed.ITCHPort(group): resend.NewITCHServer(source, group, p.limits), feed.GlimpsePort(group): resend.NewGlimpseServer(source, group, p.limits),
	} {
		listener, err := net.Listen("tcp", network.RecoveryAddress(port))
		if err != nil {
			return fmt.Errorf("%w: %s", err, portAdvice)
		}
		p.servers = append(p.servers, server.Stats)
		p.serve(func(ctx context.Context) error { return server.Serve(ctx, listener) })
	}
	socket, err := net.ListenPacket("udp", network.RecoveryAddress(feed.ITCHPort(group)))
	if err != nil {
		return fmt.Errorf("%w: %s", err, portAdvice)
	}
	rerequests := resend.NewRerequestServer(source, group, p.limits)
	p.servers = append(p.servers, func() resend.Stats { return resend.Stats{Accepted: rerequests.Stats().Retransmissions} })
	p.serve(func(ctx context.Context) error { return rerequests.Serve(ctx, socket.(*net.UDPConn)) })
	return nil
}

// followSession notes where an ITCH group's session stands after a packet.
func (g *sent) followSession(p *capture.Packet) {
	header := p.ITCH.Mold.Header()
	g.date = p.ITCH.Date
	g.session = resend.ITCHSession{Name: header.Session, Next: uint64(g.whole.next), Ended: header.Count == mold.EndOfSession}
}

// itchSource is the source as ITCH's services see it.
type itchSource source

// Session implements resend.ITCHSource.
func (s *itchSource) Session(group uint8, name mold.Session) (resend.ITCHSession, error) {
	g := &s.groups[group]
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.session.Next != 0 && (name == mold.Session{} || name == g.session.Name) {
		return g.session, nil
	}
	date, reboots, isKehai := name.Origin()
	for i := len(g.stretches) - 1; i >= 0 && isKehai && date == g.date; i-- {
		if last := &g.stretches[i]; last.reboots == reboots {
			return resend.ITCHSession{Name: name, Next: last.next(), Ended: true}, nil
		}
	}
	return resend.ITCHSession{}, resend.ErrNoSession
}

// Messages implements resend.ITCHSource.
func (s *itchSource) Messages(group uint8, name mold.Session, first uint64, count int, emit func([]byte) error) error {
	session, err := s.Session(group, name)
	if err != nil || first >= session.Next {
		return err
	}
	_, reboots, _ := session.Name.Origin()
	g := &s.groups[group]
	found, err := g.find(reboots, uint32(first), count)
	if len(found) == 0 {
		return err
	}
	return s.archive.Read(g.stream, found[0].place, int(found[0].count), func(packet []byte) error { return emit(mold.Packet(packet).First()) })
}

// Snapshot implements resend.ITCHSource.
func (s *itchSource) Snapshot(group uint8) (*resend.ITCHSnapshot, error) {
	c := &s.groups[group].copy
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := (*source)(s).catchUp(&s.groups[group]); err != nil {
		return nil, err
	}
	if c.at.next == 0 {
		return nil, resend.ErrNoSession
	}
	if c.glimpse == nil {
		c.glimpse = &resend.ITCHSnapshot{Session: c.session, Next: uint64(c.at.next)}
		for message := range c.itch.Snapshot() {
			c.glimpse.Data, c.glimpse.Sizes = append(c.glimpse.Data, message...), append(c.glimpse.Sizes, uint16(len(message)))
		}
	}
	return c.glimpse, nil
}

// Grown implements resend.ITCHSource.
func (s *itchSource) Grown() <-chan struct{} { return s.archive.Grown() }
