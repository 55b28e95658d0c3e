package resend

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"net"
	"os"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec/mbo"
)

func TestLongRangeTakesSeveralRequests(t *testing.T) {
	_, client, stop := start(t, source{last: 120_000}, Config{})
	var last uint32
	got := 0
	require.NoError(t, client.Packets(t.Context(), goodGroup, 2, 5, math.MaxInt, func(packet mbo.Packet) error {
		last, got = packet.Sequence(), got+1
		return nil
	}))
	require.Equal(t, [2]int{120_000, 119_996}, [2]int{int(last), got})
	require.EqualValues(t, 3, stop().Retransmissions)
}

func TestRangeDoesNotWrap(t *testing.T) {
	_, client, _ := start(t, source{last: math.MaxUint32}, Config{})
	var got []uint32
	require.NoError(t, client.Packets(t.Context(), goodGroup, 2, math.MaxUint32-1, 10, func(packet mbo.Packet) error {
		got = append(got, packet.Sequence())
		return nil
	}))
	require.Equal(t, []uint32{math.MaxUint32 - 1, math.MaxUint32}, got)
}

func TestSnapshot(t *testing.T) {
	want := snapshotOf(hugeGroup, 5000)
	_, client, _ := start(t, source{huge: want}, Config{})
	var got Snapshot
	var err error
	got.Reboots, got.Next, err = client.Snapshot(t.Context(), hugeGroup, func(packet mbo.Packet) error {
		got.Data, got.Sizes = append(got.Data, packet...), append(got.Sizes, uint16(len(packet)))
		return nil
	})
	require.NoError(t, err)
	require.Equal(t, *want, got)
}

func TestErrorsExplainThemselves(t *testing.T) {
	_, client, _ := start(t, source{last: 10}, Config{})
	_, _, err := client.Snapshot(t.Context(), 99, ignore)
	require.EqualError(t, err, "fetching the snapshot of group 99 from "+client.Address+": rejected with code 'M': the server has no such group")
	require.ErrorIs(t, err, ErrUnknownGroup)
	require.ErrorIs(t, client.Packets(t.Context(), goodGroup, 1, 1, 1, ignore), ErrBadSequence)
	require.ErrorIs(t, client.Packets(t.Context(), closedGroup, 2, 1, 1, ignore), ErrOutOfService)
	require.ErrorIs(t, client.Packets(t.Context(), breakingGroup, 2, 1, 2, ignore), ErrIncomplete)
	require.ErrorContains(t, client.Packets(t.Context(), brokenGroup, 2, 1, 1, ignore), "code 'Z': the server has too many connections or has failed")
	enough := errors.New("enough")
	require.ErrorIs(t, client.Packets(t.Context(), goodGroup, 2, 1, 5, func(mbo.Packet) error { return enough }), enough)
}

// scripted is a server that gives one client a fixed reply, and never closes first.
func scripted(t *testing.T, reply string) Client {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, listener.Close()) })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.WriteString(conn, reply)
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
	return Client{Address: listener.Addr().String()}
}

func TestServerGoesSilentHalfway(t *testing.T) {
	client := scripted(t, accepted(51)+data(51, 0, 0)+data(51, 0, 0)[:20])
	client.SilenceTimeout = 200 * time.Millisecond
	_, next, err := client.Snapshot(t.Context(), goodGroup, ignore)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	require.ErrorContains(t, err, "the server was silent for 200ms")
	require.Zero(t, next)
}

func TestCancelEndsARequest(t *testing.T) {
	client := scripted(t, accepted(51)+data(51, 0, 0))
	client.SilenceTimeout = time.Hour
	ctx, cancel := context.WithCancel(t.Context())
	_, _, err := client.Snapshot(ctx, goodGroup, func(mbo.Packet) error { cancel(); return nil })
	require.ErrorIs(t, err, context.Canceled)
}

func TestWrongRepliesAreErrors(t *testing.T) {
	for want, reply := range map[string]string{
		"does not begin with a result for group 51":       accepted(52),
		"is this the MBO recovery port?":                  data(51, 2, 1),
		"unknown type 'X'":                                accepted(51) + "\x00\x01X",
		"frame has no type":                               accepted(51) + "\x00\x00",
		"frame of type A in the middle":                   accepted(51) + accepted(51),
		"shorter than its 26-byte header":                 accepted(51) + "\x00\x01S",
		"a packet of group 52":                            accepted(51) + data(52, 2, 1),
		"packet 1 of reboot count 3 in place of packet 1": accepted(51) + data(51, 3, 1),
		"packet 3 of reboot count 2 in place of packet 2": accepted(51) + data(51, 2, 1) + data(51, 2, 3),
		"more than the 2 packets asked for":               accepted(51) + data(51, 2, 1) + data(51, 2, 2) + data(51, 2, 3),
		"ended a reply for group 52":                      accepted(51) + string(mbo.End{Group: 52}.Append(nil)),
		`code '\x1b': the code is not in`:                 rejected(51, 0x1b),
	} {
		require.ErrorContains(t, scripted(t, reply).Packets(t.Context(), goodGroup, 2, 1, 2, ignore), want)
	}
}

func TestFrameMayHoldSeveralPackets(t *testing.T) {
	both := mbo.AppendDataFrame(nil, appendPacket(appendPacket(nil, 51, 2, 1), 51, 2, 2))
	var got []uint32
	err := scripted(t, accepted(51)+string(both)+endOfPackets).Packets(t.Context(), goodGroup, 2, 1, 2, func(packet mbo.Packet) error {
		got = append(got, packet.Sequence())
		return nil
	})
	require.NoError(t, err)
	require.Equal(t, []uint32{1, 2}, got)
}

// FuzzReply checks that a reply means the same however TCP cuts it.
func FuzzReply(f *testing.F) {
	f.Add([]byte(accepted(51) + data(51, 0, 0) + endOfSnapshot))
	f.Add([]byte(rejected(51, 'M')))
	f.Add(append([]byte(accepted(51)+"\xff\xffS"), make([]byte, math.MaxUint16)...))
	buffer := make([]byte, bufferBytes)
	f.Fuzz(func(t *testing.T, reply []byte) {
		type outcome struct {
			packets []byte
			end     mbo.End
			err     error
		}
		read := func(from io.Reader) (o outcome) {
			o.end, o.err = readReply(&frameReader{from: from, buffer: buffer}, goodGroup, func(packet mbo.Packet) error {
				o.packets = append(o.packets, packet...)
				return nil
			})
			return o
		}
		require.Equal(t, read(bytes.NewReader(reply)), read(iotest.OneByteReader(bytes.NewReader(reply))))
	})
}
