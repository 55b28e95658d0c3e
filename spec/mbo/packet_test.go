package mbo

import (
	"compress/gzip"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/realdata"
	"github.com/kehai/kehai/spec"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return data
}

type appender interface{ Append(dst []byte) []byte }

// decode returns nil for a tag of unknown type.
func decode(tag Tag) appender {
	switch tag.Type() {
	case TypeSeconds:
		return tag.Seconds()
	case TypeStatus:
		return tag.Status()
	case TypeSummary:
		return tag.Summary()
	case TypeAdd:
		return tag.Add()
	case TypeExecuted:
		return tag.Executed()
	case TypeExecutedPrice:
		return tag.ExecutedPrice()
	case TypeDelete:
		return tag.Delete()
	case TypeReset:
		return tag.Reset()
	case TypeControl:
		return tag.Control()
	default:
		return nil
	}
}

func decodeAll(packet Packet) (tags []appender) {
	for tag := range packet.Tags() {
		if value := decode(tag); value != nil {
			tags = append(tags, value)
		}
	}
	return tags
}

func encode(header Header, tags ...appender) []byte {
	data := header.Append(nil, uint8(len(tags)))
	for _, tag := range tags {
		data = tag.Append(data)
	}
	return data
}

// withTags makes a packet of tags given in hex, each with its length.
func withTags(tags ...string) []byte {
	return append(new(Header).Append(nil, uint8(len(tags))), unhex(strings.Join(tags, ""))...)
}

// The bytes are written by hand from the tables of docs/formats/mbo.md.
var tagVectors = []struct {
	value appender
	hex   string
}{
	{Seconds(0x70010203), "05 54 70010203"},
	{
		Status{999_999, spec.Status{Phase: spec.PreClosing, Flag: spec.Halted, ShortRestricted: true, Method: spec.BuySpecialQuote, CentrePrice: 500 * spec.Yen}},
		"12 4f 000f423f 17 4130 01 04 00000000004c4b40",
	},
	{Status{1, spec.Status{Phase: spec.MorningEnded}}, "12 4f 00000001 13 2020 00 00 0000000000000000"},
	{
		Summary{Micros: 2, Summary: spec.Summary{
			Aggressor: spec.Sell, Volume: 0x010203040506, Invalidated: 7, LastPrice: 8, MatchID: 9, BestOffer: 10, BestBid: 11, Direction: spec.Down, Anchor: 12,
		}},
		"37 4b 00000002 53 010203040506 000000000007 0000000000000008 00000009 000000000000000a 000000000000000b 02 000000000000000c",
	},
	{
		Summary{Micros: 2, V11: true, Summary: spec.Summary{Volume: 6, Invalidated: 7, LastPrice: 8, MatchID: 9, BestOffer: 10, BestBid: 11}},
		"2e 4b 00000002 20 000000000006 000000000007 0000000000000008 00000009 000000000000000a 000000000000000b",
	},
	{Add{3, 0x0a0b0c0d, spec.Buy, 300, 25_005_000, spec.Funari, true}, "1a 41 00000003 0a0b0c0d 42 00000000012c 00000000017d8bc8 06 01"},
	{Add{3, 4, spec.Sell, MaxQuantity, spec.Market, spec.OnOpen, false}, "1a 41 00000003 00000004 53 ffffffffffff ffffffffffffffff 02 00"},
	{Executed{4, 5, spec.Sell, 6, 7}, "14 45 00000004 00000005 53 000000000006 00000007"},
	{ExecutedPrice{Executed{4, 5, spec.Buy, 6, 7}, 8, false}, "1d 43 00000004 00000005 42 000000000006 00000007 0000000000000008 01"},
	{ExecutedPrice{Executed{4, 5, spec.Buy, 6, 7}, 8, true}, "1d 43 00000004 00000005 42 000000000006 00000007 0000000000000008 02"},
	{Delete{5, 6, spec.Buy, false}, "0b 44 00000005 00000006 42 00"},
	{Delete{5, 6, spec.Sell, true}, "0b 44 00000005 00000006 53 01"},
	{ResetStart, "02 52 01"},
	{ResetEnd, "02 52 02"},
	{Control{Signal: HealthCheck}, "03 4c 01 00"},
	{Control{Test: true, Signal: CommunicationEnd}, "03 4c 02 02"},
}

func TestTagBytes(t *testing.T) {
	for _, vector := range tagVectors {
		require.Equal(t, unhex(vector.hex), vector.value.Append(nil))
		packet, err := Parse(withTags(vector.hex))
		require.NoError(t, err)
		require.Equal(t, []appender{vector.value}, decodeAll(packet))
	}
}

func TestHeaderBytes(t *testing.T) {
	for text, header := range map[string]Header{
		"44 03 01020304 313330412020202020202020 05060708 00 00 01 00": {
			Group: 68, Reboots: 3, Sequence: 0x01020304, Issue: spec.MustIssueCode("130A"), Update: 0x05060708, Continues: true,
		},
		"34 00 00000009 202020202020202020202020 00000000 01 02 00 00": {Group: 52, Sequence: 9, Number: 1, Total: 2},
	} {
		require.Equal(t, unhex(text), encode(header))
		packet, err := Parse(unhex(text))
		require.NoError(t, err)
		require.Equal(t, header, packet.Header())
	}
}

func TestPacketIsCompletedInPlace(t *testing.T) {
	packet := Packet(ResetEnd.Append(encode(Header{Group: 52})))
	packet.SetSequence(77)
	packet.Seal(1, true)
	require.Equal(t, encode(Header{Group: 52, Sequence: 77, Continues: true}, ResetEnd), []byte(packet))
}

func TestLargestPacket(t *testing.T) {
	tags := append([]appender{Seconds(1)}, slices.Repeat([]appender{Delete{Side: spec.Buy}}, 118)...)
	require.Len(t, encode(Header{}, tags...), MaxPacketBytes)
}

