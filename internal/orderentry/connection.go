package orderentry

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/listen"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec/soup"
	"github.com/kehai/kehai/tcp/gateway"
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
// account's stream, a third answers inquiries, and a fourth keeps the line alive.
type connection struct {
	server *Server
	reader ouchwire.Reader
	writer ouchwire.Writer
	socket *ouchwire.Socket // nil unless it is polled

	end      context.CancelCauseFunc
	finished chan struct{} // closed once it can submit no more
	account  *account
	holds    string // the session in which it became the account's connection, if it did

	inquiries chan inquiry
	inquiring bool // logged in to gateway.InquirySession
	complete  bool // End of Session has been written
}

// serve runs a connection to its end.
func (s *Server) serve(serving context.Context, conn net.Conn) {
	ctx, end := context.WithCancelCause(serving)
	c := &connection{
		server: s, reader: ouchwire.NewReader(conn), writer: ouchwire.Writer{Conn: conn, Timeout: s.config.WriteTimeout},
		end: end, finished: make(chan struct{}), inquiries: make(chan inquiry, maxWaitingInquiries),
	}
	if s.config.Polled {
		c.socket = ouchwire.SocketOf(conn)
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
	c.logOff(serving)
	close(c.finished)
	<-woken
	helpers.Wait()
	if c.account != nil {
		c.account.holder.CompareAndSwap(c, nil)
	}
	farewell := c.report(context.Cause(ctx))
	if c.complete {
		return
	}
	c.writer.Timeout = farewellTimeout
	if c.writer.Failed() || c.writer.Write(context.Background(), farewell) != nil {
		listen.Abort(conn)
	}
}

// logOff waits for room in the exchange's queue, and the account's next login waits for it. It
// gives up only when the server stops, so an Exchange must itself log off every account as it starts.
func (c *connection) logOff(serving context.Context) {
	if !c.server.config.PTS || c.holds == "" || c.account.DropCopy {
		return
	}
	command := order.Command{Action: order.LogOff, Account: c.account.Account.Account, Participant: c.account.Participant}
	if err := c.server.exchange.Submit(serving, c.holds, []order.Command{command}); err != nil && serving.Err() == nil {
		c.server.warnings.Warn().Err(err).Str("user", c.account.User).Msg("the exchange did not take a log-off")
	}
}

func (c *connection) run(ctx context.Context, helpers *sync.WaitGroup) error {
	session, from, err := c.logIn(ctx)
	if err != nil {
		return err
	}
	c.server.loggedIn.Add(1)
	defer c.server.loggedIn.Add(-1)
	// Heartbeats and answers stop before End of Session, which must be the last packet.
	aside, hush := context.WithCancel(ctx)
	defer hush()
	beat := func(ctx context.Context) error {
		return c.writer.Beat(ctx, soup.TypeServerHeartbeat, c.server.config.Heartbeat)
	}
	for _, speak := range []func(context.Context) error{beat, c.answerInquiries} {
		helpers.Go(func() {
			if err := speak(aside); aside.Err() == nil {
				c.end(timedOut(err, errStalled))
			}
		})
	}
	if !c.inquiring {
		helpers.Go(func() {
			err := c.writeStream(ctx, session, from)
			if errors.Is(err, gateway.ErrSessionEnded) {
				hush()
				err = c.endSession(ctx)
			}
			c.end(err)
		})
	}
	return c.readRequests(ctx, session)
}

// endSession gives the client time to read what is on its way, which closing would discard.
func (c *connection) endSession(ctx context.Context) error {
	c.account.holder.CompareAndSwap(c, nil)
	if err := c.writer.Write(ctx, soup.Append(nil, soup.TypeEndOfSession, nil)); err != nil {
		return timedOut(err, errStalled)
	}
	c.complete = true
	if half, ok := c.writer.Conn.(interface{ CloseWrite() error }); ok && half.CloseWrite() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(c.server.config.WriteTimeout):
		}
	}
	return gateway.ErrSessionEnded
}

