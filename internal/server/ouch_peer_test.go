package server

import (
	"fmt"
	"io"
	"math"
	"net"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

// ouchMarket has three issues at 1,000 yen, of which 130A is under the short-selling restriction.
func ouchMarket(market *rules.Market) func(*Options) {
	return func(o *Options) {
		var issues []rules.Issue
		for _, code := range []string{"7203", "130A", "25935"} {
			issues = append(issues, rules.Issue{
				Code: spec.MustIssueCode(code), BasePrice: 1000 * spec.Yen, TickTable: 1, Unit: 100, Group: 51,
				ListedShares: 10_000_000, ShortRestricted: code == "130A",
			})
		}
		o.Settings.Market, o.Day = market.Continuous.Name, exchange.NewPTSDay(friday, market, issues)
	}
}

type ouchRequest interface{ Append(dst []byte) []byte }

// ouchPeer knows Japannext's OUCH and nothing else.
type ouchPeer struct {
	*rig
	net.Conn
	accepted soup.LoginAccepted
}

func (r *rig) ouchLogIn(user string, sequence uint64) *ouchPeer {
	r.t.Helper()
	conn, err := (&net.Dialer{}).DialContext(r.ctx, "tcp", r.address(config.Orders))
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close() })
	require.NoError(r.t, conn.SetDeadline(time.Now().Add(20*time.Second)))
	p, login := &ouchPeer{rig: r, Conn: conn}, soup.LoginRequest{Sequence: sequence}
	login.Credentials, _ = soup.NewCredentials(user, "kehai2")
	login.Session, _ = soup.NewSession("")
	_, err = conn.Write(login.Append(nil))
	require.NoError(r.t, err)
	require.NoError(r.t, p.accepted.Decode(p.packet()))
	return p
}

func (p *ouchPeer) write(requests ...ouchRequest) {
	var packets []byte
	for _, m := range requests {
		packets = soup.Append(packets, soup.TypeUnsequenced, m.Append(nil))
	}
	_, err := p.Write(packets)
	require.NoError(p.t, err)
}

func (p *ouchPeer) packet() soup.Packet {
	for {
		packet := make(soup.Packet, 2)
		_, err := io.ReadFull(p, packet)
		require.NoError(p.t, err)
		packet = append(packet, make([]byte, int(packet[0])<<8|int(packet[1]))...)
		_, err = io.ReadFull(p, packet[2:])
		if require.NoError(p.t, err); packet.Type() != soup.TypeServerHeartbeat {
			return packet
		}
	}
}

// words gives a message's type, token and telling fields.
func (p *ouchPeer) words() string {
	var (
		event    ouch.SystemEvent
		accepted ouch.Accepted
		replaced ouch.Replaced
		canceled ouch.Canceled
		own      ouch.SelfTrade
		executed ouch.Executed
		rejected ouch.Rejected
	)
	switch m := p.packet().Payload(); {
	case event.Decode(m) == nil:
		return fmt.Sprintf("S %c", event.Event)
	case accepted.Decode(m) == nil:
		return fmt.Sprintf("A %d %d %c", accepted.Token, accepted.Quantity, accepted.State)
	case replaced.Decode(m) == nil:
		return fmt.Sprintf("U %d>%d %d %c", replaced.PreviousToken, replaced.Token, replaced.Quantity, replaced.State)
	case canceled.Decode(m) == nil:
		return fmt.Sprintf("C %d %d %c", canceled.Token, canceled.Quantity, canceled.Reason)
	case own.Decode(m) == nil:
		return fmt.Sprintf("D %d %d %c %d@%d %c", own.Token, own.Quantity, own.Reason, own.Prevented, own.Price, own.Liquidity)
	case executed.Decode(m) == nil:
		return fmt.Sprintf("E %d %d@%d %c", executed.Token, executed.Quantity, executed.Price, executed.Liquidity)
	case rejected.Decode(m) == nil:
		return fmt.Sprintf("J %d %c", rejected.Token, rejected.Reason)
	default:
		return fmt.Sprintf("not OUCH: %q", m)
	}
}

func (p *ouchPeer) expect(want ...string) {
	p.t.Helper()
	for _, words := range want {
		require.Equal(p.t, words, p.words())
	}
}

// rest returns all that the requests so far have caused. It uses up the account's tokens.
func (p *ouchPeer) rest() (all []string) {
	p.write(&ouch.Enter{Token: math.MaxUint32})
	for words := p.words(); words != "J 4294967295 c"; words = p.words() {
		all = append(all, words)
	}
	return all
}

// ouchOrder is a day order for 7203 in the J-Market's day session. Prices are in tenths of a yen.
func ouchOrder(token uint32, side byte, quantity uint32, price ouch.Price, changes ...func(*ouch.Enter)) *ouch.Enter {
	m := &ouch.Enter{
		Token: token, ClientRef: [10]byte([]byte("my order 1")), Side: side, Quantity: quantity, Book: ouch.Book([]byte("7203")),
		Group: [4]byte([]byte("DAY ")), Price: price, TimeInForce: ouch.Day, Display: ' ', Capacity: 'P', Class: '4', Margin: '2',
	}
	for _, change := range changes {
		change(m)
	}
	return m
}

func ouchReplace(token, newToken, quantity uint32, price ouch.Price, changes ...func(*ouch.Replace)) *ouch.Replace {
	m := &ouch.Replace{Token: token, NewToken: newToken, Quantity: quantity, Price: price, TimeInForce: ouch.Day, Display: ' '}
	for _, change := range changes {
		change(m)
	}
	return m
}

func inGroup(name string) func(*ouch.Enter) {
	return func(m *ouch.Enter) { m.Group = [4]byte([]byte(name)) }
}
