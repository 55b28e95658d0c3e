package resend

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/soup"
)

// The causes of a rejected login to ITCH or GLIMPSE. An ITCHSource returns ErrNoSession too.
var (
	ErrNotAuthorized = errors.New("the server did not accept the login")
	ErrNoSession     = errors.New("the server has no such session, or has too many connections")
)

// heartbeatEvery is how long either end of SoupBinTCP may stay silent.
const heartbeatEvery = time.Second

var (
	currentSession = soup.Session([]byte("          "))
	anyLogin       = soup.Credentials([]byte("VENDORVENDOR    "))
	errEnough      = errors.New("the client has what it asked for")
)

// ITCHClient makes requests of one ITCH group's services, each on a connection of its own. Many
// goroutines may use one. Address is at feed.GlimpsePort for Snapshot, and at feed.ITCHPort for the rest.
//
// A message is valid only until the callback returns. An error from the
// callback ends the request, and is returned wrapped.
type ITCHClient struct {
	Address        string           // host:port
	SilenceTimeout time.Duration    // the longest wait to connect, or for more of a reply; 0 for 5 s
	Credentials    soup.Credentials // Kehai takes any, and needs none here
}

// Snapshot calls each with the messages of a GLIMPSE snapshot but for its end, and returns
// the session and number of the first message to apply after it. After an error, what
// each was given is not a whole book: discard it.
func (c ITCHClient) Snapshot(ctx context.Context, each func(message []byte) error) (session mold.Session, next uint64, err error) {
	ended, err := c.follow(ctx, mold.Session{}, 1, soupReader{
		accepted: func(named mold.Session, _ uint64) error { session = named; return nil },
		each: func(_ uint64, message []byte) error {
			if len(message) == 0 || message[0] != itch.TypeEndOfSnapshot {
				return each(message)
			}
			var end itch.Message
			if err := end.Decode(message); err != nil {
				return err
			}
			if next = end.Sequence; next == 0 {
				return errors.New("the server gave no next number")
			}
			return errEnough
		},
	})
	if ended {
		err = ErrIncomplete
	}
	if err != nil {
		return mold.Session{}, 0, fmt.Errorf("fetching a GLIMPSE snapshot from %s: %w", c.Address, err)
	}
	return session, next, nil
}

// Stream follows a session over SoupBinTCP from number first on, and returns nil at its end. The zero
// session is the current one, and number 0 the next to be sent. Before any message, accepted is told
// where the stream begins, which is not first if the server does not have that message. It may be nil.
func (c ITCHClient) Stream(ctx context.Context, session mold.Session, first uint64,
	accepted func(session mold.Session, first uint64) error, each func(sequence uint64, message []byte) error,
) error {
	if _, err := c.follow(ctx, session, first, soupReader{accepted: accepted, each: each}); err != nil {
		return fmt.Errorf("following ITCH from %s: %w", c.Address, err)
	}
	return nil
}

// Messages is Stream for count messages from number first on, and returns the session that they are
// of. It gets fewer if the server has no more, which it takes a heartbeat or the session's end to mean.
// A server that accepts the login at a later number gives ErrBadSequence.
func (c ITCHClient) Messages(ctx context.Context, session mold.Session, first uint64, count int,
	each func(sequence uint64, message []byte) error,
) (of mold.Session, err error) {
	left := count
	_, err = c.follow(ctx, session, first, soupReader{
		untilIdle: true,
		accepted: func(named mold.Session, begins uint64) error {
			switch of = named; {
			case begins < first || count <= 0:
				return errEnough
			case begins > first:
				return fmt.Errorf("message %d is gone: %w", first, ErrBadSequence)
			default:
				return nil
			}
		},
		each: func(sequence uint64, message []byte) error {
			err := each(sequence, message)
			if left--; err == nil && left == 0 {
				return errEnough
			}
			return err
		},
	})
	if err != nil {
		return mold.Session{}, fmt.Errorf("fetching %d ITCH messages from number %d from %s: %w", count, first, c.Address, err)
	}
	return of, nil
}

