package standard

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// The type letters of the TCP service's frames. The service is of our own
// design. Its frames begin as MBO's do, and it has MBO's result codes.
const (
	FrameRetransmit = 'R' // a Request for messages by number
	FrameRefresh    = 'L' // a Request for a group's boards
	FrameReference  = 'I' // a Request for a day's reference data
	FrameStatus     = 'Q' // a Request for the End frame alone
	FrameAccepted   = mbo.FrameAccepted
	FrameRejected   = mbo.FrameRejected
	FrameData       = mbo.FrameData // one message, as mbo.AppendDataFrame writes it
	FrameRoll       = 'F'
	FrameSupplement = 'N'
	FrameEnd        = mbo.FrameEnd
)

const (
	// RequestBytes is the size of a whole request, with its length.
	RequestBytes = mbo.FrameLengthBytes + requestBytes
	// MaxRequestCount is the most sequence numbers that one request may ask for.
	MaxRequestCount = 250_000
	// MaxToSTNeTRequestCount is the same for ToSTNeT's group.
	MaxToSTNeTRequestCount = 35_000
	// MaxNameBytes is the longest name that a Supplement holds.
	MaxNameBytes = 60_000
	// UserID is the one user ID, which all clients share. Its digit is the protocol's version.
	UserID = "KEHAI1"
	// ResultWrongDay rejects a request that names a day which the server does not have.
	ResultWrongDay mbo.ResultCode = 'D'
)

// Sizes count the type letter, but not the length before it.
const (
	requestBytes    = 19
	resultBytes     = 7
	rollBytes       = 5
	supplementBytes = 2 // and the name
	endBytes        = 14
)

var be = binary.BigEndian

// Frame is a view of one frame from its type letter on, as ParseFrame returned
// it. Call the decoding method that goes with its Type.
type Frame []byte

// ParseFrame checks that data is exactly one frame, with its length, and
// returns a view of it. Parse checks the message of a data frame.
func ParseFrame(data []byte) (Frame, error) {
	if len(data) <= mbo.FrameLengthBytes {
		return nil, errors.New("a Standard frame has no type")
	}
	if size := mbo.FrameBytes([mbo.FrameLengthBytes]byte(data)); size != len(data) {
		return nil, fmt.Errorf("a Standard frame has %d bytes, but its length says %d", len(data), size)
	}
	frame := Frame(data[mbo.FrameLengthBytes:])
	size := len(frame)
	switch frame.Type() {
	case FrameData:
	case FrameRetransmit, FrameRefresh, FrameReference, FrameStatus:
		size = requestBytes
	case FrameAccepted, FrameRejected:
		size = resultBytes
	case FrameRoll:
		size = rollBytes
	case FrameSupplement:
		size = min(max(size, supplementBytes), supplementBytes+MaxNameBytes)
	case FrameEnd:
		size = endBytes
	default:
		return nil, fmt.Errorf("a Standard frame has the unknown type %q", frame.Type())
	}
	if len(frame) != size {
		return nil, fmt.Errorf("a Standard frame of type %c has length %d, not %d", frame.Type(), len(frame), size)
	}
	if frame.Type() == FrameSupplement && !utf8.Valid(frame[supplementBytes:]) {
		return nil, errors.New("a Standard frame has a name that is not UTF-8")
	}
	return frame, nil
}

// Type returns the type letter.
func (f Frame) Type() byte { return f[0] }

// Data returns the message of an S frame.
func (f Frame) Data() []byte { return f[1:] }

// A day goes as its count from 1970-01-01, so that any four bytes are some day.
func dayAt(field []byte) spec.Date { return spec.Date(be.Uint32(field)) }

func appendDay(dst []byte, day spec.Date) []byte { return be.AppendUint32(dst, uint32(day)) }

// Request is the one frame that a client sends.
type Request struct {
	Type  byte
	User  [6]byte   // UserID
	Group uint8     // 0 for reference data and status
	Day   spec.Date // the business day that is meant; 0 for the server's
	First uint32    // sequence number; this and Count are 0 except in a retransmission
	Count uint32    // of sequence numbers; three bytes on the wire
}

