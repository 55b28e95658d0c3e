package mold

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec"
)

const (
	name       = "2024110500"
	fromSeven  = name + "\x00\x00\x00\x00\x00\x00\x00\x07"
	threeOfOne = fromSeven + "\x00\x03" + "\x00\x02ab" + "\x00\x00" + "\x00\x01c"
)

func TestPacketsHoldNumberedMessages(t *testing.T) {
	for data, want := range map[string]string{
		threeOfOne:             `count 3, 3 held: 7 "ab" 8 "" 9 "c"`,
		fromSeven + "\x00\x00": `count 0, 0 held:`,
		fromSeven + "\xff\xff": `count 65535, 0 held:`,
	} {
		packet, err := Parse([]byte(data))
		require.NoError(t, err)
		assert.Equal(t, Header{Session([]byte(name)), 7, packet.Header().Count}, packet.Header())
		got := fmt.Sprintf("count %d, %d held:", packet.Header().Count, packet.Len())
		for sequence, message := range packet.Messages() {
			got += fmt.Sprintf(" %d %q", sequence, message)
		}
		assert.Equal(t, want, got)
	}
}

func TestFirstAndSingle(t *testing.T) {
	assert.Equal(t, "ab", string(Packet(threeOfOne).First()))
	assert.Nil(t, Packet(fromSeven+"\xff\xff").First())
	assert.Equal(t, "."+fromSeven+"\x00\x01\x00\x02ab", string(AppendSingle([]byte("."), Session([]byte(name)), 7, []byte("ab"))))
}

var badPackets = map[string]string{
	fromSeven + "\x00":                                        "a MoldUDP64 packet has 19 bytes, fewer than its header's 20",
	threeOfOne[:len(threeOfOne)-1]:                            "a MoldUDP64 packet ends within message 3 of 3",
	threeOfOne[:25]:                                           "a MoldUDP64 packet ends within message 2 of 3",
	threeOfOne + "d":                                          "a MoldUDP64 packet has 1 bytes after its 3 messages",
	fromSeven + "\xff\xff\x00\x00":                            "a MoldUDP64 packet has 2 bytes after its 0 messages",
	name + "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00":         "a MoldUDP64 packet's sequence number is 0: they run from 1 and never wrap",
	name + "\xff\xff\xff\xff\xff\xff\xff\xff\x00\x01\x00\x00": "a MoldUDP64 packet's sequence number is 18446744073709551615: they run from 1 and never wrap",
}

func TestBadPacketsAreNamed(t *testing.T) {
	for data, want := range badPackets {
		_, err := Parse([]byte(data))
		assert.EqualError(t, err, want)
	}
}

func TestARequestIsJustAHeader(t *testing.T) {
	request, err := ParseRequest([]byte(fromSeven + "\x01\x02"))
	require.NoError(t, err)
	assert.Equal(t, Header{Session([]byte(name)), 7, 258}, request)
	_, err = ParseRequest([]byte(threeOfOne))
	assert.EqualError(t, err, "a MoldUDP64 re-request has 20 bytes, not 29")
}

func TestOnlyOurSessionsHaveAnOrigin(t *testing.T) {
	const date spec.Date = 20032
	assert.Equal(t, Session([]byte("20241105FE")), SessionOf(date, 254))
	for text, want := range map[string]string{
		"20241105FE": "2024-11-05 254 true", "20241105fe": "1970-01-01 0 false", "20241131FE": "1970-01-01 0 false",
		"1670788904": "1970-01-01 0 false", "20241105+1": "1970-01-01 0 false", "          ": "1970-01-01 0 false",
	} {
		day, reboots, isKehai := Session([]byte(text)).Origin()
		assert.Equal(t, want, fmt.Sprint(day, reboots, isKehai), text)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(threeOfOne))
	for data := range badPackets {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		packet, err := Parse(data)
		if err != nil {
			return
		}
		header := packet.Header()
		again, next := header.Append(nil), header.Sequence
		for sequence, message := range packet.Messages() {
			require.Equal(t, next, sequence)
			again, next = AppendMessage(again, message), next+1
		}
		require.Equal(t, data, again)
		require.Equal(t, header.Sequence+uint64(packet.Len()), next)
		if date, reboots, isKehai := header.Session.Origin(); isKehai {
			require.Equal(t, header.Session, SessionOf(date, reboots))
		}
	})
}
