package mbo

import (
	"testing"

	"github.com/stretchr/testify/require"
)

type dataFrame []byte

func (d dataFrame) Append(dst []byte) []byte { return AppendDataFrame(dst, d) }

func decodeFrame(frame Frame) appender {
	switch frame.Type() {
	case FrameRetransmit, FrameSnapshot:
		return frame.Request()
	case FrameAccepted, FrameRejected:
		return frame.Result()
	case FrameEnd:
		return frame.End()
	default:
		return dataFrame(frame.Data())
	}
}

var user = [6]byte([]byte(UserID))

var frameVectors = map[string]appender{
	"0010 52 464c45583031 34 02 01020304 00c350": Request{User: user, Group: 52, Reboots: 2, First: 0x01020304, Count: MaxRequestCount},
	"0010 52 464c45583031 34 00 00000001 fffefd": Request{User: user, Group: 52, First: 1, Count: 0xfffefd},
	"0010 4c 464c45583031 44 00 00000000 000000": Request{Snapshot: true, User: user, Group: 68},
	"0003 41 34 41":          Result{52, ResultAccepted},
	"0003 4a 34 4d":          Result{52, ResultBadGroup},
	"0007 47 34 03 0a0b0c0d": End{52, 3, 0x0a0b0c0d},
	"001e 53 34 01 00000009 202020202020202020202020 00000000 00 00 00 01 025201": dataFrame(
		encode(Header{Group: 52, Reboots: 1, Sequence: 9}, ResetStart)),
}

func TestFrameBytes(t *testing.T) {
	for text, value := range frameVectors {
		require.Equal(t, unhex(text), value.Append(nil))
		frame, err := ParseFrame(unhex(text))
		require.NoError(t, err)
		require.Equal(t, value, decodeFrame(frame))
	}
	require.Equal(t, unhex("05a9 53"), AppendDataFrame(nil, make([]byte, MaxPacketBytes))[:3])
}

func TestMalformedFrames(t *testing.T) {
	for text, want := range map[string]string{
		"0000":       "MBO frame has no type",
		"0003 41 34": "MBO frame has 4 bytes, but its length says 5",
		"0002 47 34": "MBO frame of type G has length 2, not 7",
		"0001 1b":    `MBO frame has unknown type '\x1b'`,
	} {
		_, err := ParseFrame(unhex(text))
		require.EqualError(t, err, want)
	}
}

func FuzzParseFrame(f *testing.F) {
	for text := range frameVectors {
		f.Add(unhex(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := ParseFrame(data)
		if err != nil {
			return
		}
		again := decodeFrame(frame).Append(nil)
		if frame.Type() == FrameAccepted || frame.Type() == FrameRejected {
			again[FrameLengthBytes] = frame.Type() // a result's type is written from its code
		}
		require.Equal(t, data, again)
	})
}
