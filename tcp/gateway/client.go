// Package gateway is a client of the exchange's order gateway, which takes orders and gives
// notices as OUCH over SoupBinTCP. docs/gateway.md describes the protocol.
package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

// Why a gateway turns a client away.
var (
	ErrNotAuthorized      = errors.New("the gateway refused the user name or the password")
	ErrSessionUnavailable = errors.New("the gateway does not have that session, or the operator has disconnected it")
	ErrReplaced           = errors.New("a newer login to this account has replaced this one")
	ErrCannotOrder        = errors.New("this login is for a drop copy or for inquiries, and cannot order")
)

// ErrSessionEnded says that a session is over and all its messages have been read.
var ErrSessionEnded = errors.New("the session has ended")

// ErrPlainOnly says that a gateway of the PTS was sent the extension, or some other message that OUCH lacks.
var ErrPlainOnly = errors.New("this is the PTS's gateway, which takes only OUCH's Enter, Replace and Cancel")

// Login says who a client is and where in its stream it starts.
type Login struct {
	User, Password string
	Session        string // empty for the current one; an earlier one can be read, but takes no orders
	Sequence       uint64 // the first message wanted: 1 replays all, 0 replays none

	// Group is zero for TSE. For the PTS it is the group that new orders name, as feed.ITCHName gives
	// it. The client then speaks plain OUCH: a notice holds only what its message does, some
	// requests get no answer, and resting orders end with the connection.
	Group [4]byte

	TLS    *tls.Config // nil unless the gateway speaks TLS
	Dialer *net.Dialer // for a local address or socket options; may be nil

	Heartbeat   time.Duration // 1 s if zero
	IdleTimeout time.Duration // how long the gateway may be silent, or not read; 15 s if zero
}

// Client is one connection to a gateway. It speaks the extension, or plain OUCH to the PTS. One goroutine
// may send while another receives, and a client that sends much must do so: a
// gateway drops a client that leaves its notices unread.
type Client struct {
	conn    net.Conn
	stop    context.CancelFunc
	session string
	plainOn spec.Date // the session's trading day, if it speaks plain OUCH

	writer ouchwire.Writer
	out    []byte
	group  [4]byte

	reader   ouchwire.Reader
	sequence uint64
	debug    string // the gateway's last words
}

// Kind is the sort of a Message.
type Kind uint8

// The kinds of message.
const (
	KindOther      Kind = iota // plain OUCH on TSE, or a type of a later version: see Bytes
	KindNotice                 // see Notice, Answer and Token
	KindSynced                 // see Nonce and Token
	KindStartOfDay             // always a session's first
	KindEndOfDay
	KindMarket // see Market
	KindCopy   // to a drop-copy login: as KindNotice, and see User

	// The answers to inquiries are not part of the stream, and have no Sequence.
	KindStatus   // see Status and User
	KindSession  // see Session
	KindAnswered // ends an answer, which took in all before Session's Next
)

// MarketMessage is an operator's action, of which every account is told.
type MarketMessage struct {
	Time   spec.Time
	Action order.Action   // later versions may add actions
	Issue  spec.IssueCode // zero for all issues
	// After a reboot or a change of schedule, when orders are accepted and when
	// trading restarts, or spec.Never if not today. Otherwise zero.
	OrdersFrom, TradingFrom spec.Time
	MatchNumber             uint64 // of a cancelled trade, as in its notices
}

// Message is one message of an account's stream.
type Message struct {
	Kind     Kind
	Sequence uint64
	Notice   order.Notice // without Account and Participant
	Answer   bool         // Notice is the one answer to a request
	Token    uint64       // of the request answered; in KindSynced, the highest used
	Nonce    uint64
	Market   MarketMessage
	User     string // the login whose order it is
	Status   OrderStatus
	Session  Session
	Bytes    []byte // the OUCH message; it lasts until the next Receive
}