// Request decodes an R, L, I or Q frame.
func (f Frame) Request() Request {
	return Request{f.Type(), [6]byte(f[1:7]), f[7], dayAt(f[8:]), be.Uint32(f[12:]), uint32(f[16])<<16 | uint32(be.Uint16(f[17:]))}
}

// Append appends the frame, after its length.
func (r Request) Append(dst []byte) []byte {
	dst = append(append(dst, 0, requestBytes, r.Type), r.User[:]...)
	dst = be.AppendUint32(appendDay(append(dst, r.Group), r.Day), r.First)
	return be.AppendUint16(append(dst, byte(r.Count>>16)), uint16(r.Count))
}

// Result is the first frame of every reply.
type Result struct {
	Group uint8
	Code  mbo.ResultCode
	Day   spec.Date // that the reply is of. In a rejection it is the server's, or 0 if it has none
}

// Result decodes an A or J frame.
func (f Frame) Result() Result { return Result{f[1], mbo.ResultCode(f[2]), dayAt(f[3:])} }

// Append appends the frame, after its length. Its type follows from the code.
func (r Result) Append(dst []byte) []byte {
	letter := byte(FrameRejected)
	if r.Code == mbo.ResultAccepted {
		letter = FrameAccepted
	}
	return appendDay(append(dst, 0, resultBytes, letter, r.Group, byte(r.Code)), r.Day)
}

// Roll says that the numbers from here up to Next were skipped. A new run of
// numbers begins at Next, with empty boards.
type Roll struct{ Next uint32 }

// Roll decodes an F frame.
func (f Frame) Roll() Roll { return Roll{be.Uint32(f[1:])} }

// Append appends the frame, after its length.
func (r Roll) Append(dst []byte) []byte {
	return be.AppendUint32(append(dst, 0, rollBytes, FrameRoll), r.Next)
}

// Supplement follows an issue's II, BP and MG, and has what they cannot say.
type Supplement struct {
	Name string // whole
	// These say that the exchange does not know the code, and that the messages had a default.
	NoClassification, NoSecurityType bool
}

// SupplementOf returns the listing's Supplement.
func SupplementOf(l *spec.Listing) Supplement {
	return Supplement{l.Name, l.Classification == "", l.SecurityType == ""}
}

// Complete sets in l what s says.
func (s Supplement) Complete(l *spec.Listing) {
	l.Name = s.Name
	if s.NoClassification {
		l.Classification = ""
	}
	if s.NoSecurityType {
		l.SecurityType = ""
	}
}

// Supplement decodes an N frame.
func (f Frame) Supplement() Supplement {
	return Supplement{string(f[supplementBytes:]), f[1]&1 != 0, f[1]&2 != 0}
}

// Append appends the frame, after its length. The name must have at most MaxNameBytes.
func (s Supplement) Append(dst []byte) []byte {
	var flags byte
	if s.NoClassification {
		flags |= 1
	}
	if s.NoSecurityType {
		flags |= 2
	}
	return append(append(be.AppendUint16(dst, uint16(supplementBytes+len(s.Name))), FrameSupplement, flags), s.Name...)
}

// End is the last frame of a complete reply. A field that is not for its request is 0.
type End struct {
	Group   uint8
	Next    uint32    // refresh: the first message to apply afterwards
	Edition uint32    // reference data and status: that of the day's reference data
	NextDay spec.Date // status: the next business day, once its reference data is out
}

// End decodes a G frame.
func (f Frame) End() End { return End{f[1], be.Uint32(f[2:]), be.Uint32(f[6:]), dayAt(f[10:])} }

// Append appends the frame, after its length.
func (e End) Append(dst []byte) []byte {
	dst = be.AppendUint32(append(dst, 0, endBytes, FrameEnd, e.Group), e.Next)
	return appendDay(be.AppendUint32(dst, e.Edition), e.NextDay)
}
