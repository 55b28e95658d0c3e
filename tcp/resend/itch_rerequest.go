package resend

import (
	"context"
	"errors"
	"math"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/spec/mold"
)

// An answer can be 73 times the size of its request, whose sender may be forged. So in
// each window only this many requests are taken from one IP address, and from all.
const (
	rerequestWindow      = 100 * time.Millisecond
	rerequestsPerAddress = 500
	rerequestsInAll      = 2000
)

var errPacketFull = errors.New("the packet is full")

// RerequestServer answers one group's MoldUDP64 re-requests.
type RerequestServer struct {
	source ITCHSource
	group  uint8
	noisy  zerolog.Logger
	quota  quota

	onServed func(Served) // may be nil

	answered, messages, bytes, rejected, limited, unsent, sourceErrors atomic.Uint64
}

// NewRerequestServer returns a server that is yet to Serve. Of the config it takes the Log, and OnServed, which is told of each answer.
func NewRerequestServer(source ITCHSource, group uint8, config Config) *RerequestServer {
	return &RerequestServer{source: source, group: group, noisy: config.noisyLog(), onServed: config.OnServed}
}

// Stats may be called from any goroutine. Refused counts requests beyond
// the rate, Rejected those that had no answer, and Disconnects answers that could not be sent.
func (s *RerequestServer) Stats() Stats {
	return Stats{
		Retransmissions: s.answered.Load(), Packets: s.messages.Load(), Bytes: s.bytes.Load(), Rejected: s.rejected.Load(),
		Refused: s.limited.Load(), Disconnects: s.unsent.Load(), SourceErrors: s.sourceErrors.Load(),
	}
}

// Serve answers until ctx ends, and then returns nil. It closes the socket.
func (s *RerequestServer) Serve(ctx context.Context, conn *net.UDPConn) error {
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	request, answer := make([]byte, mold.MaxPacketBytes), make([]byte, 0, mold.MaxPacketBytes)
	for {
		size, client, err := conn.ReadFromUDPAddrPort(request)
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		case err != nil: // on Windows, a datagram that is too long or an asker that has gone
			s.rejected.Add(1)
		case !s.quota.allows(client.Addr().Unmap(), time.Now()):
			s.limited.Add(1)
		default:
			s.send(conn, client, s.answer(answer, request[:size]))
		}
	}
}

func (s *RerequestServer) send(conn *net.UDPConn, client netip.AddrPort, packet mold.Packet) {
	if packet == nil {
		s.rejected.Add(1)
		return
	}
	if _, err := conn.WriteToUDPAddrPort(packet, client); err != nil {
		s.unsent.Add(1)
		return
	}
	s.messages.Add(uint64(packet.Len()))
	s.bytes.Add(uint64(len(packet)))
	if s.answered.Add(1); s.onServed != nil {
		header := packet.Header()
		_, reboots, _ := header.Session.Origin()
		s.onServed(Served{
			Client: net.UDPAddrFromAddrPort(client), Group: s.group, Reboots: reboots, Complete: true,
			First: uint32(min(header.Sequence, math.MaxUint32)), Count: uint32(header.Count), Packets: uint64(header.Count),
		})
	}
}

// answer builds the packet in room, or returns nil if there is nothing to send.
func (s *RerequestServer) answer(room, request []byte) mold.Packet {
	asked, err := mold.ParseRequest(request)
	if err != nil || asked.Session == (mold.Session{}) { // to a source that is the current one
		return nil
	}
	packet, count := room[:mold.HeaderBytes], uint16(0)
	err = s.source.Messages(s.group, asked.Session, asked.Sequence, int(asked.Count), func(message []byte) error {
		if len(packet)+mold.LengthBytes+len(message) > mold.MaxPacketBytes {
			return errPacketFull
		}
		packet, count = mold.AppendMessage(packet, message), count+1
		return nil
	})
	if err != nil && !errors.Is(err, errPacketFull) && !isNotToBeHad(err) {
		s.sourceErrors.Add(1)
		s.noisy.Error().Uint8("group", s.group).Uint64("first", asked.Sequence).Err(err).Msg("re-request failed")
	}
	if asked.Count = count; count == 0 {
		return nil
	}
	asked.Append(packet[:0])
	return packet
}

// quota counts the requests of the present window.
type quota struct {
	since     time.Time
	taken     int
	byAddress map[netip.Addr]int
}

func (q *quota) allows(address netip.Addr, now time.Time) bool {
	if now.Sub(q.since) >= rerequestWindow {
		*q = quota{since: now, byAddress: map[netip.Addr]int{}}
	}
	if q.taken == rerequestsInAll || q.byAddress[address] == rerequestsPerAddress {
		return false
	}
	q.taken++
	q.byAddress[address]++
	return true
}
