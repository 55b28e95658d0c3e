// Package resend has the services by which a subscriber recovers, each
// with its server and its client. MBO's gives packets again and snapshots of a
// group's books: docs/formats/mbo.md describes it. Standard's gives messages
// again, a group's boards and reference data: see docs/formats/standard.md.
// ITCH has a stream, snapshots and re-requests: see docs/formats/itch.md.
package resend

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// A source returns these to reject a request, and a client's *RejectedError matches them under errors.Is.
var (
	ErrUnknownGroup = errors.New("the server has no such group")
	ErrBadSequence  = errors.New("the server has no such packets: check the reboot count and the range")
	ErrOutOfService = errors.New("the service is not open: try again later")
	ErrWrongDay     = errors.New("the server does not have that business day")
)

// ErrIncomplete means that the server ended a reply before its last frame. It
// does so when the data is not ready, and when it fails.
var ErrIncomplete = errors.New("the server closed the connection before the end of its reply: try again")

var sourceErrors = map[mbo.ResultCode]error{
	mbo.ResultBadGroup:      ErrUnknownGroup,
	mbo.ResultBadSequence:   ErrBadSequence,
	mbo.ResultOutOfService:  ErrOutOfService,
	standard.ResultWrongDay: ErrWrongDay,
}

// isClosed reports whether the source's files were closed under a request, as when the day rolls. That is no fault: the client asks again.
func isClosed(err error) bool { return errors.Is(err, fs.ErrClosed) }

func codeOf(err error) mbo.ResultCode {
	for code, known := range sourceErrors {
		if errors.Is(err, known) {
			return code
		}
	}
	return mbo.ResultOther
}

// RejectedError is a server's rejection of a request.
type RejectedError struct {
	Code mbo.ResultCode
	Day  spec.Date // the server's business day, if it said so: MBO's never does
}

func (e *RejectedError) Error() string {
	cause := "the code is not in the specification"
	switch known := e.Unwrap(); {
	case e.Code == standard.ResultWrongDay && e.Day != 0:
		cause = fmt.Sprintf("%v: its day is %v", known, e.Day)
	case known != nil:
		cause = known.Error()
	case e.Code == mbo.ResultBadUser:
		cause = "the server does not know the user ID"
	case e.Code == mbo.ResultBadType:
		cause = "the server does not offer this kind of request"
	case e.Code == mbo.ResultOther:
		cause = "the server has too many connections or has failed: try again later, or see its log"
	}
	return fmt.Sprintf("rejected with code %q: %s", byte(e.Code), cause)
}

// Unwrap returns the error that goes with the code, if there is one.
func (e *RejectedError) Unwrap() error { return sourceErrors[e.Code] }
