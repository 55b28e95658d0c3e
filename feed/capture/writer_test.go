package capture_test

import (
	"bytes"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/capture"
)

func TestWrittenFramesEqualThoseOfGopacket(t *testing.T) {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	var payloads []string
	for size := 18; size < 300; size++ { // gopacket pads shorter frames
		payloads = append(payloads, strings.Repeat("\xff\x80kehai", 50)[:size])
		require.NoError(t, w.Write(morning, lineA, []byte(payloads[len(payloads)-1])))
	}
	require.NoError(t, w.Flush())
	assertHolds(t, file.Bytes(), morning, payloads...)

	frames, err := pcapgo.NewReader(&file)
	require.NoError(t, err)
	for _, payload := range payloads {
		link := &layers.Ethernet{SrcMAC: net.HardwareAddr{2, 0, 0, 0, 0, 1}, DstMAC: net.HardwareAddr{1, 0, 0x5e, 0x7f, 220, 51}, EthernetType: layers.EthernetTypeIPv4}
		ip := &layers.IPv4{Version: 4, TTL: 1, Flags: layers.IPv4DontFragment, Protocol: layers.IPProtocolUDP, SrcIP: sender.Addr().AsSlice(), DstIP: lineA.Addr().AsSlice()}
		udp := &layers.UDP{SrcPort: 51551, DstPort: 51551}
		require.NoError(t, udp.SetNetworkLayerForChecksum(ip))
		want := gopacket.NewSerializeBuffer()
		require.NoError(t, gopacket.SerializeLayers(want, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, link, ip, udp, gopacket.Payload(payload)))
		got, _, err := frames.ReadPacketData()
		require.NoError(t, err)
		require.Equal(t, want.Bytes(), got)
	}
}

func TestWriterRefusesWhatPcapCannotHold(t *testing.T) {
	w := capture.NewWriter(io.Discard)
	assert.ErrorContains(t, w.Write(morning, netip.MustParseAddrPort("[ff02::1]:1"), nil), "must be IPv4")
	assert.ErrorContains(t, w.Write(morning, lineA, make([]byte, 65_508)), "at most 65507")
	assert.ErrorContains(t, w.Write(-1, lineA, nil), "1970 to 2105")
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	w, packet := capture.NewWriter(io.Discard), control(51, 0, 1)
	assert.Zero(t, testing.AllocsPerRun(10_000, func() { _ = w.Write(morning, lineA, packet) }))

	var both []arrival
	for number := range uint32(2000) {
		both = append(both, arrival{0, control(51, 0, number+1)}, arrival{0, control(51, 0, number+1)})
	}
	packets := mboReader(t, both)
	assert.Zero(t, testing.AllocsPerRun(1900, func() { _, _ = packets.Next() }))
}

func BenchmarkWrite(b *testing.B) {
	w, payload := capture.NewWriter(io.Discard), make([]byte, 59)
	for b.Loop() {
		_ = w.Write(morning, lineA, payload)
	}
}