// logIn returns the session and the number of the first message to send.
func (c *connection) logIn(ctx context.Context) (name string, from uint64, err error) {
	request, err := c.readLogin(ctx)
	if err != nil {
		return "", 0, err
	}
	account := c.server.authenticate(request.Credentials)
	if account == nil {
		return "", 0, fmt.Errorf("user %q: %w", request.Credentials.User(), gateway.ErrNotAuthorized)
	}
	sessions, wanted := c.server.exchange.Sessions(account.Account.Account), request.Session.String()
	current := len(sessions) - 1
	at := current
	if c.inquiring = wanted == gateway.InquirySession; !c.inquiring && wanted != "" {
		at = slices.IndexFunc(sessions, func(s Session) bool { return s.Name == wanted })
	}
	if at < 0 {
		return "", 0, fmt.Errorf("session %q: %w", wanted, gateway.ErrSessionUnavailable)
	}
	session := sessions[at]
	accepted := soup.LoginAccepted{Sequence: session.Next}
	if accepted.Session, err = soup.NewSession(session.Name); err != nil {
		return "", 0, exchangeError{err}
	}
	if request.Sequence != 0 && !c.inquiring {
		accepted.Sequence = min(max(request.Sequence, session.First), session.Next)
	}

	// A dead connection cannot be told from a quiet one, so the newer always wins.
	// It waits for the older, so that the account's requests stay in order.
	c.account = account
	if at == current && !c.inquiring {
		c.holds = session.Name
		if older := account.holder.Swap(c); older != nil {
			older.end(gateway.ErrReplaced)
			<-older.finished
		}
	}
	c.server.logins.Add(1)
	c.server.config.Logger.Info().Str("user", account.User).Stringer("client", c.reader.Conn.RemoteAddr()).
		Uint64("sequence", accepted.Sequence).Msg("gateway login")
	return session.Name, accepted.Sequence, c.writer.Write(ctx, accepted.Append(nil))
}

