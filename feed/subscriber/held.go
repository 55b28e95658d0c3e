package subscriber

import (
	"slices"
)

const (
	// usualMBOBytes is more than nearly every MBO packet has.
	usualMBOBytes   = 96
	heldPacketBytes = 48 // the size of a heldPacket, which counts towards the bound
)

type heldPacket struct {
	position
	arrival
	bytes []byte
}

// heldPackets keeps the packets that came before their turn, in order. It is a
// list rather than a window, so that a wild number costs no more than any other.
type heldPackets struct {
	list       []heldPacket // from head on
	head       int
	bytes      int
	spare      [][]byte
	usualBytes int // the size of the buffers that are used again
}

func (h *heldPackets) all() []heldPacket  { return h.list[h.head:] }
func (h *heldPackets) len() int           { return len(h.list) - h.head }
func (h *heldPackets) first() *heldPacket { return &h.list[h.head] }

// find returns the index in all where the packet is, or would go.
func (h *heldPackets) find(at position) (index int, found bool) {
	if h.len() == 0 || h.list[len(h.list)-1].compare(at) < 0 {
		return h.len(), false
	}
	return slices.BinarySearchFunc(h.all(), at, func(p heldPacket, at position) int { return p.compare(at) })
}

func (h *heldPackets) insert(index int, at position, came arrival, packet []byte) {
	var buffer []byte
	if last := len(h.spare) - 1; last >= 0 && len(packet) <= h.usualBytes {
		buffer, h.spare = h.spare[last], h.spare[:last]
	} else {
		buffer = make([]byte, 0, max(len(packet), h.usualBytes))
	}
	if h.head > h.len() {
		h.list, h.head = slices.Delete(h.list, 0, h.head), 0
	}
	h.list = slices.Insert(h.list, h.head+index, heldPacket{at, came, append(buffer, packet...)})
	h.bytes += cap(buffer) + heldPacketBytes
}

func (h *heldPackets) replace(index int, came arrival, packet []byte) {
	held := &h.all()[index]
	h.bytes -= cap(held.bytes)
	held.arrival, held.bytes = came, append(held.bytes[:0], packet...)
	h.bytes += cap(held.bytes)
}

// pop removes the first packet. Its bytes are valid until the next insert.
func (h *heldPackets) pop() heldPacket {
	packet := *h.first()
	h.first().bytes = nil
	h.head++
	h.release(packet.bytes)
	return packet
}

// remove takes out the packets that unwanted picks, and counts them.
func (h *heldPackets) remove(unwanted func(heldPacket) bool) int {
	before := h.len()
	kept := slices.DeleteFunc(h.all(), func(p heldPacket) bool {
		if !unwanted(p) {
			return false
		}
		h.release(p.bytes)
		return true
	})
	h.list = h.list[:h.head+len(kept)]
	return before - len(kept)
}

func (h *heldPackets) clear() { h.remove(func(heldPacket) bool { return true }) }

func (h *heldPackets) release(buffer []byte) {
	h.bytes -= cap(buffer) + heldPacketBytes
	if cap(buffer) == h.usualBytes {
		h.spare = append(h.spare, buffer[:0])
	}
}

// attestedEpoch returns the highest epoch that more than one datagram has shown, or 0.
func (h *heldPackets) attestedEpoch() uint32 {
	all := h.all()
	for i, packet := range slices.Backward(all) {
		if packet.onBothLines() || i > 0 && all[i-1].epoch == packet.epoch {
			return packet.epoch
		}
	}
	return 0
}