// follow logs in, and reads until the session has ended or the reader has had enough.
func (c ITCHClient) follow(ctx context.Context, session mold.Session, first uint64, reader soupReader) (ended bool, err error) {
	conn, silence, err := dial(ctx, "tcp", c.Address, c.SilenceTimeout)
	if err != nil {
		return false, err
	}
	var beating sync.WaitGroup
	defer beating.Wait()
	alive, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(alive, func() { _ = conn.Close() })

	login := soup.LoginRequest{Credentials: c.Credentials, Session: soup.Session(session), Sequence: first}
	if c.Credentials == (soup.Credentials{}) {
		login.Credentials = anyLogin
	}
	if session == (mold.Session{}) {
		login.Session = currentSession
	}
	if _, err = conn.Write(login.Append(nil)); err == nil { // so little never blocks
		beating.Go(func() { sendHeartbeats(alive, conn) })
		buffer := buffers.Get().(*[bufferBytes]byte)
		defer buffers.Put(buffer)
		err = reader.read(&frameReader{from: watchedConn{conn, silence}, buffer: buffer[:]}, login.Session)
	}
	if err != nil { // so that the server counts no failure if it was a callback that had enough
		_ = conn.SetWriteDeadline(time.Now().Add(finWait))
		_, _ = conn.Write(soup.Append(nil, soup.TypeLogout, nil))
	}
	switch {
	case errors.Is(err, errEnough):
		return false, nil
	case err != nil && ctx.Err() != nil:
		return false, ctx.Err()
	default:
		return err == nil, err
	}
}

func sendHeartbeats(ctx context.Context, conn net.Conn) {
	ticker := time.NewTicker(heartbeatEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			_, _ = conn.Write(soup.Append(nil, soup.TypeClientHeartbeat, nil)) // a break shows in the reading
		case <-ctx.Done():
			return
		}
	}
}

// soupReader takes what a server sends after a login.
type soupReader struct {
	accepted  func(session mold.Session, first uint64) error // may be nil
	each      func(sequence uint64, message []byte) error
	untilIdle bool
}

// read returns nil at the end of the session.
func (r *soupReader) read(packets *frameReader, asked soup.Session) error {
	var next uint64 // zero until the login is accepted
	for {
		packet, err := packets.nextSoup()
		if err != nil {
			return err
		}
		switch kind := packet.Type(); {
		case kind == soup.TypeDebug:
		case next == 0:
			next, err = r.begin(packet, asked)
		case kind == soup.TypeSequenced:
			err = r.each(next, packet.Payload())
			next++
		case kind == soup.TypeEndOfSession:
			return nil
		case kind != soup.TypeServerHeartbeat:
			err = fmt.Errorf("the server sent a SoupBinTCP packet of type %q in the middle of its session", kind)
		case r.untilIdle:
			err = errEnough
		}
		if err != nil {
			return err
		}
	}
}

func (r *soupReader) begin(packet soup.Packet, asked soup.Session) (first uint64, err error) {
	if packet.Type() == soup.TypeLoginRejected {
		if string(packet.Payload()) == string(soup.SessionUnavailable) {
			return 0, ErrNoSession
		}
		return 0, ErrNotAuthorized
	}
	var answer soup.LoginAccepted
	switch err := answer.Decode(packet); {
	case err != nil:
		return 0, fmt.Errorf("%w: is this a port of ITCH or GLIMPSE?", err)
	case answer.Sequence == 0:
		return 0, errors.New("the server accepted the login at number 0")
	case asked != currentSession && answer.Session.String() != asked.String():
		return 0, fmt.Errorf("the server answered for session %q in place of %q", answer.Session, asked)
	case r.accepted != nil:
		return answer.Sequence, r.accepted(mold.Session(answer.Session), answer.Sequence)
	default:
		return answer.Sequence, nil
	}
}

// nextSoup is nextFrame for SoupBinTCP.
func (r *frameReader) nextSoup() (soup.Packet, error) {
	for {
		packet, rest, err := soup.Cut(r.unread)
		if r.unread = rest; packet != nil || err != nil {
			return packet, err
		}
		if len(r.unread) == len(r.buffer) {
			return nil, fmt.Errorf("a SoupBinTCP packet is longer than %d bytes", len(r.buffer))
		}
		if err := r.fill(); err != nil {
			return nil, err
		}
	}
}