func (c *connection) readLogin(ctx context.Context) (request soup.LoginRequest, err error) {
	deadline := time.Now().Add(c.server.config.LoginTimeout)
	for {
		packet, err := c.nextPacket()
		switch {
		case err != nil:
			return request, err
		case packet == nil:
			if err := c.reader.Fill(ctx, deadline); err != nil {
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
	if unread := c.reader.Unread; len(unread) >= soup.HeaderBytes {
		if length := be.Uint16(unread); length > maxRequestBytes && soup.Packet(unread).Type() != soup.TypeDebug {
			return nil, malformedError{fmt.Errorf("no request has %d bytes: this port speaks OUCH over SoupBinTCP", length)}
		}
	}
	packet, err := c.reader.Next()
	if err != nil {
		return nil, malformedError{err}
	}
	return packet, nil
}

// readRequests submits all the whole messages of each read as one batch.
func (c *connection) readRequests(ctx context.Context, session string) error {
	var batch []order.Command // bounded by what fits the reader's buffer
	for lent := false; ; {
		var fault error
		few := len(c.reader.Unread) < maxPolledBytes
		if batch, fault = c.appendRequests(ctx, batch[:0]); len(batch) > 0 {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			if err := c.submit(batch, func() error { return c.server.exchange.Submit(ctx, session, batch) }); err != nil {
				return err
			}
		}
		if fault != nil {
			return fault
		}
		if lent = c.socket != nil && !lent && few && len(batch) > 0; lent {
			if err := c.lendReading(ctx, session); err != nil {
				return err
			}
		} else if err := c.reader.Fill(ctx, time.Now().Add(c.server.config.IdleTimeout)); err != nil {
			return timedOut(err, errSilent)
		}
	}
}

// submit holds a batch to the account's rate, and has handOver give it to the exchange.
func (c *connection) submit(batch []order.Command, handOver func() error) error {
	c.server.throttled.Add(c.account.throttle(batch, time.Now()))
	if err := handOver(); errors.Is(err, gateway.ErrCannotOrder) {
		return err
	} else if err != nil {
		return exchangeError{err}
	}
	c.server.requests.Add(uint64(len(batch)))
	return nil
}

// appendRequests takes what has arrived, up to the first packet that ends the connection.
func (c *connection) appendRequests(ctx context.Context, batch []order.Command) ([]order.Command, error) {
	for {
		packet, err := c.nextPacket()
		if packet == nil {
			return batch, err
		}
		switch packet.Type() {
		case soup.TypeUnsequenced:
			if batch, err = c.appendRequest(ctx, batch, packet.Payload()); err != nil {
				return batch, err
			}
		case soup.TypeClientHeartbeat, soup.TypeDebug:
		case soup.TypeLogout:
			return batch, errLeft
		default:
			return batch, malformedError{fmt.Errorf("%q is not a type of SoupBinTCP packet that a client sends once logged in", packet.Type())}
		}
	}
}

// appendRequest adds a message to the batch, or queues it if it is an inquiry.
func (c *connection) appendRequest(ctx context.Context, batch []order.Command, message []byte) ([]order.Command, error) {
	pts, reads := c.server.config.PTS, c.inquiring || c.account.DropCopy
	if isInquiry(message) && (reads || !pts) {
		asked, err := parseInquiry(message)
		if err != nil {
			return batch, malformedError{err}
		}
		select {
		case c.inquiries <- asked:
			return batch, nil
		case <-ctx.Done():
			return batch, context.Cause(ctx)
		}
	}
	if reads {
		return batch, gateway.ErrCannotOrder
	}
	last := len(batch)
	batch = append(batch, order.Command{Account: c.account.Account.Account, Participant: c.account.Participant})
	var err error
	if command := &batch[last]; pts {
		command.SelfTrade, command.LargeValue = c.account.SelfTrade, c.account.LargeValue
		err = parsePTSRequest(command, message)
	} else {
		err = parseRequest(command, message)
	}
	if err != nil {
		return batch[:last], malformedError{err}
	}
	return batch, nil
}

// outgoing is messages of a stream, as packets that have yet to be written.
type outgoing struct {
	packets     []byte
	first, next uint64
}

func (o *outgoing) add(message []byte) error {
	if len(message) > soup.MaxPayloadBytes {
		return fmt.Errorf("message %d has %d bytes, too many for a packet", o.next, len(message))
	}
	o.packets = soup.Append(o.packets, soup.TypeSequenced, message)
	o.next++
	return nil
}

// clear returns how many messages it held.
func (o *outgoing) clear() uint64 {
	count := o.next - o.first
	o.packets, o.first = o.packets[:0], o.next
	return count
}

// writeStream writes outside Notices, so that a slow client holds nothing of the exchange's.
func (c *connection) writeStream(ctx context.Context, session string, from uint64) error {
	out := &outgoing{first: from, next: from}
	emit := out.add
	for lend := false; ; {
		var fault error
		if lend {
			c.lendWriting(ctx, session, out)
		} else {
			fault = c.server.exchange.Notices(ctx, c.account.Account.Account, session, out.next, emit)
		}
		if err := c.writer.Write(ctx, out.packets); err != nil {
			return timedOut(err, errStalled)
		}
		lend = c.socket != nil && !lend && len(out.packets) < maxPolledBytes
		c.server.messages.Add(out.clear())
		if errors.Is(fault, gateway.ErrSessionEnded) {
			return gateway.ErrSessionEnded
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
	case errors.Is(cause, gateway.ErrNotAuthorized):
		s.rejectedLogins.Add(1)
		farewell = soup.Append(nil, soup.TypeLoginRejected, []byte{soup.NotAuthorized})
	case errors.Is(cause, gateway.ErrSessionUnavailable):
		s.rejectedLogins.Add(1)
		farewell = soup.Append(nil, soup.TypeLoginRejected, []byte{soup.SessionUnavailable})
	case errors.As(cause, new(malformedError)):
		s.malformed.Add(1)
		farewell = debug(cause.Error())
	case errors.As(cause, new(exchangeError)):
		s.failures.Add(1)
		farewell = debug("the exchange is unavailable: log in again and resend what was not answered")
	case errors.Is(cause, gateway.ErrReplaced):
		s.replaced.Add(1)
		farewell = debug(cause.Error())
	case errors.Is(cause, errSilent), errors.Is(cause, errNoLogin):
		s.timeouts.Add(1)
		farewell = debug(cause.Error())
	case errors.Is(cause, errDisconnected):
		log, farewell = s.config.Logger.Info, debug(cause.Error())
	case errors.Is(cause, gateway.ErrCannotOrder):
		farewell = debug(cause.Error())
	case errors.Is(cause, errStalled):
		s.stalls.Add(1)
	case errors.Is(cause, gateway.ErrSessionEnded):
		log = s.config.Logger.Info
	default:
		log = s.config.Logger.Debug
	}
	event := log().Stringer("client", c.reader.Conn.RemoteAddr()).AnErr("cause", cause)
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
