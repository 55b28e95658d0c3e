package standard_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

type appender interface{ Append(dst []byte) []byte }

var frames = map[string]appender{
	"\x00\x13RKEHAI1\x07\x00\x00\x4e\xf2\x01\x02\x03\x04\x03\xd0\x90": standard.Request{
		Type: standard.FrameRetransmit, User: [6]byte([]byte(standard.UserID)), Group: 7, Day: day, First: 0x01020304, Count: 250_000,
	},
	"\x00\x07A\x07A\x00\x00\x4e\xf2": standard.Result{Group: 7, Code: mbo.ResultAccepted, Day: day},
	"\x00\x07J\x07D\x00\x00\x4e\xf2": standard.Result{Group: 7, Code: standard.ResultWrongDay, Day: day},
	"\x00\x05F\x00\x03\x0d\x41":      standard.Roll{Next: 200_001},
	"\x00\x05N\x01髙":                 standard.Supplement{Name: "髙", NoClassification: true},
	"\x00\x02N\x02":                  standard.Supplement{NoSecurityType: true},
	"\x00\x0eG\x07\x00\x00\x00\x09\x00\x00\x00\x02\x00\x00\x4e\xf2": standard.End{Group: 7, Next: 9, Edition: 2, NextDay: day},
}

func decodeFrame(f standard.Frame) appender {
	switch f.Type() {
	case standard.FrameData:
		return nil
	case standard.FrameAccepted, standard.FrameRejected:
		return f.Result()
	case standard.FrameRoll:
		return f.Roll()
	case standard.FrameSupplement:
		return f.Supplement()
	case standard.FrameEnd:
		return f.End()
	default:
		return f.Request()
	}
}

func TestFrameLayouts(t *testing.T) {
	for data, want := range frames {
		assert.Equal(t, data, string(want.Append(nil)))
		frame, err := standard.ParseFrame([]byte(data))
		require.NoError(t, err)
		assert.Equal(t, want, decodeFrame(frame))
	}
}

func TestBadFramesAreExplained(t *testing.T) {
	for data, want := range map[string]string{
		"\x00\x00": "has no type", "\x00\x02S": "has 3 bytes, but its length says 4", "\x00\x01X": "has the unknown type 'X'",
		"\x00\x03A\x33A": "of type A has length 3, not 7", "\x00\x01N": "of type N has length 1, not 2", "\x00\x03N\x00\xff": "has a name that is not UTF-8",
	} {
		_, err := standard.ParseFrame([]byte(data))
		assert.EqualError(t, err, "a Standard frame "+want)
	}
}

func FuzzFrame(f *testing.F) {
	for data := range frames {
		f.Add([]byte(data))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := standard.ParseFrame(data)
		if err != nil || frame.Type() == standard.FrameData {
			return
		}
		again, err := standard.ParseFrame(decodeFrame(frame).Append(nil))
		require.NoError(t, err)
		require.Equal(t, decodeFrame(frame), decodeFrame(again))
	})
}
