package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec/soup"
	"github.com/kehai/kehai/tcp/internal/listen"
)

const (
	// farewellTimeout bounds each write to a connection that is ending.
	farewellTimeout = 500 * time.Millisecond
	// maxRequestBytes is far above any message. A longer one is refused unread,
	// so that a stray protocol is told at once.
	maxRequestBytes = 1024
)

var (
	errLeft    = errors.New("the client left")
	errSilent  = errors.New("timed out: the client sent nothing, not even a heartbeat")
	errNoLogin = errors.New("timed out waiting for a login")
	errStalled = errors.New("timed out: the client is not reading")

	errDisconnected = errors.New("the operator has disconnected the gateway")
)

// malformedError is a packet or a message that cannot be read.
type malformedError struct{ error }

// exchangeError is a failure behind the gateway, whose details are not for clients.
type exchangeError struct{ error }

// connection serves one client: a goroutine reads requests, another writes the
// account's stream, and a third keeps the line alive.
type connection struct {
	server *Server
	reader packetReader
	writer packetWriter

	end      context.CancelCauseFunc
	finished chan struct{} // closed once it can submit no more
	account  *account
}

// serve runs a connection to its end.
func (s *Server) serve(ctx context.Context, conn net.Conn) {
	ctx, end := context.WithCancelCause(ctx)
	c := &connection{
		server: s, reader: newPacketReader(conn), writer: packetWriter{conn: conn, timeout: s.config.WriteTimeout},
		end: end, finished: make(chan struct{}),
	}
	defer s.track(c)()
	woken := make(chan struct{})
	context.AfterFunc(ctx, func() {
		_ = conn.SetReadDeadline(time.Now())
		_ = conn.SetWriteDeadline(time.Now().Add(farewellTimeout))
		close(woken)
	})

	var helpers sync.WaitGroup
	end(c.run(ctx, &helpers))
	close(c.finished)
	<-woken
	helpers.Wait()
	if c.account != nil {
		c.account.holder.CompareAndSwap(c, nil)
	}
	farewell := c.report(context.Cause(ctx))
	c.writer.timeout = farewellTimeout
	if c.writer.err != nil || c.writer.write(context.Background(), farewell) != nil {
		listen.Abort(conn)
	}
}

func (c *connection) run(ctx context.Context, helpers *sync.WaitGroup) error {
	session, from, err := c.logIn(ctx)
	if err != nil {
		return err
	}
	c.server.loggedIn.Add(1)
	defer c.server.loggedIn.Add(-1)
	helpers.Go(func() { c.end(c.writeStream(ctx, session, from)) })
	helpers.Go(func() {
		c.end(timedOut(c.writer.beat(ctx, soup.TypeServerHeartbeat, c.server.config.Heartbeat), errStalled))
	})
	return c.readRequests(ctx, session)
}

// logIn returns the session and the number of the first message to send.
func (c *connection) logIn(ctx context.Context) (session string, from uint64, err error) {
	request, err := c.readLogin(ctx)
	if err != nil {
		return "", 0, err
	}
	account := c.server.authenticate(request.Credentials)
	if account == nil {
		return "", 0, fmt.Errorf("user %q: %w", request.Credentials.User(), ErrNotAuthorized)
	}
	session, first, next := c.server.exchange.Session(account.Account.Account)
	if wanted := request.Session.String(); session == "" || wanted != "" && wanted != session {
		return "", 0, fmt.Errorf("session %q: %w", wanted, ErrSessionUnavailable)
	}
	accepted := soup.LoginAccepted{Sequence: next}
	if accepted.Session, err = soup.NewSession(session); err != nil {
		return "", 0, exchangeError{err}
	}
	if request.Sequence != 0 {
		accepted.Sequence = min(max(request.Sequence, first), next)
	}

	// A dead connection cannot be told from a quiet one, so the newer always wins.
	// It waits for the older, so that the account's requests stay in order.
	c.account = account
	if older := account.holder.Swap(c); older != nil {
		older.end(ErrReplaced)
		<-older.finished
	}
	c.server.logins.Add(1)
	c.server.config.Logger.Info().Str("user", account.User).Stringer("client", c.reader.conn.RemoteAddr()).
		Uint64("sequence", accepted.Sequence).Msg("gateway login")
	return session, accepted.Sequence, c.writer.write(ctx, accepted.Append(nil))
}

func (c *connection) readLogin(ctx context.Context) (request soup.LoginRequest, err error) {
	deadline := time.Now().Add(c.server.config.LoginTimeout)
	for {
		packet, err := c.nextPacket()
		switch {
		case err != nil:
			return request, err
		case packet == nil:
			if err := c.reader.fill(ctx, deadline); err != nil {
				return request, timedOut(err, errNoLogin)
			}
		case packet.Type() == soup.TypeLogout:
			return request, errLeft
		case packet.Type() != soup.TypeDebug && packet.Type() != soup.TypeClientHeartbeat:
			if err := request.Decode(packet); err != nil {
				return request, malformedError{err}
			}
			return request, nil
		}
	}
}

