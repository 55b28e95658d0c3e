package resend

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/internal/listen"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/soup"
)

// ITCHSource is where ITCH's three services get their answers. Many goroutines call it at once.
// ErrNoSession, wrapped or not, is the client's mistake. Any other error is logged.
type ITCHSource interface {
	// Session says where a session of the group stands. The zero name is the current one. It must be quick.
	Session(group uint8, name mold.Session) (ITCHSession, error)
	// Messages calls emit with up to count messages in order, from number first: those
	// that there are, possibly none. It is bound as a Source's Packets is. A source with
	// gaps, such as a recording, stops before one, and returns ErrBadSequence if first is in it.
	Messages(group uint8, session mold.Session, first uint64, count int, emit func(message []byte) error) error
	// Snapshot returns a recent image of the group's books.
	Snapshot(group uint8) (*ITCHSnapshot, error)
	// Grown returns a channel that is closed when some session may have changed.
	Grown() <-chan struct{}
}

// ITCHSession is where a session stands.
type ITCHSession struct {
	Name  mold.Session
	Next  uint64 // the number after its last message, so 1 if it has none
	Ended bool
}

// ITCHSnapshot is the books of a group as messages. It never changes, so that clients can share it.
type ITCHSnapshot struct {
	Session mold.Session
	Next    uint64   // the first message to apply afterwards
	Data    []byte   // the messages but for G, back to back
	Sizes   []uint16 // of each message
}

var errBadLogin = errors.New("the first packet is not a login with a user name")

// isNotToBeHad reports whether a source's error is no failure of its own.
func isNotToBeHad(err error) bool {
	return errors.Is(err, ErrNoSession) || errors.Is(err, ErrBadSequence) || isClosed(err)
}

// soupClient is a connection that has sent its login.
type soupClient struct {
	in       *bufio.Reader
	out      *reply
	session  mold.Session // zero for the current one
	sequence uint64
	served   Served
}

// soupAnswer adds the acceptance and all that follows. An error before the reply has begun rejects the login.
type soupAnswer func(ctx context.Context, client *soupClient) error

func newSoupServer(group uint8, of kind, answer soupAnswer, config Config) *Server {
	s := newServer(nil, config)
	s.acceptor.Handle = func(ctx context.Context, conn net.Conn) {
		client := &soupClient{in: bufio.NewReaderSize(conn, 64), served: Served{Client: conn.RemoteAddr(), Group: group, Snapshot: of == snapshotKind}}
		_ = conn.SetReadDeadline(time.Now().Add(s.config.RequestTimeout)) // on a closed connection the read fails too
		err := client.readLogin()
		client.out = newReply(conn, &s.config)
		defer client.out.release()
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded):
			s.requestTimeouts.Add(1)
		case errors.Is(err, errBadLogin):
			s.finish(client, of, err)
		case err != nil:
			s.disconnects.Add(1)
		default:
			s.finish(client, of, answer(ctx, client))
		}
	}
	s.acceptor.Refuse = func(conn net.Conn, _ error) {
		_, _ = conn.Write(soup.Append(nil, soup.TypeLoginRejected, []byte{soup.SessionUnavailable})) // it may have left
	}
	return s
}

// errClientLeft ends a reply to a client that has gone without logging out, or has broken the protocol.
var errClientLeft = errors.New("the client has left")

// finish sends what is left of a reply that ended with err, and counts it.
func (s *Server) finish(client *soupClient, of kind, err error) {
	out := client.out
	describe := func(event *zerolog.Event) *zerolog.Event {
		return event.Stringer("client", client.served.Client).Uint8("group", client.served.Group).Err(err)
	}
	clients := errors.Is(err, errBadLogin) || isNotToBeHad(err) || errors.Is(err, errClientLeft) || errors.Is(err, os.ErrDeadlineExceeded)
	if err != nil && !clients && out.err == nil {
		s.sourceErrors.Add(1)
		describe(s.noisy.Error()).Msg("recovery request failed")
	}
	if err != nil && !out.begun {
		reason := byte(soup.SessionUnavailable)
		if errors.Is(err, errBadLogin) {
			reason = soup.NotAuthorized
		}
		s.rejected.Add(1)
		describe(s.noisy.Debug()).Msg("login to ITCH rejected")
		out.pending = soup.Append(out.pending[:0], soup.TypeLoginRejected, []byte{reason})
	}
	switch writeErr := s.flush(client); {
	case errors.Is(writeErr, os.ErrDeadlineExceeded):
		s.slowClients.Add(1)
		describe(s.noisy.Warn()).Msg("recovery client dropped: it stopped reading")
		listen.Abort(out.conn)
	case errors.Is(err, os.ErrDeadlineExceeded):
		s.requestTimeouts.Add(1)
	case writeErr != nil || errors.Is(err, errClientLeft):
		s.disconnects.Add(1)
	case err == nil:
		s.complete[of].Add(1)
		client.served.Complete = true
	}
	if s.config.OnServed != nil && !errors.Is(err, errBadLogin) {
		s.config.OnServed(client.served)
	}
}

