package resend

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/kehai/kehai/spec/mold"
)

// ErrNoAnswer is all that a re-request can tell of a wrong session, of numbers
// that were never sent, of a client that asks too often and of a lost datagram.
var ErrNoAnswer = errors.New("the server did not answer: check the session and the range")

// A re-request is sent again after this long, and then after twice as long each time.
const firstRetryAfter = 25 * time.Millisecond

// Rerequest asks over UDP for count messages from number first on, and calls each with
// every answer, in order and without a gap. It asks again for what is left, until it has
// all or the server has been silent for SilenceTimeout, which gives ErrNoAnswer.
func (c ITCHClient) Rerequest(ctx context.Context, session mold.Session, first uint64, count int, each func(mold.Packet) error) error {
	if err := c.rerequest(ctx, mold.Header{Session: session, Sequence: first}, count, each); err != nil {
		if ctx.Err() != nil {
			err = ctx.Err()
		}
		return fmt.Errorf("re-requesting %d messages from number %d of session %q from %s: %w", count, first, session[:], c.Address, err)
	}
	return nil
}

func (c ITCHClient) rerequest(ctx context.Context, request mold.Header, left int, each func(mold.Packet) error) error {
	conn, silence, err := dial(ctx, "udp", c.Address, c.SilenceTimeout)
	if err != nil {
		return err
	}
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	buffer := buffers.Get().(*[bufferBytes]byte)
	defer buffers.Put(buffer)
	for left > 0 {
		request.Count = uint16(min(left, mold.EndOfSession-1))
		packet, err := askUntil(time.Now().Add(silence), conn, request, buffer[:])
		if err == nil {
			err = each(packet)
		}
		if err != nil {
			return err
		}
		request.Sequence, left = request.Sequence+uint64(packet.Len()), left-packet.Len()
	}
	return nil
}

func askUntil(end time.Time, conn net.Conn, request mold.Header, buffer []byte) (mold.Packet, error) {
	for wait := firstRetryAfter; time.Now().Before(end); wait *= 2 {
		if _, err := conn.Write(request.Append(buffer[:0])); err != nil {
			return nil, err
		}
		if err := conn.SetReadDeadline(time.Now().Add(min(wait, time.Until(end)))); err != nil {
			return nil, err
		}
		if packet, err := readAnswer(conn, request, buffer); !errors.Is(err, os.ErrDeadlineExceeded) {
			return packet, err
		}
	}
	return nil, ErrNoAnswer
}

// readAnswer passes over late answers to earlier requests.
func readAnswer(conn net.Conn, request mold.Header, buffer []byte) (mold.Packet, error) {
	for {
		size, err := conn.Read(buffer)
		if err != nil {
			return nil, err
		}
		packet, err := mold.Parse(buffer[:size])
		if err != nil {
			return nil, err
		}
		if h := packet.Header(); h.Session == request.Session && h.Sequence == request.Sequence && packet.Len() > 0 && h.Count <= request.Count {
			return packet, nil
		}
	}
}
