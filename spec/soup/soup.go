// Package soup reads and writes SoupBinTCP 3.00, the session layer that carries
// OUCH. A packet is a two-byte length, a type and a payload. Packets are views
// over the caller's bytes, so reading and writing allocate nothing.
package soup

import (
	"encoding/binary"
	"errors"
	"math"
)

const (
	lengthBytes = 2
	// HeaderBytes is the size of a packet's length and type.
	HeaderBytes = lengthBytes + 1
	// MaxPayloadBytes is the most that one packet carries.
	MaxPayloadBytes = math.MaxUint16 - 1
	// MaxPacketBytes is the size of the largest packet.
	MaxPacketBytes = HeaderBytes + MaxPayloadBytes
)

// The types of packet that a client sends.
const (
	TypeLoginRequest    = 'L'
	TypeUnsequenced     = 'U'
	TypeClientHeartbeat = 'R'
	TypeLogout          = 'O'
)

// The types of packet that a server sends.
const (
	TypeLoginAccepted   = 'A'
	TypeLoginRejected   = 'J'
	TypeSequenced       = 'S'
	TypeServerHeartbeat = 'H'
	TypeEndOfSession    = 'Z'
)

// TypeDebug is a packet of text for people, which either side may send.
const TypeDebug = '+'

// The payloads of a Login Rejected packet.
const (
	NotAuthorized      = 'A'
	SessionUnavailable = 'S'
)

var errNoType = errors.New("a SoupBinTCP packet has length 0: the length must count its type")

// Packet is a whole packet, as Cut returns it.
type Packet []byte

// Type returns the packet's type.
func (p Packet) Type() byte { return p[lengthBytes] }

// Payload returns what follows the type.
func (p Packet) Payload() []byte { return p[HeaderBytes:] }

// Cut takes the first packet off a stream. If that has not arrived whole, the
// packet is nil and rest is the stream.
func Cut(stream []byte) (packet Packet, rest []byte, err error) {
	if len(stream) < lengthBytes {
		return nil, stream, nil
	}
	size := lengthBytes + int(binary.BigEndian.Uint16(stream))
	switch {
	case size < HeaderBytes:
		return nil, stream, errNoType
	case size > len(stream):
		return nil, stream, nil
	}
	return stream[:size:size], stream[size:], nil
}

// Append appends a packet. It panics if the payload exceeds MaxPayloadBytes.
func Append(dst []byte, packetType byte, payload []byte) []byte {
	return append(AppendHeader(dst, packetType, len(payload)), payload...)
}

// AppendHeader appends the start of a packet, whose payload the caller appends.
// It panics if payloadBytes exceeds MaxPayloadBytes.
func AppendHeader(dst []byte, packetType byte, payloadBytes int) []byte {
	if payloadBytes > MaxPayloadBytes {
		panic("soup: payload too long for a packet")
	}
	length := payloadBytes + 1
	return append(dst, byte(length>>8), byte(length), packetType)
}