// Dial connects and logs in. ctx bounds only that.
func Dial(ctx context.Context, address string, login Login) (*Client, error) {
	credentials, err := soup.NewCredentials(login.User, login.Password)
	if err != nil {
		return nil, err
	}
	session, err := soup.NewSession(login.Session)
	if err != nil {
		return nil, err
	}
	timeout := cmp.Or(login.IdleTimeout, ouchwire.DefaultIdleTimeout)
	dialer := cmp.Or(login.Dialer, &net.Dialer{Timeout: timeout})
	dial := dialer.DialContext
	if login.TLS != nil {
		dial = (&tls.Dialer{NetDialer: dialer, Config: login.TLS}).DialContext
	}
	conn, err := dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	c := &Client{conn: conn, reader: ouchwire.NewReader(conn), writer: ouchwire.Writer{Conn: conn, Timeout: timeout}}
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err = c.logIn(&soup.LoginRequest{Credentials: credentials, Session: session, Sequence: login.Sequence})
	if !keep() {
		return nil, ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("logging in to %s as %s: %w", address, login.User, err)
	}
	if c.group = login.Group; c.group != [4]byte{} {
		c.plainOn = dateOfSession(c.session)
	}
	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		// The writer keeps a failure for the next Flush.
		_ = c.writer.Beat(ctx, soup.TypeClientHeartbeat, cmp.Or(login.Heartbeat, ouchwire.DefaultHeartbeat))
	}()
	return c, nil
}

func (c *Client) logIn(request *soup.LoginRequest) error {
	if err := c.writer.Write(context.Background(), request.Append(nil)); err != nil {
		return err
	}
	packet, err := c.nextPacket()
	if _, encrypted := c.conn.(*tls.Conn); !encrypted && errors.Is(err, io.EOF) {
		return fmt.Errorf("%w, as it does if it is full or speaks only TLS", err)
	}
	if err != nil {
		return err
	}
	if packet.Type() == soup.TypeLoginRejected {
		if string(packet.Payload()) == string(soup.SessionUnavailable) {
			return ErrSessionUnavailable
		}
		return ErrNotAuthorized
	}
	var accepted soup.LoginAccepted
	err = accepted.Decode(packet)
	c.session, c.sequence = accepted.Session.String(), accepted.Sequence
	return err
}

// Session returns the session's name.
func (c *Client) Session() string { return c.session }

// Sequence returns the number of the next message to be received. With Session,
// it is where a new Login resumes. It belongs to the goroutine that receives.
func (c *Client) Sequence() uint64 { return c.sequence }

// Send buffers a New, Amend or Cancel. Its token is a new order's ID, or else
// NewID, and must be above every token that the account has used in the session:
// otherwise the gateway takes it as resent and drops it in silence. An
// amendment or cancel without NewID is always applied, so it is unsafe to resend.
// Time, FeedID, Account and Participant are not sent. On the PTS an amendment needs NewID and WholeReplace.
func (c *Client) Send(command *order.Command) error {
	if command.Action == order.New {
		return c.SendWithToken(command, command.ID)
	}
	return c.SendWithToken(command, command.NewID)
}

// SendWithToken is Send with a token apart from the IDs, which then need not
// rise. Any request with a token is safe to resend; one with zero is always applied.
func (c *Client) SendWithToken(command *order.Command, token uint64) error {
	if c.plainOn != 0 {
		return c.sendPlain(command, token)
	}
	switch command.Action {
	case order.New:
		m := ouch.ExtEnter{
			Token: token, Order: command.ID, Issue: command.Issue, Side: ouchwire.SideLetter(command.Side, command.Short),
			Condition: command.Condition, Price: command.Price, Quantity: command.Quantity,
		}
		c.out = m.Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.ExtEnterBytes))
	case order.Amend:
		m := ouch.ExtAmend{
			Token: token, Order: command.ID, NewOrder: command.NewID, Flags: uint8(command.Changes),
			Condition: command.Condition, Price: command.Price, Quantity: command.Quantity,
		}
		c.out = m.Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.ExtAmendBytes))
	case order.Cancel:
		m := ouch.ExtCancel{Token: token, Order: command.ID}
		c.out = m.Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.ExtCancelBytes))
	default:
		return fmt.Errorf("the gateway takes new, amend and cancel, not %s", command.Action)
	}
	return c.flushIfFull()
}

// Sync buffers a request for a KindSynced message with this nonce. That comes
// after all that the account's earlier requests caused at once.
func (c *Client) Sync(nonce uint64) error {
	if c.plainOn != 0 {
		return errNoSync
	}
	c.out = (&ouch.ExtSync{Nonce: nonce}).Append(soup.AppendHeader(c.out, soup.TypeUnsequenced, ouch.ExtSyncBytes))
	return c.flushIfFull()
}

func (c *Client) flushIfFull() error {
	if len(c.out) < ouchwire.MaxWriteBytes/2 {
		return nil
	}
	return c.Flush()
}

