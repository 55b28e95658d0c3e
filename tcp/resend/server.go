package resend

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/internal/listen"
)

// Config holds a Server's limits. Zero takes the default.
type Config struct {
	MaxConnections int           // in all; 8,192
	MaxPerAddress  int           // from one IP address; 4,096
	RequestTimeout time.Duration // from connecting until the request is whole; 60 s
	WriteTimeout   time.Duration // for a client to make room for more of its reply; 10 s
	Log            zerolog.Logger
}

// Stats counts what a Server has done.
type Stats struct {
	Open            int    // connections being served now
	Accepted        uint64 // connections
	Refused         uint64 // connections beyond a limit
	AcceptErrors    uint64
	Retransmissions uint64 // complete replies
	Snapshots       uint64 // complete replies
	Packets         uint64 // in complete replies
	Bytes           uint64 // in all replies
	Rejected        uint64 // requests
	RequestTimeouts uint64 // clients that sent no whole request in time
	SlowClients     uint64 // dropped because they stopped reading
	Disconnects     uint64 // clients that left before the end
	SourceErrors    uint64
}

// Server answers requests from a Source.
type Server struct {
	source   Source
	config   Config
	acceptor listen.Acceptor
	noisy    zerolog.Logger // for what clients can cause at will

	retransmissions, snapshots, packets, bytes                        atomic.Uint64
	rejected, requestTimeouts, slowClients, disconnects, sourceErrors atomic.Uint64
}

// NewServer returns a Server that is yet to Serve.
func NewServer(source Source, config Config) *Server {
	config.RequestTimeout = positiveOr(config.RequestTimeout, time.Minute)
	config.WriteTimeout = positiveOr(config.WriteTimeout, 10*time.Second)
	s := &Server{source: source, config: config}
	s.noisy = config.Log.Sample(&zerolog.BurstSampler{Burst: 20, Period: 10 * time.Second})
	s.acceptor = listen.Acceptor{
		MaxConnections: positiveOr(config.MaxConnections, 8192), MaxPerAddress: positiveOr(config.MaxPerAddress, 4096),
		Handle: s.handle, Refuse: refuse, Log: config.Log,
	}
	return s
}

func positiveOr[T int | time.Duration](value, otherwise T) T {
	if value > 0 {
		return value
	}
	return otherwise
}

// Serve answers clients until ctx ends, and then returns nil. By then it has
// closed the listener and every connection, and has left the Source.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	return s.acceptor.Serve(ctx, listener)
}

// Stats may be called from any goroutine.
func (s *Server) Stats() Stats {
	connections := s.acceptor.Stats()
	return Stats{
		Open: connections.Open, Accepted: connections.Accepted, Refused: connections.Refused, AcceptErrors: connections.AcceptErrors,
		Retransmissions: s.retransmissions.Load(), Snapshots: s.snapshots.Load(), Packets: s.packets.Load(),
		Bytes: s.bytes.Load(), Rejected: s.rejected.Load(), RequestTimeouts: s.requestTimeouts.Load(),
		SlowClients: s.slowClients.Load(), Disconnects: s.disconnects.Load(), SourceErrors: s.sourceErrors.Load(),
	}
}

// refuse rejects a client beyond a limit. It reads the request only to name its group.
func refuse(conn net.Conn, _ error) {
	request, _, _ := readRequest(conn)
	if conn.SetWriteDeadline(time.Now().Add(time.Second)) == nil {
		_, _ = conn.Write(mbo.Result{Group: request.Group, Code: mbo.ResultOther}.Append(nil)) // it may have left
	}
}

// readRequest reads a request and judges its form.
func readRequest(conn io.Reader) (mbo.Request, mbo.ResultCode, error) {
	var data [mbo.RequestBytes]byte
	if _, err := io.ReadFull(conn, data[:mbo.FrameLengthBytes]); err != nil {
		return mbo.Request{}, 0, err
	}
	if mbo.FrameBytes([mbo.FrameLengthBytes]byte(data[:])) != len(data) {
		return mbo.Request{}, mbo.ResultOther, nil
	}
	if _, err := io.ReadFull(conn, data[mbo.FrameLengthBytes:]); err != nil {
		return mbo.Request{}, 0, err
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

func (s *Server) handle(_ context.Context, conn net.Conn) {
	_ = conn.SetReadDeadline(time.Now().Add(s.config.RequestTimeout)) // on a closed connection the read fails too
	request, code, err := readRequest(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.requestTimeouts.Add(1)
		return
	}
	if err != nil {
		s.disconnects.Add(1)
		return
	}
	out := newReply(conn, s.config.WriteTimeout, request.Group)
	defer out.release()
	if code == mbo.ResultAccepted {
		code = s.answer(request, out)
	}
	if code != mbo.ResultAccepted {
		s.rejected.Add(1)
		describe(s.noisy.Debug(), conn, request).Str("code", string(rune(code))).Msg("recovery request rejected")
		out.reject(code)
	}
	err = out.flush()
	s.bytes.Add(out.bytes)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		s.slowClients.Add(1)
		describe(s.noisy.Warn(), conn, request).Msg("recovery client dropped: it stopped reading")
		listen.Abort(conn)
	case err != nil:
		s.disconnects.Add(1)
	case out.ended && request.Snapshot:
		s.packets.Add(out.packets)
		s.snapshots.Add(1)
	case out.ended:
		s.packets.Add(out.packets)
		s.retransmissions.Add(1)
	}
}

// answer writes what the source has, and returns another code than
// ResultAccepted if the request is to be rejected instead.
func (s *Server) answer(request mbo.Request, out *reply) mbo.ResultCode {
	end := mbo.End{Group: request.Group}
	var err error
	if request.Snapshot {
		var snapshot *Snapshot
		if snapshot, err = s.source.Snapshot(request.Group); err == nil {
			err = out.snapshot(snapshot)
		}
		if err == nil {
			end.Reboots, end.Next = snapshot.Reboots, snapshot.Next
		}
	} else {
		err = s.source.Packets(request.Group, request.Reboots, request.First, int(request.Count), out.packet)
	}
	switch {
	case out.err != nil: // the client's doing
		return mbo.ResultAccepted
	case err == nil:
		out.end(end)
		return mbo.ResultAccepted
	}
	code := codeOf(err)
	if out.packets > 0 {
		code = mbo.ResultAccepted
	}
	if out.packets > 0 || code == mbo.ResultOther {
		s.sourceErrors.Add(1)
		describe(s.noisy.Error(), out.conn, request).Err(err).Msg("recovery request failed")
	}
	return code
}

func describe(event *zerolog.Event, conn net.Conn, request mbo.Request) *zerolog.Event {
	event = event.Stringer("client", conn.RemoteAddr()).Uint8("group", request.Group)
	if request.Snapshot {
		return event.Bool("snapshot", true)
	}
	return event.Uint8("reboots", request.Reboots).Uint32("first", request.First).Uint32("count", request.Count)
}