func (c *connection) nextPacket() (soup.Packet, error) {
	if unread := c.reader.unread; len(unread) >= soup.HeaderBytes {
		if length := be.Uint16(unread); length > maxRequestBytes && soup.Packet(unread).Type() != soup.TypeDebug {
			return nil, malformedError{fmt.Errorf("no request has %d bytes: this port speaks OUCH over SoupBinTCP", length)}
		}
	}
	packet, err := c.reader.next()
	if err != nil {
		return nil, malformedError{err}
	}
	return packet, nil
}

// readRequests submits all the whole messages of each read as one batch.
func (c *connection) readRequests(ctx context.Context, session string) error {
	var batch []order.Command // bounded by what fits the reader's buffer
	for {
		var fault error
		if batch, fault = c.appendRequests(batch[:0]); len(batch) > 0 {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			c.server.throttled.Add(c.account.throttle(batch, time.Now()))
			if err := c.server.exchange.Submit(ctx, session, batch); err != nil {
				return exchangeError{err}
			}
			c.server.requests.Add(uint64(len(batch)))
		}
		if fault != nil {
			return fault
		}
		if err := c.reader.fill(ctx, time.Now().Add(c.server.config.IdleTimeout)); err != nil {
			return timedOut(err, errSilent)
		}
	}
}

// appendRequests takes what has arrived, up to the first packet that ends the connection.
func (c *connection) appendRequests(batch []order.Command) ([]order.Command, error) {
	for {
		packet, err := c.nextPacket()
		if packet == nil {
			return batch, err
		}
		switch packet.Type() {
		case soup.TypeUnsequenced:
			last := len(batch)
			batch = append(batch, order.Command{Account: c.account.Account.Account, Participant: c.account.Participant})
			if err := parseRequest(&batch[last], packet.Payload()); err != nil {
				return batch[:last], malformedError{err}
			}
		case soup.TypeClientHeartbeat, soup.TypeDebug:
		case soup.TypeLogout:
			return batch, errLeft
		default:
			return batch, malformedError{fmt.Errorf("%q is not a type of SoupBinTCP packet that a client sends once logged in", packet.Type())}
		}
	}
}

// writeStream writes outside Notices, so that a slow client holds nothing of the exchange's.
func (c *connection) writeStream(ctx context.Context, session string, from uint64) error {
	var packets []byte
	next := from
	emit := func(message []byte) error {
		if len(message) > soup.MaxPayloadBytes {
			return fmt.Errorf("message %d has %d bytes, too many for a packet", next, len(message))
		}
		packets = soup.Append(packets, soup.TypeSequenced, message)
		next++
		return nil
	}
	for {
		packets, from = packets[:0], next
		fault := c.server.exchange.Notices(ctx, c.account.Account.Account, session, from, emit)
		if err := c.writer.write(ctx, packets); err != nil {
			return timedOut(err, errStalled)
		}
		c.server.messages.Add(next - from)
		if errors.Is(fault, ErrSessionEnded) {
			return ErrSessionEnded
		}
		if fault != nil {
			return exchangeError{fault}
		}
	}
}

// report counts and logs why the connection ended, and returns the connection's last packet, if it has one.
func (c *connection) report(cause error) (farewell []byte) {
	s := c.server
	debug := func(text string) []byte { return soup.Append(nil, soup.TypeDebug, []byte(text)) }
	log := s.warnings.Warn
	switch {
	case errors.Is(cause, ErrNotAuthorized):
		s.rejectedLogins.Add(1)
		farewell = soup.Append(nil, soup.TypeLoginRejected, []byte{soup.NotAuthorized})
	case errors.Is(cause, ErrSessionUnavailable):
		s.rejectedLogins.Add(1)
		farewell = soup.Append(nil, soup.TypeLoginRejected, []byte{soup.SessionUnavailable})
	case errors.As(cause, new(malformedError)):
		s.malformed.Add(1)
		farewell = debug(cause.Error())
	case errors.As(cause, new(exchangeError)):
		s.failures.Add(1)
		farewell = debug("the exchange is unavailable: log in again and resend what was not answered")
	case errors.Is(cause, ErrReplaced):
		s.replaced.Add(1)
		farewell = debug(cause.Error())
	case errors.Is(cause, errSilent), errors.Is(cause, errNoLogin):
		s.timeouts.Add(1)
		farewell = debug(cause.Error())
	case errors.Is(cause, errDisconnected):
		log, farewell = s.config.Logger.Info, debug(cause.Error())
	case errors.Is(cause, errStalled):
		s.stalls.Add(1)
	case errors.Is(cause, ErrSessionEnded):
		log, farewell = s.config.Logger.Info, soup.Append(nil, soup.TypeEndOfSession, nil)
	default:
		log = s.config.Logger.Debug
	}
	event := log().Stringer("client", c.reader.conn.RemoteAddr()).AnErr("cause", cause)
	if c.account != nil {
		event = event.Str("user", c.account.User)
	}
	event.Msg("gateway connection ended")
	return farewell
}

// timedOut names what a passed deadline meant.
func timedOut(err, meaning error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return meaning
	}
	return err
}
