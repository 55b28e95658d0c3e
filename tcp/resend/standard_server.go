package resend

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// The multicast groups of issue basic information and of ToSTNeT.
const (
	referenceGroup = 90
	tostnetGroup   = 92
)

// mostPerRequest returns how many of a group's numbers one request may ask for.
func mostPerRequest(group uint8) uint32 {
	if group == tostnetGroup {
		return standard.MaxToSTNeTRequestCount
	}
	return standard.MaxRequestCount
}

// StandardSource is where the Standard service gets its answers. Many
// goroutines call it at once, and its errors are taken as a Source's are.
//
// For each request the server asks for the Status, and then passes on a day
// from it, never zero. If the source has left that day in between, it returns
// ErrWrongDay. So it may change its day at any time, and no reply mixes two.
type StandardSource interface {
	// Status must be quick.
	Status() (Status, error)
	// Messages goes through the count numbers from first on, as far as they have
	// been used or skipped. It calls emit with each message. When it meets a
	// number that a roll-forward skipped, it calls rolled with the number at which
	// the next run begins, even if that lies past the range or has no message yet.
	// It returns the error of either. They keep nothing, and may wait for a slow
	// client, so Messages must hold no lock that the publisher needs.
	Messages(day spec.Date, group uint8, first uint32, count int, emit func(message []byte) error, rolled func(next uint32) error) error
	// Refresh returns a recent image of the group's boards.
	Refresh(day spec.Date, group uint8) (*Refresh, error)
	// Reference returns the data of the Status's Day or NextDay, which must never change afterwards.
	Reference(day spec.Date) (reference *spec.Reference, edition uint32, err error)
}

// Status says where an exchange stands.
type Status struct {
	Day     spec.Date // the current business day
	Edition uint32    // of that day's reference data; it rises with every special change
	NextDay spec.Date // zero until its reference data is out
}

// Refresh is the boards of a group. It never changes, so that clients can share it.
type Refresh struct {
	Next   uint32 // the first message to apply afterwards: 1 before the day's first
	Boards []standard.Board
}

// NewStandardServer returns a Server of the Standard service that is yet to Serve.
func NewStandardServer(source StandardSource, config Config) *Server {
	return newServer(func(conn io.Reader) (request, mbo.ResultCode, error) {
		asked, code, err := readStandardRequest(conn)
		return standardRequest{asked, source}, code, err
	}, config)
}

var standardKinds = map[byte]kind{
	standard.FrameRetransmit: retransmissionKind, standard.FrameRefresh: snapshotKind,
	standard.FrameReference: referenceKind, standard.FrameStatus: statusKind,
}

func readStandardRequest(conn io.Reader) (standard.Request, mbo.ResultCode, error) {
	var data [standard.RequestBytes]byte
	if ok, err := readFixedFrame(conn, data[:]); !ok {
		return standard.Request{}, mbo.ResultOther, err
	}
	request := standard.Frame(data[mbo.FrameLengthBytes:]).Request()
	switch _, known := standardKinds[request.Type]; {
	case !known:
		return request, mbo.ResultBadType, nil
	case string(request.User[:]) != standard.UserID:
		return request, mbo.ResultBadUser, nil
	case request.Type == standard.FrameRetransmit &&
		(request.First == 0 || request.First > standard.MaxSequence || request.Count == 0 || request.Count > mostPerRequest(request.Group)):
		return request, mbo.ResultBadSequence, nil
	default:
		return request, mbo.ResultAccepted, nil
	}
}

type standardRequest struct {
	standard.Request
	source StandardSource
}

func (r standardRequest) kind() kind { return standardKinds[r.Type] }

func (r standardRequest) asked() Served {
	switch r.Type {
	case standard.FrameRetransmit:
		return Served{Group: r.Group, First: r.First, Count: r.Count}
	case standard.FrameRefresh:
		return Served{Group: r.Group, Snapshot: true}
	default:
		return Served{}
	}
}

func (r standardRequest) rejection(code mbo.ResultCode) frame {
	result := standard.Result{Group: r.Group, Code: code}
	if status, err := r.source.Status(); err == nil {
		result.Day = status.Day
	}
	return result
}

func (r standardRequest) MarshalZerologObject(event *zerolog.Event) {
	event.Str("request", string(rune(r.Type))).Uint8("group", r.Group).Uint32("first", r.First).Uint32("count", r.Count)
	if r.Day != 0 {
		event.Stringer("day", r.Day)
	}
}

func (r standardRequest) answer(out *reply) error {
	status, err := r.source.Status()
	day := cmp.Or(r.Day, status.Day)
	switch {
	case err != nil:
		return err
	case status.Day == 0:
		return ErrOutOfService
	case day != status.Day && (r.Type != standard.FrameReference || day != status.NextDay):
		return ErrWrongDay
	}
	out.add(standard.Result{Group: r.Group, Code: mbo.ResultAccepted, Day: day})
	end := standard.End{Group: r.Group}
	switch r.Type {
	case standard.FrameRetransmit:
		err = r.source.Messages(day, r.Group, r.First, int(r.Count), out.packet, out.roll)
	case standard.FrameRefresh:
		end.Next, err = r.refresh(day, out)
	case standard.FrameReference:
		end.Edition, err = r.reference(day, out)
	default:
		end.Edition, end.NextDay = status.Edition, status.NextDay
	}
	if err == nil {
		out.add(end)
	}
	return err
}

func (r standardRequest) refresh(day spec.Date, out *reply) (next uint32, err error) {
	refresh, err := r.source.Refresh(day, r.Group)
	if err != nil {
		return 0, err
	}
	if refresh == nil || refresh.Next == 0 {
		return 0, errors.New("the source gave no refresh with a next number")
	}
	message := make([]byte, 0, standard.BoardBytes)
	for i := range refresh.Boards {
		if err := out.packet(refresh.Boards[i].AppendWhole(message, standard.Backup)); err != nil {
			return 0, err
		}
	}
	return refresh.Next, nil
}

func (r standardRequest) reference(day spec.Date, out *reply) (edition uint32, err error) {
	reference, edition, err := r.source.Reference(day)
	if err != nil {
		return 0, err
	}
	if reference == nil || reference.Date != day {
		return 0, fmt.Errorf("the source gave no reference data of %v", day)
	}
	var messages []byte
	for i := range reference.Listings {
		listing := &reference.Listings[i]
		messages = standard.Entry{Subject: standard.AllSubjects, Date: day, Serial: i + 1}.Append(messages[:0], referenceGroup, listing)
		if err := out.listing(messages, standard.SupplementOf(listing)); err != nil {
			return 0, fmt.Errorf("issue %v: %w", listing.Code, err)
		}
	}
	return edition, nil
}

func (r *reply) roll(next uint32) error {
	err := r.makeRoom(0)
	r.add(standard.Roll{Next: next})
	return err
}

func (r *reply) listing(messages []byte, supplement standard.Supplement) error {
	if supplement.Name = strings.ToValidUTF8(supplement.Name, "?"); len(supplement.Name) > standard.MaxNameBytes {
		return fmt.Errorf("its name has more than %d bytes", standard.MaxNameBytes)
	}
	for len(messages) > 0 {
		length, err := standard.Length(messages)
		if err == nil {
			err = r.packet(messages[:length])
		}
		if err != nil {
			return err
		}
		messages = messages[length:]
	}
	err := r.makeRoom(len(supplement.Name))
	r.add(supplement)
	return err
}
