// Package mbo reads and writes FLEX Market by Order: the multicast packets
// and the frames of the TCP recovery service. It writes version 1.3 and reads
// 1.1 too. Packets and tags are views over the caller's bytes, so reading and
// writing allocate nothing. docs/formats/mbo.md has the layouts.
package mbo

import (
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/kehai/kehai/spec"
)

const (
	// HeaderBytes is the size of a packet's header.
	HeaderBytes = 26
	// MaxPacketBytes is the size at which a transaction is split. It is inferred
	// from the specification's limit of a T and 118 D tags.
	MaxPacketBytes = 1448
)

const (
	groupOffset     = 0
	rebootsOffset   = 1
	sequenceOffset  = 2
	issueOffset     = 6
	updateOffset    = 18
	numberOffset    = 22
	totalOffset     = 23
	continuesOffset = 24
	countOffset     = 25
)

var (
	be         = binary.BigEndian
	blankIssue = spec.IssueCode([]byte("            "))
)

// Header is a packet's header, less the count of its tags.
type Header struct {
	Group     uint8
	Reboots   uint8
	Sequence  uint32
	Issue     spec.IssueCode // zero in R and L packets
	Update    uint32         // per issue, one more for each transaction
	Number    uint8          // always 0
	Total     uint8          // always 0
	Continues bool           // the transaction goes on in another packet
}

// Append appends the header of a packet that is to hold tagCount tags.
func (h *Header) Append(dst []byte, tagCount uint8) []byte {
	issue := &h.Issue
	if issue.IsZero() {
		issue = &blankIssue
	}
	dst = be.AppendUint32(append(dst, h.Group, h.Reboots), h.Sequence)
	dst = be.AppendUint32(append(dst, issue[:]...), h.Update)
	return append(dst, h.Number, h.Total, flagByte(h.Continues), tagCount)
}

// Packet is a whole, well-formed packet: one that Parse returned, or that was
// built with the Append methods. Its methods may panic on any other bytes.
type Packet []byte

// Parse checks that datagram is exactly one packet, and returns a view of it.
// Tags of unknown types, and bytes added to the end of known ones, are let
// through, as later versions of the format may bring them.
func Parse(datagram []byte) (Packet, error) {
	packet, rest, err := CutPacket(datagram)
	if len(rest) > 0 {
		return nil, fmt.Errorf("MBO packet has %d bytes after its last tag", len(rest))
	}
	return packet, err
}

// CutPacket is Parse for the first of several packets that lie back to back.
func CutPacket(data []byte) (packet Packet, rest []byte, err error) {
	if len(data) < HeaderBytes {
		return nil, nil, fmt.Errorf("MBO packet of %d bytes is shorter than its %d-byte header", len(data), HeaderBytes)
	}
	if flag := data[continuesOffset]; flag > 1 {
		return nil, nil, fmt.Errorf("MBO packet has utility flag %d, not 0 or 1", flag)
	}
	offset := HeaderBytes
	for range data[countOffset] {
		if offset == len(data) || offset+1+int(data[offset]) > len(data) {
			return nil, nil, fmt.Errorf("MBO packet of %d bytes is cut off in its tag at byte %d", len(data), offset)
		}
		end := offset + 1 + int(data[offset])
		if tag := Tag(data[offset+1 : end]); !tag.isUsual() {
			if err := tag.check(); err != nil {
				return nil, nil, fmt.Errorf("MBO packet, byte %d: %w", offset, err)
			}
		}
		offset = end
	}
	return data[:offset], data[offset:], nil
}

// Header decodes the whole header.
func (p Packet) Header() Header {
	return Header{
		Group: p.Group(), Reboots: p.Reboots(), Sequence: p.Sequence(), Issue: p.Issue(), Update: p.Update(),
		Number: p[numberOffset], Total: p[totalOffset], Continues: p.Continues(),
	}
}

// Group returns the multicast group number.
func (p Packet) Group() uint8 { return p[groupOffset] }

// Reboots returns the number of system reboots.
func (p Packet) Reboots() uint8 { return p[rebootsOffset] }

// Sequence returns the packet's number within its group and reboot count.
func (p Packet) Sequence() uint32 { return be.Uint32(p[sequenceOffset:]) }

// Issue returns the issue code, which is zero in R and L packets.
func (p Packet) Issue() spec.IssueCode {
	if code := p.IssueInPlace(); code != nil {
		return *code
	}
	return spec.IssueCode{}
}

// IssueInPlace is Issue without a copy, which stalls the processor. It is nil in place of zero.
// It points into p, so it must not be changed, and lasts only as long as p's bytes.
func (p Packet) IssueInPlace() *spec.IssueCode {
	if code := (*spec.IssueCode)(p[issueOffset:]); *code != blankIssue && *code != (spec.IssueCode{}) {
		return code
	}
	return nil
}

// Update returns the issue's update number.
func (p Packet) Update() uint32 { return be.Uint32(p[updateOffset:]) }

// Continues reports whether the transaction goes on in another packet.
func (p Packet) Continues() bool { return p[continuesOffset] == 1 }

// TagCount returns how many tags the packet holds.
func (p Packet) TagCount() uint8 { return p[countOffset] }

// SetSequence numbers the packet in place.
func (p Packet) SetSequence(sequence uint32) { be.PutUint32(p[sequenceOffset:], sequence) }

// Seal completes the header in place, once it is known how many tags fitted.
func (p Packet) Seal(tagCount uint8, continues bool) {
	p[countOffset], p[continuesOffset] = tagCount, flagByte(continues)
}

// Tags steps through the packet's tags.
func (p Packet) Tags() iter.Seq[Tag] {
	return func(yield func(Tag) bool) {
		for rest := p[HeaderBytes:]; len(rest) > 0; {
			end := 1 + int(rest[0])
			if !yield(Tag(rest[1:end])) {
				return
			}
			rest = rest[end:]
		}
	}
}

func flagByte(set bool) byte {
	if set {
		return 1
	}
	return 0
}
