package resend

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"github.com/kehai/kehai/spec/mbo"
)

// finWait is how long a client waits for the server to close first, as the protocol asks.
const finWait = 100 * time.Millisecond

// Client makes requests of the MBO service, each on a connection of its own. Many goroutines may use one.
//
// A packet is valid only until the callback returns. An error from the
// callback ends the request, and is returned wrapped.
type Client struct {
	Address        string        // host:port
	SilenceTimeout time.Duration // the longest wait to connect, or for more of a reply; 0 for 5 s
}

// dial also returns the silence that the client allows, which is the default for a timeout of zero.
func dial(ctx context.Context, network, address string, timeout time.Duration) (conn net.Conn, silence time.Duration, err error) {
	silence = positiveOr(timeout, 5*time.Second)
	conn, err = (&net.Dialer{Timeout: silence}).DialContext(ctx, network, address)
	return conn, silence, err
}

// call sends a request of either service, and has read take the reply.
func (c Client) call(ctx context.Context, request frame, read func(*frameReader) error) error {
	conn, silence, err := dial(ctx, "tcp", c.Address, c.SilenceTimeout)
	if err != nil {
		return err
	}
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()

	buffer := buffers.Get().(*[bufferBytes]byte)
	defer buffers.Put(buffer)
	if _, err = conn.Write(request.Append(buffer[:0])); err == nil { // so little never blocks
		err = read(&frameReader{from: watchedConn{conn, silence}, buffer: buffer[:]})
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	if _, rejected := errors.AsType[*RejectedError](err); err == nil || rejected {
		_, _ = watchedConn{conn, finWait}.Read(buffer[:1]) // the reply is whole, whatever comes
	}
	return err
}

// watchedConn reads from a connection, and gives up on silence.
type watchedConn struct {
	conn    net.Conn
	silence time.Duration
}

func (w watchedConn) Read(buffer []byte) (int, error) {
	if err := w.conn.SetReadDeadline(time.Now().Add(w.silence)); err != nil {
		return 0, err
	}
	n, err := w.conn.Read(buffer)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = fmt.Errorf("the server was silent for %v: %w", w.silence, os.ErrDeadlineExceeded)
	}
	return n, err
}

// frameReader cuts a stream into frames without copying them.
type frameReader struct {
	from   io.Reader
	buffer []byte
	unread []byte
}

// fill reads more after what is unread. The stream may not end there.
func (r *frameReader) fill() error {
	kept := copy(r.buffer, r.unread)
	got, err := io.ReadAtLeast(r.from, r.buffer[kept:], 1)
	r.unread = r.buffer[:kept+got]
	if errors.Is(err, io.EOF) {
		return ErrIncomplete
	}
	return err
}

// nextFrame returns the next frame, as parse sees it.
func nextFrame[F ~[]byte](r *frameReader, parse func([]byte) (F, error)) (F, error) {
	for {
		if len(r.unread) >= mbo.FrameLengthBytes {
			if size := mbo.FrameBytes([mbo.FrameLengthBytes]byte(r.unread)); size <= len(r.unread) {
				frame := r.unread[:size:size]
				r.unread = r.unread[size:]
				return parse(frame)
			}
		}
		if err := r.fill(); err != nil {
			return nil, err
		}
	}
}

func misplaced(frameType byte) error {
	return fmt.Errorf("the server sent a frame of type %c in the middle of its reply", frameType)
}