// flush counts as it goes, as a stream may last all day.
func (s *Server) flush(client *soupClient) error {
	out := client.out
	if len(out.pending) > 0 {
		_ = out.flush() // it is kept in out.err
	}
	if s.bytes.Add(out.bytes); out.err == nil {
		s.packets.Add(out.packets)
	}
	client.served.Packets += out.packets
	out.bytes, out.packets = 0, 0
	return out.err
}

// readHeader reads up to the payload of the next packet that is more than text for people.
func (c *soupClient) readHeader() (packetType byte, payloadBytes int, err error) {
	for {
		var header [soup.HeaderBytes]byte
		if _, err := io.ReadFull(c.in, header[:]); err != nil {
			return 0, 0, err
		}
		packetType, payloadBytes = soup.Packet(header[:]).Type(), int(binary.BigEndian.Uint16(header[:]))-1
		if packetType != soup.TypeDebug || payloadBytes < 0 {
			return packetType, payloadBytes, nil
		}
		if _, err := c.in.Discard(payloadBytes); err != nil {
			return 0, 0, err
		}
	}
}

func (c *soupClient) readLogin() error {
	var login soup.LoginRequest
	packet := soup.Packet(login.Append(nil))
	packetType, payloadBytes, err := c.readHeader()
	if err != nil {
		return err
	}
	if packetType != soup.TypeLoginRequest || payloadBytes != len(packet.Payload()) {
		return errBadLogin
	}
	if _, err := io.ReadFull(c.in, packet.Payload()); err != nil {
		return err
	}
	if login.Decode(packet) != nil || login.Credentials.User() == "" {
		return errBadLogin
	}
	if c.sequence = login.Sequence; login.Session != currentSession {
		c.session = mold.Session(login.Session)
	}
	return nil
}

func (c *soupClient) accept(session mold.Session, first uint64) {
	c.out.begun = true
	c.out.add(&soup.LoginAccepted{Session: soup.Session(session), Sequence: first})
}

// signal adds a packet that has no payload.
func (c *soupClient) signal(packetType byte) {
	c.out.pending = soup.Append(c.out.pending, packetType, nil)
}

func (c *soupClient) message(message []byte) error {
	if len(message) == 0 || len(message) > math.MaxUint8 {
		return fmt.Errorf("the source gave a message of %d bytes", len(message))
	}
	if err := c.out.makeRoom(len(message)); err != nil {
		return err
	}
	c.out.pending = soup.Append(c.out.pending, soup.TypeSequenced, message)
	c.out.packets++
	return nil
}

// NewGlimpseServer returns a Server of one group's snapshots that is yet to Serve.
func NewGlimpseServer(source ITCHSource, group uint8, config Config) *Server {
	return newSoupServer(group, snapshotKind, func(_ context.Context, client *soupClient) error {
		snapshot, err := source.Snapshot(group)
		switch {
		case err != nil:
			return err
		case snapshot == nil || snapshot.Next == 0:
			return errors.New("the source gave no snapshot with a next number")
		case client.session != mold.Session{} && client.session != snapshot.Session:
			return ErrNoSession
		}
		client.accept(snapshot.Session, 1)
		if err := eachOf(snapshot.Data, snapshot.Sizes, client.message); err != nil {
			return err
		}
		end := itch.Message{Type: itch.TypeEndOfSnapshot, Sequence: snapshot.Next}
		err = client.message(end.Append(nil))
		client.signal(soup.TypeEndOfSession)
		return err
	}, config)
}
