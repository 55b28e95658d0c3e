// Package recovery stores a trading day so that nothing published is ever lost
// or contradicted: a journal of every batch, an archive from which any message
// can be read by its number, checkpoints, and the reservation of numbers across
// restarts. It does not look inside what it stores. docs/storage.md has the
// formats and what a restart does with each kind of damage.
package recovery

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/kehai/kehai/spec"
)

// Kind says what the messages of a Stream are. The values are stored.
type Kind uint8

// The kinds of stream.
const (
	MBO     Kind = 1 // a multicast group's packets; the epoch is the reboot count
	Notices Kind = 2 // a login's notices; the epoch names the session
	// Standard is a multicast group's numbered messages. Each roll-forward begins
	// a new epoch, which is the reboot count of that time, at a higher number.
	Standard Kind = 3
	// Unnumbered is a multicast group's messages that have no sequence number on
	// the wire: backup, all-day and issue basic information. Its epoch is zero.
	Unnumbered Kind = 4
	Trades     Kind = 5 // the exchange's own record of executions, which is not sent
	// ITCH is a multicast group's MoldUDP64 packets, of one message each. The epoch is the reboot count.
	ITCH Kind = 6
	// Heartbeats is an ITCH group's packets that hold no message, and so take no number. Its epoch is zero.
	Heartbeats Kind = 7
)

// Stream names a series of messages that are numbered one after another.
type Stream struct {
	Kind  Kind
	Index uint16 // the group, or the account
	Epoch uint32 // numbers start afresh when it rises
}

// String names the stream for a person.
func (s Stream) String() string {
	switch s.Kind {
	case MBO, ITCH:
		return fmt.Sprintf("group %d under reboot count %d", s.Index, s.Epoch)
	case Standard:
		return fmt.Sprintf("group %d in epoch %d", s.Index, s.Epoch)
	case Notices:
		return fmt.Sprintf("account %d in session %d", s.Index, s.Epoch)
	case Unnumbered, Heartbeats:
		return fmt.Sprintf("the unnumbered stream of group %d", s.Index)
	case Trades:
		return "the record of trades"
	default:
		return fmt.Sprintf("stream %d of kind %d in epoch %d", s.Index, s.Kind, s.Epoch)
	}
}

// Group returns the multicast group that carries the stream, if one does.
func (s Stream) Group() (group uint8, isMulticast bool) {
	return uint8(s.Index), s.Kind == MBO || s.Kind == Standard || s.Kind == Unnumbered || s.Kind == ITCH || s.Kind == Heartbeats
}

// Run is consecutive messages of one Stream.
type Run struct {
	Stream Stream
	First  uint64   // the first message's number
	Sizes  []uint16 // of each message
	Data   []byte   // the messages, back to back
}

// Next returns the number after the run's last.
func (r *Run) Next() uint64 { return r.First + uint64(len(r.Sizes)) }

// Messages steps through the run.
func (r *Run) Messages() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		rest := r.Data
		for _, size := range r.Sizes {
			if !yield(rest[:size:size]) {
				return
			}
			rest = rest[size:]
		}
	}
}

// Equal reports whether two runs hold the same messages under the same numbers.
func (r *Run) Equal(other *Run) bool {
	return r.Stream == other.Stream && r.First == other.First &&
		slices.Equal(r.Sizes, other.Sizes) && string(r.Data) == string(other.Data)
}

// Batch is the unit of storage: it is kept whole or not at all.
type Batch struct {
	Time  spec.Time
	Input []byte // whatever the caller needs to make the batch again
	Runs  []Run  // what is published
}

var le = binary.LittleEndian

const batchFieldsBytes, runFieldsBytes = 12, 19

func (r *Run) size() int { return runFieldsBytes + 2*len(r.Sizes) + len(r.Data) }

// size returns how many bytes append adds.
func (b *Batch) size() int {
	size := batchFieldsBytes + len(b.Input)
	for i := range b.Runs {
		size += b.Runs[i].size()
	}
	return size
}

func (b *Batch) append(dst []byte) []byte {
	dst = le.AppendUint64(slices.Grow(dst, b.size()), uint64(b.Time))
	dst = append(le.AppendUint32(dst, uint32(len(b.Input))), b.Input...)
	for i := range b.Runs {
		dst = b.Runs[i].append(dst)
	}
	return dst
}

// decode leaves b pointing into encoded.
func (b *Batch) decode(encoded []byte) error {
	in := cursor{rest: encoded}
	b.Time = spec.Time(in.uint64())
	b.Input = in.bytes(int(in.uint32()))
	b.Runs = b.Runs[:0]
	for len(in.rest) > 0 {
		b.Runs = slices.Grow(b.Runs, 1)[:len(b.Runs)+1] // keeps the old run's Sizes for reuse
		b.Runs[len(b.Runs)-1].decode(&in)
	}
	return in.err
}

func (s Stream) append(dst []byte) []byte {
	return le.AppendUint32(le.AppendUint16(append(dst, byte(s.Kind)), s.Index), s.Epoch)
}

func (r *Run) append(dst []byte) []byte {
	dst = le.AppendUint32(le.AppendUint64(r.Stream.append(dst), r.First), uint32(len(r.Sizes)))
	for _, size := range r.Sizes {
		dst = le.AppendUint16(dst, size)
	}
	return append(dst, r.Data...)
}

func (r *Run) decode(in *cursor) {
	r.Stream, r.First, r.Sizes = in.stream(), in.uint64(), r.Sizes[:0]
	total := 0
	for sizes := in.bytes(2 * int(in.uint32())); len(sizes) > 0; sizes = sizes[2:] {
		size := le.Uint16(sizes)
		r.Sizes, total = append(r.Sizes, size), total+int(size)
	}
	r.Data = in.bytes(total)
}

var errCutShort = errors.New("it ends in the middle of a field")

// cursor reads little-endian fields. Past the end it gives zeros and sets err.
type cursor struct {
	rest []byte
	err  error
}

func (c *cursor) bytes(count int) []byte {
	if count < 0 || count > len(c.rest) {
		c.rest, c.err = nil, errCutShort
		return nil
	}
	field := c.rest[:count:count]
	c.rest = c.rest[count:]
	return field
}

func (c *cursor) fixed(count int) uint64 {
	var field [8]byte
	copy(field[:], c.bytes(count))
	return le.Uint64(field[:])
}

func (c *cursor) uint32() uint32 { return uint32(c.fixed(4)) }
func (c *cursor) uint64() uint64 { return c.fixed(8) }

func (c *cursor) stream() Stream {
	return Stream{Kind: Kind(c.fixed(1)), Index: uint16(c.fixed(2)), Epoch: c.uint32()}
}
