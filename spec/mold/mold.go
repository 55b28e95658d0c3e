// Package mold reads and writes MoldUDP64 1.00, which carries ITCH on multicast.
// Packets are views over the caller's bytes. docs/formats/itch.md has the layouts.
package mold

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
	"slices"
)

const (
	// HeaderBytes is the size of a packet's header, and of a whole re-request.
	HeaderBytes = 20
	// LengthBytes is what each message takes in a packet beyond its own size.
	LengthBytes = 2
	// MaxPacketBytes fits one Ethernet frame.
	MaxPacketBytes = 1472
	// EndOfSession is the Count of a packet that ends its session. A heartbeat's is zero.
	EndOfSession = math.MaxUint16
)

var be = binary.BigEndian

// Session names a series of messages that are numbered from 1.
type Session [10]byte

// Header begins a packet. Alone it is a heartbeat, the end of a session or a re-request.
type Header struct {
	Session  Session
	Sequence uint64 // of the first message, or of the next if there is none
	Count    uint16
}

// Append appends the header, after which come Count calls of AppendMessage.
func (h Header) Append(dst []byte) []byte {
	return be.AppendUint16(be.AppendUint64(append(dst, h.Session[:]...), h.Sequence), h.Count)
}

// AppendMessage appends a message behind its length.
func AppendMessage(dst, message []byte) []byte {
	return append(be.AppendUint16(dst, uint16(len(message))), message...)
}

// AppendSingle appends a whole packet that has only this message.
func AppendSingle(dst []byte, session Session, sequence uint64, message []byte) []byte {
	dst = slices.Grow(dst, HeaderBytes+LengthBytes+len(message))
	return AppendMessage(Header{Session: session, Sequence: sequence, Count: 1}.Append(dst), message)
}

// ParseRequest reads a re-request.
func ParseRequest(datagram []byte) (Header, error) {
	if len(datagram) != HeaderBytes {
		return Header{}, fmt.Errorf("a MoldUDP64 re-request has %d bytes, not %d", HeaderBytes, len(datagram))
	}
	return Packet(datagram).Header(), nil
}

// Packet is a whole downstream packet. Its methods may panic on bytes that Parse would refuse.
type Packet []byte

// Parse checks that datagram is exactly one downstream packet.
func Parse(datagram []byte) (Packet, error) {
	if len(datagram) < HeaderBytes {
		return nil, fmt.Errorf("a MoldUDP64 packet has %d bytes, fewer than its header's %d", len(datagram), HeaderBytes)
	}
	p, rest := Packet(datagram), datagram[HeaderBytes:]
	for i := range p.Len() {
		if len(rest) < LengthBytes || len(rest)-LengthBytes < int(be.Uint16(rest)) {
			return nil, fmt.Errorf("a MoldUDP64 packet ends within message %d of %d", i+1, p.Len())
		}
		rest = rest[LengthBytes+int(be.Uint16(rest)):]
	}
	if len(rest) > 0 {
		return nil, fmt.Errorf("a MoldUDP64 packet has %d bytes after its %d messages", len(rest), p.Len())
	}
	if first := p.Header().Sequence; first == 0 || first > math.MaxUint64-uint64(p.Len()) {
		return nil, fmt.Errorf("a MoldUDP64 packet's sequence number is %d: they run from 1 and never wrap", first)
	}
	return p, nil
}

// Header returns the packet's header.
func (p Packet) Header() Header {
	return Header{Session: Session(p), Sequence: be.Uint64(p[10:]), Count: be.Uint16(p[18:])}
}

// Len returns how many messages the packet holds.
func (p Packet) Len() int {
	if count := be.Uint16(p[18:]); count != EndOfSession {
		return int(count)
	}
	return 0
}

// First returns the packet's first message, or nil if it has none.
func (p Packet) First() []byte {
	if len(p) == HeaderBytes {
		return nil
	}
	return p[HeaderBytes+LengthBytes:][:be.Uint16(p[HeaderBytes:])]
}

// Messages steps through the messages, each with its sequence number.
func (p Packet) Messages() iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		for sequence, rest := p.Header().Sequence, p[HeaderBytes:]; len(rest) > 0; sequence++ {
			end := LengthBytes + int(be.Uint16(rest))
			if !yield(sequence, rest[LengthBytes:end:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}
