package ouch

import (
	"encoding/hex"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/soup"
)

type message interface {
	Append(dst []byte) []byte
	Decode(b []byte) error
}

var (
	book  = Book([]byte("130A"))
	group = [4]byte([]byte("DAY "))
	ref   = [10]byte([]byte("0123456789"))
	user  = [6]byte([]byte("demo1 "))
	issue = spec.MustIssueCode("25935")
)

// layouts holds each message beside its bytes, a field to a word: text in quotes, with _ for a space, or hex.
var layouts = []struct {
	message message
	bytes   string
}{
	{&Enter{1, ref, 'T', 2, book, group, 3, 4, 5, 'P', 'A', 6, '3', '2'},
		"'O 00000001 '0123456789 'T 00000002 '130A 'DAY_ 00000003 00000004 00000005 'P 'A 00000006 '3 '2"},
	{&Replace{1, 2, 3, 4, 5, 'P', 6}, "'U 00000001 00000002 00000003 00000004 00000005 'P 00000006"},
	{&Cancel{1, 2}, "'X 00000001 00000002"},
	{&SystemEvent{1, 'E'}, "'S 0000000000000001 'E"},
	{&Accepted{1, 2, ref, 'B', 3, book, group, 4, 5, 6, 'P', 'A', 7, 8, 'L', '3', '2'},
		"'A 0000000000000001 00000002 '0123456789 'B 00000003 '130A 'DAY_ 00000004 00000005 00000006 'P 'A 0000000000000007 00000008 'L '3 '2"},
	{&Replaced{1, 2, 'B', 3, book, group, 4, 5, 'P', 6, 7, 'L', 8},
		"'U 0000000000000001 00000002 'B 00000003 '130A 'DAY_ 00000004 00000005 'P 0000000000000006 00000007 'L 00000008"},
	{&Canceled{1, 2, 3, 'U'}, "'C 0000000000000001 00000002 00000003 'U"},
	{&SelfTrade{1, 2, 3, 'M', 4, 5, 'R'}, "'D 0000000000000001 00000002 00000003 'M 00000004 00000005 'R"},
	{&Executed{1, 2, 3, 4, 'A', 5}, "'E 0000000000000001 00000002 00000003 00000004 'A 0000000000000005"},
	{&Rejected{1, 2, 'X'}, "'J 0000000000000001 00000002 'X"},
	{&ExtEnter{1, 3, issue, 'S', spec.OnClose, spec.Market, 2},
		"'o 0000000000000001 0000000000000003 '25935_______ 'S 04 ffffffffffffffff 0000000000000002"},
	{&ExtAmend{1, 2, 5, AmendPrice | AmendIncludesFills, spec.Funari, 3, 4},
		"'u 0000000000000001 0000000000000002 0000000000000005 09 06 0000000000000003 0000000000000004"},
	{&ExtCancel{1, 2}, "'x 0000000000000001 0000000000000002"},
	{&ExtSync{1}, "'y 0000000000000001"},
	{&ExtNotice{1, 2, 3, NoticeAggressor, 4, 5, 6, issue, 'E', spec.IOC, 7, 8, 9, 10, 11, 12},
		"'n 0000000000000001 02 03 02 0000000000000004 0000000000000005 0000000000000006 '25935_______ 'E 08 " +
			"0000000000000007 0000000000000008 0000000000000009 000000000000000a 000000000000000b 0000000c"},
	{&ExtMarket{1, 16, spec.IssueCode{}, 2, spec.Never, 3}, "'m 0000000000000001 10 000000000000000000000000 0000000000000002 7fffffffffffffff 0000000000000003"},
	{&ExtCopy{user, ExtNotice{Time: 1, Issue: issue, MatchID: 2}},
		"'c 'demo1_ 'n 0000000000000001 " + strings.Repeat("00", 27) + " '25935_______ " + strings.Repeat("00", 42) + " 00000002"},
	{&ExtAskOrders{1}, "'q 0000000000000001"},
	{&ExtAskSessions{}, "'l"},
	{&ExtStatus{1, 2, user, 3, 4, issue, 'B', spec.Funari, 5, 6, 7, 8},
		"'r 0000000000000001 02 08 'demo1_ 0000000000000003 0000000000000004 '25935_______ 'B 06 0000000000000005 0000000000000006 0000000000000007"},
	{&ExtSession{ref, 1, 2}, "'s '0123456789 0000000000000001 0000000000000002"},
	{&ExtAnswered{ref, 1}, "'e '0123456789 0000000000000001"},
	{&ExtSynced{1, 2}, "'z 0000000000000001 0000000000000002"},
}

