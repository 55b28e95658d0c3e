// Package resend is the TCP service by which an MBO subscriber recovers:
// retransmission of packets, and snapshots of a group's books. It has the
// server and the client. docs/formats/mbo.md describes the protocol.
package resend

import (
	"errors"
	"fmt"

	"github.com/kehai/kehai/spec/mbo"
)

// Source is where a Server gets its answers. Many goroutines call it at once.
//
// ErrUnknownGroup, ErrBadSequence and ErrOutOfService, wrapped or not, choose
// the code of a rejection. Any other error is logged, and rejects with code Z.
// After the first packet, any error ends the reply without its last frame.
type Source interface {
	// Packets calls emit with up to count packets in order, from number first:
	// those that there are, possibly none. If emit fails it returns that error.
	// Emit keeps no packet. It may wait for a slow client, so Packets must hold
	// no lock that the publisher needs.
	Packets(group, reboots uint8, first uint32, count int, emit func(packet []byte) error) error
	// Snapshot returns a recent image of the group's books.
	Snapshot(group uint8) (*Snapshot, error)
}

// Snapshot is the books of a group as packets. It never changes, so that clients can share it.
type Snapshot struct {
	Reboots uint8
	Next    uint32   // the first multicast packet to apply afterwards
	Data    []byte   // the packets, back to back
	Sizes   []uint16 // of each packet
}

// A Source returns these to reject a request, and a Client's *RejectedError matches them under errors.Is.
var (
	ErrUnknownGroup = errors.New("the server has no such group")
	ErrBadSequence  = errors.New("the server has no such packets: check the reboot count and the range")
	ErrOutOfService = errors.New("the service is not open: try again later")
)

// ErrIncomplete means that the server ended a reply before its last frame. It
// does so when the data is not ready, and when it fails.
var ErrIncomplete = errors.New("the server closed the connection before the end of its reply: try again")

var sourceErrors = map[mbo.ResultCode]error{
	mbo.ResultBadGroup:     ErrUnknownGroup,
	mbo.ResultBadSequence:  ErrBadSequence,
	mbo.ResultOutOfService: ErrOutOfService,
}

func codeOf(err error) mbo.ResultCode {
	for code, known := range sourceErrors {
		if errors.Is(err, known) {
			return code
		}
	}
	return mbo.ResultOther
}

// RejectedError is a server's rejection of a request.
type RejectedError struct{ Code mbo.ResultCode }

func (e *RejectedError) Error() string {
	cause := "the code is not in the specification"
	switch known := e.Unwrap(); {
	case known != nil:
		cause = known.Error()
	case e.Code == mbo.ResultBadUser:
		cause = "the server does not know the user ID " + mbo.UserID
	case e.Code == mbo.ResultBadType:
		cause = "the server does not offer this kind of request"
	case e.Code == mbo.ResultOther:
		cause = "the server has too many connections or has failed: try again later, or see its log"
	}
	return fmt.Sprintf("rejected with code %q: %s", byte(e.Code), cause)
}

// Unwrap returns the error that goes with the code, if there is one.
func (e *RejectedError) Unwrap() error { return sourceErrors[e.Code] }
