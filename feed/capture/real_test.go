package capture_test

import (
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/realdata"
)

func TestRealMorningIsWhole(t *testing.T) {
	file, err := os.Open(realdata.Path(t, "tse-20241105/group51.pcap.gz"))
	require.NoError(t, err)
	defer func() { require.NoError(t, file.Close()) }()
	datagrams, err := capture.NewReader(file)
	require.NoError(t, err)
	defer datagrams.Close()

	packets := capture.NewMBOReader(datagrams)
	for err == nil {
		_, err = packets.Next()
	}
	assert.Equal(t, io.EOF, err)
	assert.Equal(t, capture.Counts{Frames: 94_901, Datagrams: 94_901}, datagrams.Counts())
	assert.Equal(t, capture.PacketCounts{Packets: 94_901}, packets.Counts())
}
