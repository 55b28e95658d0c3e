package packettext

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/records"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

var nine = spec.Date(20_000).At(9 * time.Hour)

// everyTag is a transaction in two parts with a control packet between them.
func everyTag() []mbo.Packet {
	seconds, _ := mbo.SplitTime(nine)
	header := mbo.Header{Group: 51, Sequence: 1, Issue: spec.MustIssueCode("130A"), Update: 7, Continues: true}
	first := seconds.Append(header.Append(nil, 3))
	first = mbo.Status{Micros: 5, Status: spec.Status{Phase: spec.MorningTrading, Flag: spec.HaltLifted, Method: spec.Zaraba, CentrePrice: 10_000, ShortRestricted: true}}.Append(first)
	first = mbo.Summary{Micros: 5, Summary: spec.Summary{
		Aggressor: spec.Buy, Volume: 300, Invalidated: 100, LastPrice: 20_000, MatchID: 4, BestOffer: 30_000, BestBid: 15_000, Direction: spec.Up, Anchor: 40_000,
	}}.Append(first)

	control := (&mbo.Header{Group: 51, Sequence: 2}).Append(nil, 3)
	control = append(mbo.ResetEnd.Append(mbo.Control{Test: true}.Append(control)), 2, 0x1b, 0xab)

	header.Sequence, header.Continues = 3, false
	fill := mbo.Executed{Micros: 5, OrderID: 8, Side: spec.Sell, Volume: 200, MatchID: 4}
	last := mbo.ExecutedPrice{Executed: fill, Price: 20_000, UnderQuote: true}.Append(fill.Append(header.Append(nil, 4)))
	last = mbo.Delete{Micros: 5, OrderID: 2, Side: spec.Buy, KeepsPriority: true}.Append(last)
	last = mbo.Add{Micros: 5, OrderID: 9, Side: spec.Buy, Quantity: 100, Price: spec.Market, Condition: spec.OnClose, KeepsPriority: true}.Append(last)
	return []mbo.Packet{first, control, last}
}

func show(t *testing.T, format records.Format, packets ...mbo.Packet) string {
	var out strings.Builder
	w := NewWriter(&out, format)
	for _, packet := range packets {
		require.NoError(t, w.Write(nine.Add(time.Second), packet))
	}
	require.NoError(t, w.Flush())
	return out.String()
}

func TestText(t *testing.T) {
	assert.Equal(t, `group 51 reboots 0 sequence 1 issue 130A update 7 continues captured 09:00:01.000000
  T 09:00:00 2024-10-04
  O 09:00:00.000005 morning-trading A1 zaraba centre 1 short-restricted
  K 09:00:00.000005 traded 300 last 2 match 4 aggressor buy invalidated 100 offer 3 bid 1.5 up anchor 4
group 51 reboots 0 sequence 2 captured 09:00:01.000000
  L health-check test-mode
  R reset-end
  \x1b unknown ab
group 51 reboots 0 sequence 3 issue 130A update 7 captured 09:00:01.000000
  E 09:00:00.000005 execute order 8 sell 200 match 4
  C 09:00:00.000005 execute order 8 sell 200 match 4 at 2 under-quote
  D 09:00:00.000005 delete order 2 buy keeps-priority
  A 09:00:00.000005 add order 9 buy 100 at market on-close keeps-priority
`, show(t, records.Text, everyTag()...))
}

func TestRecords(t *testing.T) {
	short := strings.NewReplacer(
		`{"captured":"09:00:01.000000","group":51,"reboots":0,"sequence":1,"issue":"130A","update":7,"continues":true,`, "1 ",
		`{"captured":"09:00:01.000000","group":51,"reboots":0,"sequence":2,"issue":"","update":0,"continues":false,`, "2 ",
		`{"captured":"09:00:01.000000","group":51,"reboots":0,"sequence":3,"issue":"130A","update":7,"continues":false,`, "3 ",
		`,"feed":"mbo"}`+"\n", "\n",
	)
	assert.Equal(t, `1 "tag":"T","time":"09:00:00.000000","date":"2024-10-04"
1 "tag":"O","time":"09:00:00.000005","phase":"morning-trading","flag":"A1","method":"zaraba","centre_price":"1","short_restricted":true
1 "tag":"K","time":"09:00:00.000005","side":"buy","quantity":300,"price":"2","match_id":4,"invalidated":100,"best_offer":"3","best_bid":"1.5","direction":"up","anchor":"4"
2 "tag":"L","time":null,"signal":"health-check","test_mode":true
2 "tag":"R","time":null,"signal":"reset-end"
2 "tag":"\\x1b","time":null,"hex":"ab"
3 "tag":"E","time":"09:00:00.000005","order_id":8,"side":"sell","quantity":200,"match_id":4
3 "tag":"C","time":"09:00:00.000005","order_id":8,"side":"sell","quantity":200,"price":"2","match_id":4,"under_quote":true
3 "tag":"D","time":"09:00:00.000005","order_id":2,"side":"buy","keeps_priority":true
3 "tag":"A","time":"09:00:00.000005","order_id":9,"side":"buy","quantity":100,"price":"market","condition":"on-close","keeps_priority":true
`, short.Replace(show(t, records.JSONL, everyTag()...)))
}

func FuzzWrite(f *testing.F) {
	for _, packet := range everyTag() {
		f.Add([]byte(packet))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		packet, err := mbo.Parse(datagram)
		if err != nil {
			return
		}
		for _, format := range []records.Format{records.Text, records.CSV} {
			lines := strings.Split(strings.TrimSuffix(show(t, format, packet), "\n"), "\n")
			require.Len(t, lines, 1+int(packet.TagCount()))
			for _, line := range lines {
				require.Equal(t, records.Printable(line), line)
			}
		}
		for line := range strings.Lines(show(t, records.JSONL, packet)) {
			require.True(t, json.Valid([]byte(line)), line)
		}
	})
}
