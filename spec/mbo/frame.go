package mbo

import (
	"errors"
	"fmt"
)

// The type letters of the TCP service's frames.
const (
	FrameRetransmit = 'R' // a Request for packets
	FrameSnapshot   = 'L' // a Request for a snapshot
	FrameAccepted   = 'A' // a Result
	FrameRejected   = 'J' // a Result
	FrameData       = 'S'
	FrameEnd        = 'G'
)

const (
	// FrameLengthBytes is the size of the length that leads a frame, and that does not count itself.
	FrameLengthBytes = 2
	// RequestBytes is the size of a whole request, with its length.
	RequestBytes = FrameLengthBytes + requestBytes
	// MaxRequestCount is the most packets that one request may ask for.
	MaxRequestCount = 50_000
	// UserID is the one user ID, which all clients share.
	UserID = "FLEX01"
)

// Sizes count the type letter, but not the length before it.
const (
	requestBytes = 16
	resultBytes  = 3
	endBytes     = 7
)

// Frame is a view of one frame from its type letter on, as ParseFrame returned
// it. Call the decoding method that goes with its Type.
type Frame []byte

// FrameBytes returns the size of the whole frame that begins with the given length.
func FrameBytes(length [FrameLengthBytes]byte) int {
	return FrameLengthBytes + int(be.Uint16(length[:]))
}

// ParseFrame checks that data is exactly one frame, with its length, and
// returns a view of it. CutPacket checks the packets of a data frame.
func ParseFrame(data []byte) (Frame, error) {
	if len(data) <= FrameLengthBytes {
		return nil, errors.New("MBO frame has no type")
	}
	if size := FrameBytes([FrameLengthBytes]byte(data)); size != len(data) {
		return nil, fmt.Errorf("MBO frame has %d bytes, but its length says %d", len(data), size)
	}
	frame := Frame(data[FrameLengthBytes:])
	var size int
	switch frame.Type() {
	case FrameData:
		return frame, nil
	case FrameRetransmit, FrameSnapshot:
		size = requestBytes
	case FrameAccepted, FrameRejected:
		size = resultBytes
	case FrameEnd:
		size = endBytes
	default:
		return nil, fmt.Errorf("MBO frame has unknown type %q", frame.Type())
	}
	if len(frame) != size {
		return nil, fmt.Errorf("MBO frame of type %c has length %d, not %d", frame.Type(), len(frame), size)
	}
	return frame, nil
}

// Type returns the type letter.
func (f Frame) Type() byte { return f[0] }

// Request is the login request: the one frame that a client sends.
type Request struct {
	Snapshot bool    // otherwise a retransmission
	User     [6]byte // UserID
	Group    uint8
	Reboots  uint8  // this and the rest are 0 for a snapshot
	First    uint32 // sequence number
	Count    uint32 // of packets; three bytes on the wire
}

// Request decodes an R or L frame.
func (f Frame) Request() Request {
	return Request{
		Snapshot: f.Type() == FrameSnapshot, User: [6]byte(f[1:7]), Group: f[7], Reboots: f[8],
		First: be.Uint32(f[9:]), Count: uint32(f[13])<<16 | uint32(be.Uint16(f[14:])),
	}
}

// Append appends the frame, after its length.
func (r Request) Append(dst []byte) []byte {
	letter := byte(FrameRetransmit)
	if r.Snapshot {
		letter = FrameSnapshot
	}
	dst = append(append(dst, 0, requestBytes, letter), r.User[:]...)
	dst = be.AppendUint32(append(dst, r.Group, r.Reboots), r.First)
	return be.AppendUint16(append(dst, byte(r.Count>>16)), uint16(r.Count))
}

// ResultCode is the server's answer to a Request.
type ResultCode byte

// The result codes.
const (
	ResultAccepted     ResultCode = 'A'
	ResultOutOfService ResultCode = 'O'
	ResultBadUser      ResultCode = 'U'
	ResultBadSequence  ResultCode = 'S'
	ResultBadType      ResultCode = 'T'
	ResultBadGroup     ResultCode = 'M'
	ResultOther        ResultCode = 'Z'
)

// Result is the login result: the first frame of every reply.
type Result struct {
	Group uint8
	Code  ResultCode
}

// Result decodes an A or J frame.
func (f Frame) Result() Result { return Result{f[1], ResultCode(f[2])} }

// Append appends the frame, after its length. Its type follows from the code.
func (r Result) Append(dst []byte) []byte {
	letter := byte(FrameRejected)
	if r.Code == ResultAccepted {
		letter = FrameAccepted
	}
	return append(dst, 0, resultBytes, letter, r.Group, byte(r.Code))
}

// Data returns the packets of an S frame, back to back.
func (f Frame) Data() []byte { return f[1:] }

// AppendDataFrame appends an S frame that holds the packet.
func AppendDataFrame(dst, packet []byte) []byte {
	length := 1 + len(packet)
	return append(append(dst, byte(length>>8), byte(length), FrameData), packet...)
}

// End is the end of message: the last frame of a complete reply.
type End struct {
	Group   uint8
	Reboots uint8  // of a snapshot; 0 after a retransmission
	Next    uint32 // the first packet to apply after a snapshot; 0 after a retransmission
}

// End decodes a G frame.
func (f Frame) End() End { return End{f[1], f[2], be.Uint32(f[3:])} }

// Append appends the frame, after its length.
func (e End) Append(dst []byte) []byte {
	return be.AppendUint32(append(dst, 0, endBytes, FrameEnd, e.Group, e.Reboots), e.Next)
}
