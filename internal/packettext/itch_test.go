package packettext

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/itchtest"
	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

func showITCH(t *testing.T, format records.Format, tags ...string) string {
	const order = 202505020000000001
	var packets [][]byte
	for i, m := range append(itchtest.Opening()[:6], itchtest.State('Y', '1'), itchtest.Add(order, 'B', 100, 5001), itchtest.Execute(order, 40),
		itchtest.Replace(order, order+1, 10, 5001), itchtest.Delete(order+1), itchtest.Delete(9)) {
		m.Nanos = 1500
		packets = append(packets, itchtest.Packet("2025050201", uint64(i+1), m))
	}
	header := mold.Header{Session: mold.Session(packets[0]), Sequence: 13, Count: 1}
	packets = append(packets, mold.AppendMessage(header.Append(nil), []byte("\x1b!")), itchtest.Packet("2025050201", 14))
	var text strings.Builder
	var sessions capture.ITCHSessions
	w, books := NewWriter(&text, format), rebuild.NewITCH(1)
	w.Tags = tags
	for _, data := range packets {
		p := capture.Packet{ITCH: &capture.ITCHPacket{Mold: data, Group: 101, Reboots: 1}}
		sessions.Follow(&p)
		tx, _, _ := books.Apply(p.ITCH.Message())
		require.NoError(t, w.WriteITCH(p, tx))
	}
	require.NoError(t, w.Flush())
	return text.String()
}

func TestITCHAsText(t *testing.T) {
	assert.Equal(t, `1
  T 09:00:00 2025-05-02
2
  S 09:00:00.000001500 messages-start in DAY
3
  L 09:00:00.000001500 tick-table 1 tick 0.1 from 0
4 issue 130A
  R 09:00:00.000001500 unit 100 tick-table 1 lower 400 upper 600 isin JP0000000000 in DAY
5 issue 130A
  A 09:00:00.000001500 reference price 500 in DAY
6 issue 130A
  H 09:00:00.000001500 trading in DAY
7 issue 130A
  Y 09:00:00.000001500 short-restricted in DAY
8 issue 130A
  A 09:00:00.000001500 add order 202505020000000001 buy 100 at 500.1 in DAY
9 issue 130A
  E 09:00:00.000001500 execute order 202505020000000001 buy 40 at 500.1 match 10000000007
10 issue 130A
  U 09:00:00.000001500 replace order 202505020000000001 by 202505020000000002 buy 10 at 500.1 keeps-priority
11 issue 130A
  D 09:00:00.000001500 delete order 202505020000000002 buy
12
  D 09:00:00.000001500 delete order 9
13
  \x1b unknown 21
14
  heartbeat
`, strings.ReplaceAll(showITCH(t, records.Text), "group 101 itch session 2025050201 sequence ", ""))
}

func TestITCHAsRecords(t *testing.T) {
	shorten := strings.NewReplacer(`{"captured":null,"group":101,"reboots":1,"sequence":`, "", `"time":"09:00:00.000001",`, "",
		`"feed":"itch","session":"2025050201",`, "", `,"nanos":1500}`, "")
	assert.Equal(t, `3,"issue":"","tag":"L","price":null,"tick_table":1,"tick":"0.1"
4,"issue":"130A","tag":"R","unit":100,"isin":"JP0000000000","lower_limit":"400","upper_limit":"600","tick_table":1,"book_group":"DAY"
5,"issue":"130A","tag":"A","base_price":"500","book_group":"DAY"
8,"issue":"130A","tag":"A","order_id":"202505020000000001","side":"buy","quantity":100,"price":"500.1","book_group":"DAY"
9,"issue":"130A","tag":"E","order_id":"202505020000000001","side":"buy","quantity":40,"price":"500.1","match_id":"10000000007","nanos":1500}
10,"issue":"130A","tag":"U","order_id":"202505020000000001","side":"buy","quantity":10,"price":"500.1","keeps_priority":true,"new_order_id":"202505020000000002"
`, shorten.Replace(showITCH(t, records.JSONL, "L", "R", "A", string(itch.TypeExecuted), "U")))
}

