package resend

import (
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
	// frameRoom is more than any frame's own bytes and the end frame together.
	frameRoom = 32
)

var buffers = sync.Pool{New: func() any { return new([bufferBytes]byte) }}

// reply gathers frames into large writes. It begins as an acceptance, which
// can be taken back until the first frame of its body.
type reply struct {
	conn    net.Conn
	timeout time.Duration
	inRush  func() bool // may be nil
	buffer  *[bufferBytes]byte
	pending []byte
	err     error // of the first write that failed
	begun   bool  // the body has a frame
	long    bool  // it has filled a buffer
	packets uint64
	bytes   uint64
}

func newReply(conn net.Conn, config *Config) *reply {
	r := &reply{conn: conn, timeout: config.WriteTimeout, inRush: config.InRush, buffer: buffers.Get().(*[bufferBytes]byte)}
	r.pending = r.buffer[:0]
	return r
}

func (r *reply) release() {
	r.rest()
	buffers.Put(r.buffer)
}

// rest takes the reply out of the crowd of long ones, until it fills another buffer.
func (r *reply) rest() {
	if r.long {
		r.long = false
		pace.count(-1)
	}
}

// frame is a frame of either service that can be written.
type frame interface{ Append(dst []byte) []byte }

// add is for a frame that frameRoom or makeRoom has left room for.
func (r *reply) add(f frame) { r.pending = f.Append(r.pending) }

// makeRoom comes before each frame of the body.
func (r *reply) makeRoom(contentBytes int) error {
	r.begun = true
	if len(r.pending)+contentBytes+frameRoom > bufferBytes && r.flush() == nil {
		if !r.long {
			r.long = true
			pace.count(1)
		}
		time.Sleep(pace.turn(time.Now(), r.inRush != nil && r.inRush()))
	}
	return r.err
}

// packet adds an MBO packet or a Standard message.
func (r *reply) packet(packet []byte) error {
	if len(packet) < mbo.HeaderBytes || len(packet) > bufferBytes-2*frameRoom {
		return fmt.Errorf("the source gave a packet of %d bytes", len(packet))
	}
	if err := r.makeRoom(len(packet)); err != nil {
		return err
	}
	r.pending = mbo.AppendDataFrame(r.pending, packet)
	r.packets++
	return nil
}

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
