package capture

import (
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/standard"
)

// With segmentation offload, a capture on the sending host or on loopback shows a run of
// datagrams as one. They are of one size, but for the last, which may be shorter.

// segmentBytes returns the size of the datagrams that payload is a run of, or zero if it is not one.
func segmentBytes(payload []byte) int {
	size := firstPacketBytes(payload)
	if size == 0 || size == len(payload) {
		return 0
	}
	for rest := payload[size:]; len(rest) > 0; rest = rest[min(size, len(rest)):] {
		if rest[0] != payload[0] || firstPacketBytes(rest) != min(size, len(rest)) {
			return 0
		}
	}
	return size
}

func firstPacketBytes(data []byte) int {
	if beginsAsMold(data) {
		return moldPacketBytes(data)
	}
	if !standard.Begins(data) {
		packet, _, _ := mbo.CutPacket(data) // nil if there is none
		return len(packet)
	}
	if size, err := standard.Length(data); err == nil && size <= len(data) {
		return size
	}
	return 0
}

func moldPacketBytes(data []byte) int {
	size := mold.HeaderBytes
	for range mold.Packet(data).Len() {
		if size+mold.LengthBytes > len(data) {
			return 0
		}
		size += mold.LengthBytes + int(be.Uint16(data[size:]))
	}
	if size > len(data) {
		return 0
	}
	return size
}

// nextSegment cuts the next datagram off r.merged.
func (r *Reader) nextSegment() Datagram {
	d, size := r.merged, min(r.segmentBytes, len(r.merged.Payload))
	d.Payload, r.merged.Payload = d.Payload[:size], d.Payload[size:]
	return d
}
