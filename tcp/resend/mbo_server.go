package resend

import (
	"errors"
	"io"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/spec/mbo"
)

// Source is where the MBO service gets its answers. Many goroutines call it at once.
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

// NewServer returns a Server of the MBO service that is yet to Serve.
func NewServer(source Source, config Config) *Server {
	return newServer(func(conn io.Reader) (request, mbo.ResultCode, error) {
		asked, code, err := readRequest(conn)
		return mboRequest{asked, source}, code, err
	}, config)
}

func readRequest(conn io.Reader) (mbo.Request, mbo.ResultCode, error) {
	var data [mbo.RequestBytes]byte
	if ok, err := readFixedFrame(conn, data[:]); !ok {
		return mbo.Request{}, mbo.ResultOther, err
	}
	frame := mbo.Frame(data[mbo.FrameLengthBytes:])
	switch request := frame.Request(); {
	case frame.Type() != mbo.FrameRetransmit && frame.Type() != mbo.FrameSnapshot:
		return request, mbo.ResultBadType, nil
	case string(request.User[:]) != mbo.UserID:
		return request, mbo.ResultBadUser, nil
	case !request.Snapshot && (request.First == 0 || request.Count == 0 || request.Count > mbo.MaxRequestCount):
		return request, mbo.ResultBadSequence, nil
	default:
		return request, mbo.ResultAccepted, nil
	}
}

type mboRequest struct {
	mbo.Request
	source Source
}

func (r mboRequest) kind() kind {
	if r.Snapshot {
		return snapshotKind
	}
	return retransmissionKind
}

func (r mboRequest) asked() Served {
	if r.Snapshot {
		return Served{Group: r.Group, Snapshot: true}
	}
	return Served{Group: r.Group, Reboots: r.Reboots, First: r.First, Count: r.Count}
}

func (r mboRequest) rejection(code mbo.ResultCode) frame {
	return mbo.Result{Group: r.Group, Code: code}
}

func (r mboRequest) MarshalZerologObject(event *zerolog.Event) {
	if event.Uint8("group", r.Group); r.Snapshot {
		event.Bool("snapshot", true)
	} else {
		event.Uint8("reboots", r.Reboots).Uint32("first", r.First).Uint32("count", r.Count)
	}
}

func (r mboRequest) answer(out *reply) error {
	out.add(mbo.Result{Group: r.Group, Code: mbo.ResultAccepted})
	end := mbo.End{Group: r.Group}
	if r.Snapshot {
		snapshot, err := r.source.Snapshot(r.Group)
		if err == nil {
			err = out.snapshot(snapshot)
		}
		if err != nil {
			return err
		}
		end.Reboots, end.Next = snapshot.Reboots, snapshot.Next
	} else if err := r.source.Packets(r.Group, r.Reboots, r.First, int(r.Count), out.packet); err != nil {
		return err
	}
	out.add(end)
	return nil
}

func (r *reply) snapshot(snapshot *Snapshot) error {
	if snapshot == nil {
		return errors.New("the source gave no snapshot")
	}
	return eachOf(snapshot.Data, snapshot.Sizes, r.packet)
}

// eachOf cuts a snapshot's data by its sizes.
func eachOf(data []byte, sizes []uint16, each func([]byte) error) error {
	for _, size := range sizes {
		if int(size) > len(data) {
			return errors.New("the source's snapshot has less data than its sizes say")
		}
		if err := each(data[:size]); err != nil {
			return err
		}
		data = data[size:]
	}
	if len(data) > 0 {
		return errors.New("the source's snapshot has more data than its sizes say")
	}
	return nil
}
