package capture_test

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

func TestRunsThatOffloadLeftAsOneAreCut(t *testing.T) {
	header := mbo.Header{Group: 51, Sequence: 1}
	long, short := string(mbo.Control{}.Append(header.Append(nil, 1))), string(mbo.ResetEnd.Append(header.Append(nil, 1)))
	message := string(standard.Control{Signal: standard.HealthCheck}.Append(nil, 1, 1))
	padded, rising := long+string(make([]byte, mbo.HeaderBytes)), short+long
	file := pcap(le, time.Nanosecond, layers.LinkTypeEthernet, plainFrame(long+long+short), plainFrame(message+message), plainFrame(padded), plainFrame(rising))
	assertHolds(t, file, morning, long, long, short, message, message, padded, rising)
}

func packLZ4(t *testing.T, plain []byte, options ...lz4.Option) []byte {
	var packed bytes.Buffer
	w := lz4.NewWriter(&packed)
	require.NoError(t, w.Apply(options...))
	_, err := w.Write(plain)
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return packed.Bytes()
}

func TestRarerFormsOfCompression(t *testing.T) {
	plain := pcap(le, time.Nanosecond, layers.LinkTypeEthernet, plainFrame("one"))
	assertHolds(t, packLZ4(t, plain, lz4.LegacyOption(true)), morning, "one")
	assertHolds(t, packLZ4(t, plain, lz4.BlockChecksumOption(true), lz4.SizeOption(uint64(len(plain)))), morning, "one")
	assertHolds(t, slices.Concat(packLZ4(t, plain[:30]), packLZ4(t, plain[30:])), morning, "one")
	encoder, err := zstd.NewWriter(nil)
	require.NoError(t, err)
	assertHolds(t, encoder.EncodeAll(plain, words(le, 0x184d2a50, 4, 0)), morning, "one")
}

func TestAnLZ4BlockThatIsCutOffGivesWhatItHolds(t *testing.T) {
	var frames [][]byte
	for i := range 40 {
		frames = append(frames, plainFrame(fmt.Sprint(i, " ", i*i*i*7919)))
	}
	packed := packLZ4(t, pcap(le, time.Nanosecond, layers.LinkTypeEthernet, frames...))
	whole, _, err := readAll(packed)
	require.Equal(t, io.EOF, err)
	before := 0
	for size := len(packed) / 4; size < len(packed)-8; size++ {
		got, _, err := readAll(packed[:size])
		require.ErrorAs(t, err, new(*capture.CutOffError), "cut at %d", size)
		require.Equal(t, whole[:len(got)], got)
		require.GreaterOrEqual(t, len(got), max(before, 1))
		before = len(got)
	}
	assert.GreaterOrEqual(t, before, len(frames)-1)
}