// Flush writes what is buffered.
func (c *Client) Flush() error {
	err := c.writer.Write(context.Background(), c.out)
	c.out = c.out[:0]
	return err
}

// Receive waits for the next message. After the session's last it returns
// ErrSessionEnded. After any error the client is good only for Close.
func (c *Client) Receive(m *Message) error {
	packet, err := c.nextPacket()
	switch {
	case err != nil:
		return err
	case packet.Type() == soup.TypeEndOfSession:
		return ErrSessionEnded
	case packet.Type() == soup.TypeUnsequenced && len(packet.Payload()) > 0:
		*m = Message{Bytes: packet.Payload()}
		return m.decodeAnswer()
	case packet.Type() != soup.TypeSequenced || len(packet.Payload()) == 0:
		return fmt.Errorf("the gateway sent an unexpected SoupBinTCP packet: %q of %d bytes", packet.Type(), len(packet))
	}
	*m = Message{Sequence: c.sequence, Bytes: packet.Payload()}
	if c.plainOn != 0 {
		err = m.decodePlain(c.plainOn)
	} else {
		err = m.decode()
	}
	if err != nil {
		return fmt.Errorf("message %d from the gateway: %w", c.sequence, err)
	}
	c.sequence++
	return nil
}

// Buffered reports whether a message has arrived that Receive can return at once.
func (c *Client) Buffered() bool {
	packet, _, _ := soup.Cut(c.reader.Unread)
	return packet != nil && (packet.Type() == soup.TypeSequenced || packet.Type() == soup.TypeUnsequenced)
}

// nextPacket passes over heartbeats and debug packets.
func (c *Client) nextPacket() (soup.Packet, error) {
	for {
		packet, err := c.reader.Next()
		switch {
		case err != nil:
			return nil, err
		case packet == nil:
			if err := c.reader.Fill(context.Background(), time.Now().Add(c.writer.Timeout)); err != nil {
				return nil, c.explain(err)
			}
		case packet.Type() == soup.TypeDebug:
			c.debug = string(packet.Payload())
		case packet.Type() != soup.TypeServerHeartbeat:
			return packet, nil
		}
	}
}

func (c *Client) explain(err error) error {
	switch {
	case c.debug == ErrReplaced.Error():
		return ErrReplaced
	case c.debug == ErrCannotOrder.Error():
		return ErrCannotOrder
	case strings.HasSuffix(c.debug, ErrPlainOnly.Error()):
		return ErrPlainOnly
	case c.debug != "":
		return fmt.Errorf("the gateway said %.200q and the connection ended: %w", c.debug, err)
	case errors.Is(err, io.EOF):
		return fmt.Errorf("the gateway closed the connection: %w", err)
	default:
		return err
	}
}

// Close ends the connection, without a Flush. Any goroutine may call it. Resting orders stay, except on the PTS.
func (c *Client) Close() error {
	c.stop()
	return c.conn.Close()
}

func (m *Message) decode() (err error) {
	switch m.Bytes[0] {
	case ouch.TypeExtNotice:
		var n ouch.ExtNotice
		err = n.Decode(m.Bytes)
		m.setNotice(&n)
	case ouch.TypeExtCopy:
		var copied ouch.ExtCopy
		err = copied.Decode(m.Bytes)
		m.setNotice(&copied.Notice)
		m.Kind, m.User = KindCopy, ouchwire.TrimUser(copied.User)
	case ouch.TypeExtSynced:
		var synced ouch.ExtSynced
		err = synced.Decode(m.Bytes)
		m.Kind, m.Nonce, m.Token = KindSynced, synced.Nonce, synced.LastToken
	case ouch.TypeExtMarket:
		var market ouch.ExtMarket
		err = market.Decode(m.Bytes)
		m.Kind, m.Market = KindMarket, MarketMessage{market.Time, order.Action(market.Action), market.Issue, market.OrdersFrom, market.TradingFrom, market.MatchNumber}
	case ouch.TypeSystemEvent:
		var event ouch.SystemEvent
		err = event.Decode(m.Bytes)
		switch event.Event {
		case ouch.StartOfDay:
			m.Kind = KindStartOfDay
		case ouch.EndOfDay:
			m.Kind = KindEndOfDay
		}
	}
	return err
}

func (m *Message) setNotice(n *ouch.ExtNotice) {
	m.Kind, m.Answer, m.Token = KindNotice, n.Flags&ouch.NoticeAnswer != 0, n.Request
	ouchwire.ReadExtended(&m.Notice, n)
}