func TestLaterVersionsAreRead(t *testing.T) {
	packet, err := Parse(withTags("03 58 ffff", "0d 44 00000005 00000006 42 00 ffff"))
	require.NoError(t, err)
	require.Equal(t, []appender{Delete{5, 6, spec.Buy, false}}, decodeAll(packet))
}

func TestMalformedPackets(t *testing.T) {
	flagged := withTags()
	flagged[continuesOffset] = 2
	for want, data := range map[string][]byte{
		"MBO packet of 25 bytes is shorter than its 26-byte header":                      withTags()[:25],
		"MBO packet has utility flag 2, not 0 or 1":                                      flagged,
		"MBO packet of 29 bytes is cut off in its tag at byte 29":                        withTags("02 52 01", ""),
		"MBO packet of 28 bytes is cut off in its tag at byte 26":                        withTags("02 52"),
		"MBO packet has 2 bytes after its last tag":                                      withTags("02 52 01 0000"),
		"MBO packet, byte 26: tag is empty":                                              withTags("00"),
		"MBO packet, byte 29: A tag has 2 bytes and needs 26":                            withTags("02 52 01", "02 41 00"),
		"MBO packet, byte 26: D tag has side 'X', not B or S":                            withTags("0b 44 00000005 00000006 58 00"),
		"MBO packet, byte 26: D tag has 1000000 microseconds, a second or more":          withTags("0b 44 000f4240 00000006 42 00"),
		"MBO packet, byte 26: A tag has price 0xfffffffffffffffe, which is out of range": encode(Header{}, Add{Side: spec.Buy, Price: -2}),
	} {
		_, err := Parse(data)
		require.EqualError(t, err, want)
	}
	for _, tag := range []appender{
		Status{Status: spec.Status{CentrePrice: -2}}, ExecutedPrice{Executed: Executed{Side: spec.Buy}, Price: -2},
		Summary{Summary: spec.Summary{LastPrice: -2}}, Summary{Summary: spec.Summary{BestOffer: -2}},
		Summary{Summary: spec.Summary{BestBid: -2}}, Summary{Summary: spec.Summary{Anchor: -2}},
	} {
		_, err := Parse(encode(Header{}, tag))
		require.ErrorContains(t, err, "out of range", tag)
	}
}

func TestSplitTime(t *testing.T) {
	moment := spec.TimeOf(time.Date(2105, 12, 31, 14, 59, 59, 999_999_000, time.UTC))
	seconds, micros := SplitTime(moment)
	require.Equal(t, []uint32{4_291_714_799, 999_999}, []uint32{uint32(seconds), micros})
	require.Equal(t, moment, seconds.Time(micros))
}

func TestNothingIsAllocated(t *testing.T) {
	buffer := make([]byte, 0, MaxPacketBytes)
	var shares int64
	require.Zero(t, testing.AllocsPerRun(10, func() {
		header := Header{Group: 51}
		packet, _ := Parse(Add{Side: spec.Buy, Quantity: 1}.Append(header.Append(buffer, 1)))
		for tag := range packet.Tags() {
			shares += tag.Add().Quantity
		}
	}))
	require.EqualValues(t, 11, shares)
}

func TestRealPacketsEncodeBackToTheSameBytes(t *testing.T) {
	file, err := os.Open(realdata.Path(t, "tse-20241105/group51.pcap.gz"))
	require.NoError(t, err)
	defer func() { require.NoError(t, file.Close()) }()
	unpacked, err := gzip.NewReader(file)
	require.NoError(t, err)
	frames, err := pcapgo.NewReader(unpacked)
	require.NoError(t, err)
	shapes := map[string]int{}
	for {
		frame, _, err := frames.ReadPacketData()
		if errors.Is(err, io.EOF) {
			break
		}
		require.NoError(t, err)
		payload := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy).TransportLayer().LayerPayload()
		packet, err := Parse(payload)
		require.NoError(t, err)
		require.Equal(t, payload, encode(packet.Header(), decodeAll(packet)...))
		var shape []byte
		for tag := range packet.Tags() {
			shape = append(shape, tag.Type())
		}
		shapes[string(shape)]++
	}
	require.Equal(t, map[string]int{"TA": 83_071, "TD": 7_621, "TDA": 3_927, "TO": 171, "L": 111}, shapes)
}

// FuzzParse checks that whatever parses can be decoded, and keeps its meaning when encoded again.
func TestShortCutPassesNoFaultyTag(t *testing.T) {
	usual := 0
	for _, vector := range tagVectors {
		whole := Tag(unhex(vector.hex)[1:])
		for size := range len(whole) + 1 {
			for change := range size * 256 {
				tag := slices.Clone(whole[:size])
				if tag[change/256] = byte(change); tag.isUsual() {
					usual++
					require.NoError(t, tag.check(), "%x", []byte(tag))
				}
			}
		}
	}
	require.Positive(t, usual)
}

func FuzzParse(f *testing.F) {
	for _, vector := range tagVectors {
		f.Add(withTags(vector.hex))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		packet, err := Parse(data)
		if err != nil {
			return
		}
		require.Len(t, slices.Collect(packet.Tags()), int(packet.TagCount()))
		again, err := Parse(encode(packet.Header(), decodeAll(packet)...))
		require.NoError(t, err)
		require.Equal(t, packet.Header(), again.Header())
		require.Equal(t, decodeAll(packet), decodeAll(again))
	})
}

func BenchmarkParse(b *testing.B) {
	data := encode(Header{}, Seconds(1), Add{Side: spec.Buy})
	for b.Loop() {
		if _, err := Parse(data); err != nil {
			b.Fatal(err)
		}
	}
}