func everySoupPacket() []byte {
	stream := (&soup.LoginRequest{Credentials: soup.Credentials([]byte("alice secret    ")), Session: soup.Session([]byte("          ")), Sequence: 1}).Append(nil)
	stream = soup.Append(stream, soup.TypeUnsequenced, (&ouch.Cancel{Token: 3}).Append(nil))
	for _, m := range []interface{ Append([]byte) []byte }{
		&ouch.Executed{Timestamp: 1, Token: 3, Quantity: 100, Price: 5001, Liquidity: 'A', MatchNumber: 7},
		&ouch.Replaced{Timestamp: 1, Token: 4, PreviousToken: 3, Side: 'T', Quantity: 9, Book: itchtest.Book, Price: 10, OrderNumber: 8, State: 'L'},
		&ouch.Canceled{Timestamp: 1, Token: 4, Quantity: 9, Reason: 'U'}, &ouch.Rejected{Timestamp: 1, Token: 5, Reason: 'H'},
		&ouch.SelfTrade{Timestamp: 1, Token: 6, Quantity: 2, Prevented: 1, Price: 10, Liquidity: 'R'}, &ouch.SystemEvent{Timestamp: 1, Event: 'E'},
		new(itchtest.State('S', 'E')), new(itchtest.Seconds(90_001)), new(itchtest.Add(5, 'B', 100, 5001)), &itch.Message{Type: 'G', Sequence: 9},
	} {
		stream = soup.Append(stream, soup.TypeSequenced, m.Append(nil))
	}
	return soup.Append(soup.Append(stream, soup.TypeSequenced, []byte("?\x01")), soup.TypeServerHeartbeat, nil)
}

func TestSegmentsOfWholeSoupPacketsAreShown(t *testing.T) {
	var text strings.Builder
	w, address := NewWriter(&text, records.Text), netip.MustParseAddrPort("10.0.0.1:1")
	for _, other := range [][]byte{nil, []byte("GET / HTTP/1.1\r\n"), everySoupPacket()[:50]} {
		assert.False(t, w.WriteSegment(capture.Datagram{Payload: other}))
	}
	assert.True(t, w.WriteSegment(capture.Datagram{Source: address, Destination: address, Payload: everySoupPacket()}))
	require.NoError(t, w.Flush())
	assert.Equal(t, `soup login-request
  user alice sequence 1
soup unsequenced
  X cancel token 3
soup sequenced
  E 00:00:00.000000001 executed 100 at 500.1 match 7 token 3 liquidity A
soup sequenced issue 130A
  U 00:00:00.000000001 replaced order 8 sell-short 9 at 1 state L token 4 previous-token 3 immediate
soup sequenced
  C 00:00:00.000000001 canceled 9 token 4 reason U
soup sequenced
  J 00:00:00.000000001 rejected token 5 reason H
soup sequenced
  D 00:00:00.000000001 self-trade 2 at 1 token 6 prevented 1 liquidity R
soup sequenced
  S 00:00:00.000000001 system-event event E
soup sequenced
  S itch ??:??:??.000000000 orders-refused in DAY
soup sequenced
  T itch 01:00:01
soup sequenced issue 130A
  A itch ??:??:??.000000000 add order 5 buy 100 at 500.1 in DAY
soup sequenced
  G itch end-of-snapshot next 9
soup sequenced
  ? unknown 01
soup server-heartbeat
`, strings.ReplaceAll(text.String(), " from 10.0.0.1:1 to 10.0.0.1:1", ""))
}

func FuzzWriteSegment(f *testing.F) {
	f.Add(everySoupPacket())
	f.Fuzz(func(t *testing.T, segment []byte) {
		for _, format := range []records.Format{records.Text, records.JSONL} {
			var text strings.Builder
			w := NewWriter(&text, format)
			shown := w.WriteSegment(capture.Datagram{Payload: segment})
			require.NoError(t, w.Flush())
			assert.Equal(t, shown, text.Len() > 0)
			assert.NotContains(t, text.String(), "\x1b")
		}
	})
}
