package orderentry_test

import (
	"io"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/gatewaytest"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
	"github.com/kehai/kehai/tcp/gateway"
)

const (
	patience = 10 * time.Second
	tenAM    = uint64(10 * time.Hour)
)

var (
	toyota     = spec.MustIssueCode("7203")
	group      = [4]byte([]byte("DAY "))
	startOfDay = &ouch.SystemEvent{Timestamp: tenAM, Event: ouch.StartOfDay}
)

type appender interface{ Append(dst []byte) []byte }

type venue struct {
	*gatewaytest.Exchange
	tb      testing.TB
	server  *orderentry.Server
	address string
}

func newVenue(tb testing.TB, config orderentry.Config) *venue {
	v := &venue{Exchange: gatewaytest.New(tb), tb: tb}
	v.server, v.address = gatewaytest.Serve(tb, v.Exchange, config)
	return v
}

func (v *venue) await(done func(orderentry.Stats) bool) {
	v.tb.Helper()
	require.Eventually(v.tb, func() bool { return done(v.server.Stats()) }, patience, time.Millisecond)
}

func (v *venue) dial(login gateway.Login) *gateway.Client {
	client, err := gateway.Dial(v.tb.Context(), v.address, login)
	require.NoError(v.tb, err)
	v.tb.Cleanup(func() { _ = client.Close() })
	return client
}

// peer is a plain client that does only what a test tells it.
type peer struct {
	tb testing.TB
	net.Conn
}

func (v *venue) connect() peer {
	conn, err := (&net.Dialer{}).DialContext(v.tb.Context(), "tcp", v.address)
	require.NoError(v.tb, err)
	v.tb.Cleanup(func() { _ = conn.Close() })
	require.NoError(v.tb, conn.SetDeadline(time.Now().Add(patience)))
	return peer{v.tb, conn}
}

// logIn logs in as demo1 or demo2, with no replay.
func (v *venue) logIn(digit string) peer {
	p := v.connect()
	p.write(loginRequest("demo"+digit, "kehai"+digit, "", 0))
	require.EqualValues(v.tb, soup.TypeLoginAccepted, p.packet()[0])
	return p
}

func loginRequest(user, password, session string, sequence uint64) []byte {
	request := soup.LoginRequest{Sequence: sequence}
	request.Credentials, _ = soup.NewCredentials(user, password)
	request.Session, _ = soup.NewSession(session)
	return request.Append(nil)
}

func frame(messages ...appender) (packets []byte) {
	for _, m := range messages {
		packets = soup.Append(packets, soup.TypeUnsequenced, m.Append(nil))
	}
	return packets
}

func (p peer) write(data []byte) {
	_, err := p.Write(data)
	require.NoError(p.tb, err)
}

func (p peer) send(messages ...appender) { p.write(frame(messages...)) }

// anyPacket returns a packet's type and payload, or "closed".
func (p peer) anyPacket() string {
	var length [2]byte
	if _, err := io.ReadFull(p, length[:]); err != nil {
		require.ErrorIs(p.tb, err, io.EOF)
		return "closed"
	}
	packet := make([]byte, int(length[0])<<8|int(length[1]))
	_, err := io.ReadFull(p, packet)
	require.NoError(p.tb, err)
	return string(packet)
}

func (p peer) packet() string {
	for {
		if packet := p.anyPacket(); packet != "H" {
			return packet
		}
	}
}

func (p peer) expect(messages ...appender) {
	p.tb.Helper()
	for _, m := range messages {
		assert.Equal(p.tb, m.Append([]byte("S")), []byte(p.packet()), "%T%+[1]v", m)
	}
}

// expectLast expects one more packet, and then the end.
func (p peer) expectLast(packet string) {
	p.tb.Helper()
	assert.Equal(p.tb, []string{packet, "closed"}, []string{p.packet(), p.packet()})
}

// expectAccepted expects the echo of an order, and returns its order number.
func (p peer) expectAccepted(e *ouch.Enter) uint64 {
	p.tb.Helper()
	var got ouch.Accepted
	require.NoError(p.tb, got.Decode([]byte(p.packet()[1:])))
	assert.NotZero(p.tb, got.OrderNumber)
	assert.Equal(p.tb, ouch.Accepted{
		Timestamp: tenAM, Token: e.Token, ClientRef: e.ClientRef, Side: e.Side, Quantity: e.Quantity, Book: e.Book, Group: e.Group,
		Price: e.Price, TimeInForce: e.TimeInForce, Firm: e.Firm, Display: e.Display, Capacity: e.Capacity,
		OrderNumber: got.OrderNumber, State: ouch.Live, Class: e.Class, Margin: e.Margin,
	}, got)
	return got.OrderNumber
}

func enter(token uint32, side byte, quantity uint32, yen ouch.Price) *ouch.Enter {
	return &ouch.Enter{
		Token: token, ClientRef: [10]byte([]byte("my order 1")), Side: side, Quantity: quantity, Book: ouch.Book([]byte("7203")),
		Group: group, Price: yen * 10, TimeInForce: ouch.Day, Firm: 77, Display: ' ', Capacity: 'P', Class: '4', Margin: '2',
	}
}

func replace(token, newToken, quantity uint32, yen ouch.Price) *ouch.Replace {
	return &ouch.Replace{Token: token, NewToken: newToken, Quantity: quantity, Price: yen * 10, TimeInForce: ouch.Day, Display: ' '}
}

func canceled(token, quantity uint32, reason byte) *ouch.Canceled {
	return &ouch.Canceled{Timestamp: tenAM, Token: token, Quantity: quantity, Reason: reason}
}

func rejected(token uint32, reason byte) *ouch.Rejected {
	return &ouch.Rejected{Timestamp: tenAM, Token: token, Reason: reason}
}

func buy(id uint64) *order.Command {
	return &order.Command{Action: order.New, ID: id, Issue: toyota, Side: spec.Buy, Price: 990 * spec.Yen, Quantity: 100}
}
