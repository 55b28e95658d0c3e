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

	"github.com/kehai/kehai/internal/listen"
	"github.com/kehai/kehai/spec/mbo"
)

// Config holds a Server's limits. Zero takes the default.
type Config struct {
	MaxConnections int           // in all; 8,192
	MaxPerAddress  int           // from one IP address; 4,096
	RequestTimeout time.Duration // from connecting until the request is whole; 60 s
	WriteTimeout   time.Duration // for a client to make room for more of its reply; 10 s
	Log            zerolog.Logger
	// OnServed, if set, hears of each request for packets or a snapshot once it has been answered. Many goroutines call it at once.
	OnServed func(Served)
	// InRush, if set, says whether the live feed needs the cores. A crowd of long replies then goes slower.
	InRush func() bool
}

// noisyLog is for what a client can cause as often as it likes.
func (c *Config) noisyLog() zerolog.Logger {
	return c.Log.Sample(&zerolog.BurstSampler{Burst: 20, Period: 10 * time.Second})
}

// Served is a request for packets or a snapshot, and what came of it.
type Served struct {
	Client       net.Addr
	Group        uint8
	Snapshot     bool   // in Standard, a refresh
	Reboots      uint8  // asked for; zero in Standard
	First, Count uint32 // asked for; zero for a snapshot
	Packets      uint64 // or messages, that were found
	Complete     bool   // it was neither rejected nor cut short
}

// Stats counts what a Server has done.
type Stats struct {
	Open            int    // connections being served now
	Accepted        uint64 // connections
	Refused         uint64 // connections beyond a limit
	AcceptErrors    uint64
	Retransmissions uint64 // complete replies
	Snapshots       uint64 // complete replies; in Standard, refreshes
	References      uint64 // complete replies
	Statuses        uint64 // complete replies
	Packets         uint64 // or messages, in complete replies
	Bytes           uint64 // in all replies
	Rejected        uint64 // requests
	RequestTimeouts uint64 // clients that sent no whole request in time
	SlowClients     uint64 // dropped because they stopped reading
	Disconnects     uint64 // clients that left before the end
	SourceErrors    uint64
}

// request is what one client asks of either service.
type request interface {
	// answer adds the whole reply: the acceptance, the body and the end.
	answer(out *reply) error
	rejection(code mbo.ResultCode) frame
	kind() kind
	// asked is zero unless packets or a snapshot are asked for.
	asked() Served
	zerolog.LogObjectMarshaler
}

type kind int

const (
	retransmissionKind kind = iota
	snapshotKind
	referenceKind
	statusKind
	kinds
)

// requestReader reads a request and judges its form. Even with an error it returns a request that can be rejected.
type requestReader func(conn io.Reader) (request, mbo.ResultCode, error)

// Server answers the requests of one service.
type Server struct {
	read     requestReader
	config   Config
	acceptor listen.Acceptor
	noisy    zerolog.Logger // for what clients can cause at will

	complete                                                          [kinds]atomic.Uint64
	packets, bytes                                                    atomic.Uint64
	rejected, requestTimeouts, slowClients, disconnects, sourceErrors atomic.Uint64
}

func newServer(read requestReader, config Config) *Server {
	config.RequestTimeout = positiveOr(config.RequestTimeout, time.Minute)
	config.WriteTimeout = positiveOr(config.WriteTimeout, 10*time.Second)
	s := &Server{read: read, config: config}
	s.noisy = config.noisyLog()
	s.acceptor = listen.Acceptor{
		MaxConnections: positiveOr(config.MaxConnections, 8192), MaxPerAddress: positiveOr(config.MaxPerAddress, 4096),
		Handle: s.handle, Refuse: s.refuse, Log: config.Log,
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
// closed the listener and every connection, and has left the source.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	return s.acceptor.Serve(ctx, listener)
}

// Stats may be called from any goroutine.
func (s *Server) Stats() Stats {
	connections := s.acceptor.Stats()
	return Stats{
		Open: connections.Open, Accepted: connections.Accepted, Refused: connections.Refused, AcceptErrors: connections.AcceptErrors,
		Retransmissions: s.complete[retransmissionKind].Load(), Snapshots: s.complete[snapshotKind].Load(),
		References: s.complete[referenceKind].Load(), Statuses: s.complete[statusKind].Load(), Packets: s.packets.Load(),
		Bytes: s.bytes.Load(), Rejected: s.rejected.Load(), RequestTimeouts: s.requestTimeouts.Load(),
		SlowClients: s.slowClients.Load(), Disconnects: s.disconnects.Load(), SourceErrors: s.sourceErrors.Load(),
	}
}

// refuse rejects a client beyond a limit. It reads the request only to name its group.
func (s *Server) refuse(conn net.Conn, _ error) {
	request, _, _ := s.read(conn)
	if conn.SetWriteDeadline(time.Now().Add(time.Second)) == nil {
		_, _ = conn.Write(request.rejection(mbo.ResultOther).Append(nil)) // it may have left
	}
}

// readFixedFrame fills data with a frame of just that size. At any other length it stops, and returns false.
func readFixedFrame(conn io.Reader, data []byte) (ok bool, err error) {
	if _, err := io.ReadFull(conn, data[:mbo.FrameLengthBytes]); err != nil || mbo.FrameBytes([mbo.FrameLengthBytes]byte(data)) != len(data) {
		return false, err
	}
	_, err = io.ReadFull(conn, data[mbo.FrameLengthBytes:])
	return err == nil, err
}

func (s *Server) handle(_ context.Context, conn net.Conn) {
	_ = conn.SetReadDeadline(time.Now().Add(s.config.RequestTimeout)) // on a closed connection the read fails too
	request, code, err := s.read(conn)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		s.requestTimeouts.Add(1)
		return
	}
	if err != nil {
		s.disconnects.Add(1)
		return
	}
	out := newReply(conn, &s.config)
	defer out.release()
	whole := false
	if code == mbo.ResultAccepted {
		code, whole = s.answer(request, out)
	}
	if code != mbo.ResultAccepted {
		s.rejected.Add(1)
		describe(s.noisy.Debug(), conn, request).Str("code", string(rune(code))).Msg("recovery request rejected")
		out.pending = request.rejection(code).Append(out.pending[:0])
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
	case whole:
		s.packets.Add(out.packets)
		s.complete[request.kind()].Add(1)
	}
	s.tell(request, out, whole && err == nil)
}

func (s *Server) tell(request request, out *reply, complete bool) {
	served := request.asked()
	if s.config.OnServed == nil || served == (Served{}) {
		return
	}
	served.Client, served.Packets, served.Complete = out.conn.RemoteAddr(), out.packets, complete
	s.config.OnServed(served)
}

// answer writes what the source has, and returns another code than
// ResultAccepted if the request is to be rejected instead.
func (s *Server) answer(request request, out *reply) (code mbo.ResultCode, whole bool) {
	err := request.answer(out)
	if err == nil || out.err != nil { // the second is the client's doing
		return mbo.ResultAccepted, out.err == nil
	}
	if code = codeOf(err); out.begun {
		code = mbo.ResultAccepted
	}
	if (out.begun || code == mbo.ResultOther) && !isClosed(err) {
		s.sourceErrors.Add(1)
		describe(s.noisy.Error(), out.conn, request).Err(err).Msg("recovery request failed")
	}
	return code, false
}

func describe(event *zerolog.Event, conn net.Conn, request request) *zerolog.Event {
	return event.Stringer("client", conn.RemoteAddr()).EmbedObject(request)
}
