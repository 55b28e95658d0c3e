package resend

import (
	"errors"
	"fmt"
	"math"
	"net"
	"sync"
	"time"

	"github.com/kehai/kehai/spec/mbo"
)

const (
	// bufferBytes holds the longest frame. It is all the memory that a reply takes, at either end.
	bufferBytes = mbo.FrameLengthBytes + math.MaxUint16
	// frameRoom is more than a data frame's own bytes and the end frame together.
	frameRoom = 16
)

var buffers = sync.Pool{New: func() any { return new([bufferBytes]byte) }}

// reply gathers frames into large writes. It begins as an acceptance, which
// can be taken back until the first packet.
type reply struct {
	conn    net.Conn
	timeout time.Duration
	group   uint8
	buffer  *[bufferBytes]byte
	pending []byte
	err     error // of the first write that failed
	ended   bool
	packets uint64
	bytes   uint64
}

func newReply(conn net.Conn, timeout time.Duration, group uint8) *reply {
	r := &reply{conn: conn, timeout: timeout, group: group, buffer: buffers.Get().(*[bufferBytes]byte)}
	r.pending = mbo.Result{Group: group, Code: mbo.ResultAccepted}.Append(r.buffer[:0])
	return r
}

func (r *reply) release() { buffers.Put(r.buffer) }

func (r *reply) reject(code mbo.ResultCode) {
	r.pending = mbo.Result{Group: r.group, Code: code}.Append(r.pending[:0])
}

func (r *reply) packet(packet []byte) error {
	if len(packet) < mbo.HeaderBytes || len(packet) > bufferBytes-2*frameRoom {
		return fmt.Errorf("the source gave a packet of %d bytes", len(packet))
	}
	if len(r.pending)+len(packet)+frameRoom > bufferBytes && r.flush() != nil {
		return r.err
	}
	r.pending = mbo.AppendDataFrame(r.pending, packet)
	r.packets++
	return r.err
}

func (r *reply) snapshot(snapshot *Snapshot) error {
	if snapshot == nil {
		return errors.New("the source gave no snapshot")
	}
	data := snapshot.Data
	for _, size := range snapshot.Sizes {
		if int(size) > len(data) {
			return errors.New("the source's snapshot has less data than its sizes say")
		}
		if err := r.packet(data[:size]); err != nil {
			return err
		}
		data = data[size:]
	}
	if len(data) > 0 {
		return errors.New("the source's snapshot has more data than its sizes say")
	}
	return nil
}

func (r *reply) end(end mbo.End) { r.pending, r.ended = end.Append(r.pending), true }

func (r *reply) flush() error {
	if r.err == nil {
		r.err = r.conn.SetWriteDeadline(time.Now().Add(r.timeout))
	}
	if r.err == nil {
		var written int
		written, r.err = r.conn.Write(r.pending)
		r.bytes += uint64(written)
	}
	r.pending = r.pending[:0]
	return r.err
}
