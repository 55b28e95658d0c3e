package orderentry_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/gatewaytest"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
	"github.com/kehai/kehai/tcp/gateway"
)

func loginAccepted(session string, sequence uint64) string {
	return fmt.Sprintf("A%10s%20d", session, sequence)
}

func TestLoginRules(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	for _, c := range []struct {
		user, password, session string
		sequence                uint64
		want                    string
	}{
		{"DEMO1", "KeHaI1", "", 0, loginAccepted("day1", 2)},
		{"demo1", "kehai1", "day1", 1, loginAccepted("day1", 1)},
		{"demo1", "kehai1", "", 99, loginAccepted("day1", 2)},
		{"demo1", "kehai2", "", 0, "JA"},
		{"demo1", "kehai", "", 0, "JA"},
		{"nobody", "kehai1", "day0", 0, "JA"},
		{"demo1", "kehai1", "day0", 0, "JS"},
	} {
		p := v.connect()
		p.write(loginRequest(c.user, c.password, c.session, c.sequence))
		if c.want[0] == soup.TypeLoginRejected {
			p.expectLast(c.want)
		} else {
			assert.Equal(t, c.want, p.packet())
		}
	}
	assert.Equal(t, [2]uint64{3, 4}, [2]uint64{v.server.Stats().Logins, v.server.Stats().RejectedLogins})
}

func TestBadConfigurations(t *testing.T) {
	for want, config := range map[string]orderentry.Config{
		"must not be negative": {IdleTimeout: -1},
		"1 to 6 ASCII":         {Accounts: []orderentry.Account{{User: "toolong", Password: "p"}}},
		`"a" and "A" must`:     {Accounts: []orderentry.Account{{User: "a", Password: "p"}, {User: "A", Password: "q", Account: 1}}},
		`"a" and "b" must`:     {Accounts: []orderentry.Account{{User: "a", Password: "p"}, {User: "b", Password: "q"}}},
	} {
		_, err := orderentry.NewServer(nil, config)
		assert.ErrorContains(t, err, want)
	}
}

func TestOrdersSurviveLogoutAndAreReplayed(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	p, e := v.logIn("1"), enter(1, ouch.Buy, 100, 990)
	p.send(e)
	p.expectAccepted(e)
	p.write(soup.Append(nil, soup.TypeLogout, nil))
	assert.Equal(t, "closed", p.packet())

	p = v.connect()
	for _, b := range append(loginRequest("demo1", "kehai1", "day1", 1), frame(e, &ouch.Cancel{Token: 1})...) {
		p.write([]byte{b})
	}
	assert.Equal(t, loginAccepted("day1", 1), p.packet())
	p.expect(startOfDay)
	p.expectAccepted(e)
	p.expect(canceled(1, 100, ouch.ReasonUser))
}

func TestNewLoginReplacesTheOld(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	old := v.dial(gateway.Login{User: "demo1", Password: "kehai1"})
	wrong := v.connect()
	wrong.write(loginRequest("demo1", "wrong", "", 0))
	wrong.expectLast("JA")
	assert.Zero(t, v.server.Stats().Replaced)

	p, e := v.logIn("1"), enter(1, ouch.Buy, 100, 990)
	require.ErrorIs(t, old.Receive(new(gateway.Message)), gateway.ErrReplaced)
	p.send(e)
	p.expectAccepted(e)
	assert.EqualValues(t, 1, v.server.Stats().Replaced)
}

func TestEndOfSession(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	p, client := v.logIn("1"), v.dial(gateway.Login{User: "demo2", Password: "kehai2"})
	v.StartSession(50_000_001)
	p.expectLast("Z")
	require.ErrorIs(t, client.Receive(new(gateway.Message)), gateway.ErrSessionEnded)

	client = v.dial(gateway.Login{User: "demo2", Password: "kehai2", Session: "day1"})
	require.ErrorIs(t, client.Receive(new(gateway.Message)), gateway.ErrSessionEnded)
	_, err := gateway.Dial(t.Context(), v.address, gateway.Login{User: "demo2", Password: "kehai2", Session: "day0"})
	require.ErrorIs(t, err, gateway.ErrSessionUnavailable)
	p = v.connect()
	p.write(loginRequest("demo1", "kehai1", "", 1))
	assert.Equal(t, loginAccepted("day2", 50_000_001), p.packet())
	p.expect(startOfDay)
}

