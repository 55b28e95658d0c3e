package soup_test

import (
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec/soup"
)

func TestCutWaitsForWholePackets(t *testing.T) {
	stream := soup.Append(soup.Append(nil, soup.TypeSequenced, []byte("abc")), soup.TypeServerHeartbeat, nil)
	require.Equal(t, "\x00\x04Sabc\x00\x01H", string(stream))
	for size := range 6 {
		packet, rest, err := soup.Cut(stream[:size])
		require.NoError(t, err)
		assert.Nil(t, packet)
		assert.Equal(t, stream[:size], rest)
	}
	packet, rest, err := soup.Cut(stream)
	require.NoError(t, err)
	assert.Equal(t, []string{"S", "abc", "\x00\x01H"}, []string{string(packet.Type()), string(packet.Payload()), string(rest)})
}

func TestPacketSizes(t *testing.T) {
	_, _, err := soup.Cut([]byte{0, 0, 'H'})
	require.ErrorContains(t, err, "length 0")

	packet, _, err := soup.Cut(soup.Append(nil, soup.TypeDebug, make([]byte, soup.MaxPayloadBytes)))
	require.NoError(t, err)
	assert.Len(t, packet, soup.MaxPacketBytes)
	assert.Panics(t, func() { soup.AppendHeader(nil, soup.TypeDebug, soup.MaxPayloadBytes+1) })
}

func TestLoginLayouts(t *testing.T) {
	credentials, err := soup.NewCredentials("ann", "Secret")
	require.NoError(t, err)
	session, err := soup.NewSession("day1")
	require.NoError(t, err)

	request, gotRequest := soup.LoginRequest{Credentials: credentials, Session: session, Sequence: 42}, soup.LoginRequest{}
	packet := request.Append(nil)
	assert.Equal(t, "\x00\x2fLann   Secret          day1                  42", string(packet))
	require.NoError(t, gotRequest.Decode(packet))
	assert.Equal(t, request, gotRequest)
	assert.Equal(t, []string{"ann", "ANN", "day1"}, []string{credentials.User(), credentials.Upper().User(), session.String()})
	assert.Zero(t, testing.AllocsPerRun(10, func() { _ = gotRequest.Decode(request.Append(packet[:0])) }))

	accepted, gotAccepted := soup.LoginAccepted{Session: session, Sequence: math.MaxUint64}, soup.LoginAccepted{}
	packet = accepted.Append(nil)
	assert.Equal(t, "\x00\x1fA      day118446744073709551615", string(packet))
	require.NoError(t, gotAccepted.Decode(packet))
	assert.Equal(t, accepted, gotAccepted)
	require.EqualError(t, gotRequest.Decode(packet), "expected SoupBinTCP packet 'L' of 49 bytes, got 'A' of 33")
}

func TestSequenceField(t *testing.T) {
	decode := func(field string) (uint64, error) {
		var accepted soup.LoginAccepted
		err := accepted.Decode(soup.Append(nil, soup.TypeLoginAccepted, []byte("session001"+field+strings.Repeat(" ", 20-len(field)))))
		return accepted.Sequence, err
	}
	for field, want := range map[string]uint64{"": 0, "7": 7, "00000000000000000012": 12} {
		got, err := decode(field)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	for _, field := range []string{"-1", "+1", "1 2", "x", "18446744073709551616"} {
		_, err := decode(field)
		assert.ErrorContains(t, err, "decimal digits", field)
	}
}

func TestTextThatDoesNotFitIsRefused(t *testing.T) {
	for _, pair := range [][2]string{{"", "p"}, {"toolong", "p"}, {"a b", "p"}, {"u", ""}, {"u", "elevenchars"}, {"u", "é"}} {
		_, err := soup.NewCredentials(pair[0], pair[1])
		require.Error(t, err, pair)
		assert.NotContains(t, err.Error(), "elevenchars")
	}
	_, err := soup.NewSession("elevenchars")
	assert.Error(t, err)
}

func FuzzCut(f *testing.F) {
	f.Add((&soup.LoginRequest{Sequence: 1}).Append(nil))
	f.Add((&soup.LoginAccepted{Sequence: 1}).Append(nil))
	f.Fuzz(func(t *testing.T, stream []byte) {
		packet, rest, _ := soup.Cut(stream)
		if packet == nil {
			return
		}
		require.Equal(t, stream, append(soup.Append(nil, packet.Type(), packet.Payload()), rest...))
		var request, again soup.LoginRequest
		if request.Decode(packet) == nil {
			require.NoError(t, again.Decode(request.Append(nil)))
			require.Equal(t, request, again)
		}
		_ = new(soup.LoginAccepted).Decode(packet)
	})
}