func assemble(tb testing.TB, words string) (b []byte) {
	for word := range strings.FieldsSeq(words) {
		if text, isText := strings.CutPrefix(word, "'"); isText {
			b = append(b, strings.ReplaceAll(text, "_", " ")...)
			continue
		}
		var err error
		b, err = hex.AppendDecode(b, []byte(word))
		require.NoError(tb, err)
	}
	return b
}

func blank(m message) message { return reflect.New(reflect.TypeOf(m).Elem()).Interface().(message) }

func TestLayouts(t *testing.T) {
	for _, layout := range layouts {
		t.Run(fmt.Sprintf("%T", layout.message), func(t *testing.T) {
			want, got := assemble(t, layout.bytes), blank(layout.message)
			assert.Equal(t, append([]byte("kept"), want...), layout.message.Append([]byte("kept")))
			require.NoError(t, got.Decode(want))
			assert.Equal(t, layout.message, got)

			buffer := make([]byte, 0, 128)
			assert.Zero(t, testing.AllocsPerRun(10, func() { _ = got.Decode(layout.message.Append(buffer)) }))

			require.ErrorContains(t, got.Decode(nil), "bytes, not 0")
			require.ErrorContains(t, got.Decode(want[:len(want)-1]), "must have")
			require.ErrorContains(t, got.Decode(append(want, 0)), "must have")
			require.ErrorContains(t, got.Decode(append([]byte("?"), want[1:]...)), "got '?'")
		})
	}
}

func TestBooks(t *testing.T) {
	for code, want := range map[string][2]string{
		"7203": {"7203", "\x00\x00\x1c\x23"}, "130A": {"130A", ""}, "25935": {"", "\x00\x00\x65\x4f"},
		"AB": {"AB  ", ""}, "999999999999": {"", ""},
	} {
		var got [2]string
		for i, convert := range []func(spec.IssueCode) (Book, bool){TextBook, NumberBook} {
			if b, ok := convert(spec.MustIssueCode(code)); ok {
				got[i] = string(b[:])
				assert.Equal(t, spec.MustIssueCode(code), b.Issue())
			}
		}
		assert.Equal(t, want, got, code)
	}
}

func TestPrices(t *testing.T) {
	assert.Equal(t, "2500.5", Price(25005).Spec().String())
	assert.Equal(t, []Price{25005, 0, MaxPrice},
		[]Price{PriceOf(25_005_000), PriceOf(spec.Market), PriceOf(1e9 * spec.Yen)})
}

func realPacket(t *testing.T, name string) soup.Packet {
	file, err := os.Open(realdata.Path(t, "japannext/JnxEquities.Pts.Ouch.v1.11/"+name+".pcap"))
	require.NoError(t, err)
	defer func() { _ = file.Close() }()
	reader, err := pcapgo.NewReader(file)
	require.NoError(t, err)
	frame, _, err := reader.ReadPacketData()
	require.NoError(t, err)
	packet, rest, err := soup.Cut(gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default).TransportLayer().LayerPayload())
	require.NoError(t, err)
	require.Empty(t, rest)
	return packet
}

func TestRealPacketsRoundTrip(t *testing.T) {
	var request soup.LoginRequest
	packet := realPacket(t, "LoginRequestPacket")
	require.NoError(t, request.Decode(packet))
	assert.Equal(t, []byte(packet), request.Append(nil))

	var login soup.LoginAccepted
	packet = realPacket(t, "LoginAcceptedPacket")
	require.NoError(t, login.Decode(packet))
	assert.Equal(t, []byte(packet), login.Append(nil))

	var enter Enter
	var accepted Accepted
	for name, m := range map[string]message{"EnterOrderMessage": &enter, "OrderAcceptedMessage": &accepted, "ReplaceOrderMessage": &Replace{}} {
		packet = realPacket(t, name)
		require.NoError(t, m.Decode(packet.Payload()))
		assert.Equal(t, []byte(packet), soup.Append(nil, packet.Type(), m.Append(nil)), name)
	}
	assert.Equal(t, enter, Enter{
		accepted.Token, accepted.ClientRef, accepted.Side, accepted.Quantity, accepted.Book, accepted.Group, accepted.Price,
		accepted.TimeInForce, accepted.Firm, accepted.Display, accepted.Capacity, accepted.MinQuantity, accepted.Class, accepted.Margin,
	}, "the acceptance echoes the order")
	number, _ := NumberBook(enter.Book.Issue())
	assert.Equal(t, enter.Book, number)
}

func FuzzDecode(f *testing.F) {
	for _, layout := range layouts {
		f.Add(assemble(f, layout.bytes))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, layout := range layouts {
			if m := blank(layout.message); m.Decode(b) == nil {
				require.Equal(t, b, m.Append(nil))
			}
		}
	})
}