func TestMalformedInputEndsOnlyItsConnection(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	bystander := v.logIn("2")
	token := uint32(0)
	for input, why := range map[string]string{
		"\x00\x00":           "a SoupBinTCP packet has length 0: the length must count its type",
		"\x00\x01U":          "an unsequenced packet holds no message",
		"\x00\x03UO1":        "OUCH message 'O' must have 48 bytes, not 2",
		"\x00\x02U\x1b":      `'\x1b' is not a type of OUCH message that a client sends`,
		"\x00\x01L":          "'L' is not a type of SoupBinTCP packet that a client sends once logged in",
		"GET / HTTP/1.1\r\n": "no request has 18245 bytes: this port speaks OUCH over SoupBinTCP",
	} {
		p := v.logIn("1")
		token += 2
		p.write(append(append(frame(enter(token, ouch.Buy, 100, 990)), input...), frame(enter(token+1, ouch.Buy, 100, 990))...))
		packet := p.packet()
		if packet[0] == soup.TypeSequenced { // the good order's answer may come first
			packet = p.packet()
		}
		assert.Equal(t, []string{"+" + why, "closed"}, []string{packet, p.packet()})
	}
	early := v.connect()
	early.send(enter(99, ouch.Buy, 100, 990))
	early.expectLast("+expected SoupBinTCP packet 'L' of 49 bytes, got 'U' of 51")

	assert.Equal(t, 6, v.Resting(), "only the orders before each fault count")
	assert.EqualValues(t, 7, v.server.Stats().Malformed)
	e := enter(1, ouch.Buy, 100, 990)
	bystander.write(soup.Append(nil, soup.TypeDebug, make([]byte, soup.MaxPayloadBytes)))
	bystander.send(e)
	bystander.expectAccepted(e)
}

func TestHeartbeatsAndTimeouts(t *testing.T) {
	const beat, timeout = 10 * time.Millisecond, 400 * time.Millisecond
	v := newVenue(t, orderentry.Config{Heartbeat: beat, IdleTimeout: timeout, LoginTimeout: timeout})
	alive := v.dial(gateway.Login{User: "demo2", Password: "kehai2", Heartbeat: beat})
	half, silent := v.connect(), v.logIn("1")
	half.write(loginRequest("demo1", "kehai1", "", 0)[:20])
	assert.Equal(t, "H", silent.anyPacket())
	silent.expectLast("+timed out: the client sent nothing, not even a heartbeat")
	half.expectLast("+timed out waiting for a login")
	assert.Len(t, exchange(t, alive, buy(1)), 1)
	assert.EqualValues(t, 2, v.server.Stats().Timeouts)
}

func TestConnectionLimit(t *testing.T) {
	v := newVenue(t, orderentry.Config{MaxPerAddress: 1})
	first := v.logIn("1")
	_, err := gateway.Dial(t.Context(), v.address, gateway.Login{User: "demo2", Password: "kehai2"})
	require.ErrorContains(t, err, "limit of connections")
	require.NoError(t, first.Close())
	v.await(func(s orderentry.Stats) bool { return s == orderentry.Stats{Refused: 1, Logins: 1} })
	v.logIn("2")
}

// flooding has an endless stream for account 1.
type flooding struct{ *gatewaytest.Exchange }

func (f flooding) Notices(ctx context.Context, account order.Account, session string, from uint64, emit func([]byte) error) error {
	if account == 1 {
		return emit(make([]byte, 60_000))
	}
	return f.Exchange.Notices(ctx, account, session, from, emit)
}

func TestClientThatStopsReadingHarmsNobody(t *testing.T) {
	v := &venue{tb: t}
	v.server, v.address = gatewaytest.Serve(t, flooding{gatewaytest.New(t)}, orderentry.Config{WriteTimeout: 300 * time.Millisecond})
	v.logIn("1")
	other := v.dial(gateway.Login{User: "demo2", Password: "kehai2"})
	assert.Len(t, exchange(t, other, buy(1)), 1)
	v.await(func(s orderentry.Stats) bool { return s.Stalls == 1 && s.Connections == 1 })
	assert.Len(t, exchange(t, other, buy(2)), 1)
}

// failing is stuck for account 1, and broken for the rest.
type failing struct {
	*gatewaytest.Exchange
	stuck chan struct{}
}

func (f failing) Submit(ctx context.Context, _ string, commands []order.Command) error {
	if commands[0].Account == 1 {
		close(f.stuck)
		<-ctx.Done()
		return ctx.Err()
	}
	return errors.New("/private/journal: disk full")
}

func TestExchangeThatHangsOrFails(t *testing.T) {
	v, behind := &venue{tb: t}, failing{gatewaytest.New(t), make(chan struct{})}
	v.server, v.address = gatewaytest.Serve(t, behind, orderentry.Config{})
	p := v.logIn("1")
	p.send(enter(1, ouch.Buy, 100, 990))
	<-behind.stuck
	v.logIn("1")
	p.expectLast("+" + gateway.ErrReplaced.Error())

	p = v.logIn("2")
	p.send(enter(1, ouch.Buy, 100, 990))
	p.expectLast("+the exchange is unavailable: log in again and resend what was not answered")
	assert.EqualValues(t, 1, v.server.Stats().Failures)
}
