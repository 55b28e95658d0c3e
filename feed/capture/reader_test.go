package capture_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"io"
	"net/netip"
	"slices"
	"testing"
	"testing/iotest"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/itchtest"
	"github.com/kehai/kehai/spec"
)

const morning = spec.Time(1_730_761_200_123_456_789)

var (
	sender = netip.MustParseAddrPort("192.0.2.1:51551")
	lineA  = netip.MustParseAddrPort("239.255.220.51:51551")
	le     = binary.LittleEndian
	be     = binary.BigEndian
)

// ipPacket is a UDP datagram from sender to lineA.
func ipPacket(payload string) []byte {
	ip := []byte{0x45, 0, 0, byte(28 + len(payload)), 0, 0, 0x40, 0, 1, 17, 0, 0, 192, 0, 2, 1, 239, 255, 220, 51}
	return slices.Concat(ip, []byte{0xc9, 0x5f, 0xc9, 0x5f, 0, byte(8 + len(payload)), 0, 0}, []byte(payload))
}

func ethernet(typeAndTags string, ip []byte) []byte {
	return slices.Concat(make([]byte, 12), []byte(typeAndTags), ip)
}

func plainFrame(payload string) []byte { return ethernet("\x08\x00", ipPacket(payload)) }

func words(order binary.AppendByteOrder, values ...uint32) (data []byte) {
	for _, value := range values {
		data = order.AppendUint32(data, value)
	}
	return data
}

func halves(order binary.AppendByteOrder, first, second uint16) []byte {
	return order.AppendUint16(order.AppendUint16(nil, first), second)
}

func pcap(order binary.AppendByteOrder, tick time.Duration, link layers.LinkType, frames ...[]byte) []byte {
	magic := map[time.Duration]uint32{time.Microsecond: 0xa1b2c3d4, time.Nanosecond: 0xa1b23c4d}[tick]
	file := slices.Concat(words(order, magic), halves(order, 2, 4), words(order, 0, 0, 65535, uint32(link)))
	for _, frame := range frames {
		size := uint32(len(frame))
		file = append(append(file, words(order, uint32(morning/1e9), uint32(time.Duration(morning%1e9)/tick), size, size)...), frame...)
	}
	return file
}

func block(order binary.AppendByteOrder, kind uint32, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	body = append(body, make([]byte, -len(body)&3)...)
	return slices.Concat(words(order, kind, uint32(len(body)+12)), body, words(order, uint32(len(body)+12)))
}

func pcapng(order binary.AppendByteOrder, tick time.Duration, link layers.LinkType, frames ...[]byte) []byte {
	digits := map[time.Duration]byte{time.Microsecond: 6, time.Nanosecond: 9}[tick]
	file := slices.Concat(
		block(order, 0x0a0d0d0a, words(order, 0x1a2b3c4d), halves(order, 1, 0), words(order, ^uint32(0), ^uint32(0))),
		block(order, 1, halves(order, uint16(link), 0), words(order, 0), halves(order, 9, 1), []byte{digits, 0, 0, 0}),
		block(order, 0x0bad, []byte("a block of an unknown kind")),
	)
	ticks := uint64(time.Duration(morning) / tick)
	for _, frame := range frames {
		size := uint32(len(frame))
		file = append(file, block(order, 6, words(order, 0, uint32(ticks>>32), uint32(ticks), size, size), frame)...)
	}
	return file
}

func readAll(file []byte) (datagrams []capture.Datagram, counts capture.Counts, err error) {
	r, err := capture.NewReader(iotest.HalfReader(bytes.NewReader(file)))
	if err != nil {
		return nil, counts, err
	}
	defer r.Close()
	for {
		d, err := r.Next()
		if err != nil {
			return datagrams, r.Counts(), err
		}
		d.Payload = slices.Clone(d.Payload)
		datagrams = append(datagrams, d)
	}
}

func assertHolds(t *testing.T, file []byte, at spec.Time, payloads ...string) {
	t.Helper()
	var want []capture.Datagram
	for _, payload := range payloads {
		want = append(want, capture.Datagram{Time: at, Source: sender, Destination: lineA, Payload: []byte(payload)})
	}
	got, _, err := readAll(file)
	assert.Equal(t, io.EOF, err)
	assert.Equal(t, want, got)
	assert.True(t, capture.Detect(file[:capture.MagicBytes]))
}

func TestEveryFileFormatGivesTheSameDatagrams(t *testing.T) {
	for _, order := range []binary.AppendByteOrder{le, be} {
		for tick, at := range map[time.Duration]spec.Time{time.Nanosecond: morning, time.Microsecond: morning - 789} {
			assertHolds(t, pcap(order, tick, layers.LinkTypeEthernet, plainFrame("one"), plainFrame("three")), at, "one", "three")
			assertHolds(t, pcapng(order, tick, layers.LinkTypeEthernet, plainFrame("one"), plainFrame("three")), at, "one", "three")
		}
	}
}

func TestPcapngSectionsMayDiffer(t *testing.T) {
	assertHolds(t, slices.Concat(
		pcapng(le, time.Nanosecond, layers.LinkTypeEthernet, plainFrame("one")),
		pcapng(be, time.Nanosecond, layers.LinkTypeRaw, ipPacket("two")),
	), morning, "one", "two")
}

func TestPcapngSimpleBlocksHaveNoTime(t *testing.T) {
	ip := ipPacket("one")
	assertHolds(t, append(pcapng(le, time.Nanosecond, layers.LinkTypeRaw), block(le, 3, words(le, uint32(len(ip))), ip)...), 0, "one")
}

func TestEveryLinkLayerGivesTheSameDatagram(t *testing.T) {
	ip := ipPacket("one")
	withOptions := slices.Concat([]byte{0x46, 0, 0, ip[3] + 4}, ip[4:20], make([]byte, 4), ip[20:])
	for name, c := range map[string]struct {
		link  layers.LinkType
		frame []byte
	}{
		"a trailer":     {layers.LinkTypeEthernet, append(plainFrame("one"), "tail"...)},
		"one VLAN tag":  {layers.LinkTypeEthernet, ethernet("\x81\x00\x00\x07\x08\x00", ip)},
		"two VLAN tags": {layers.LinkTypeEthernet, ethernet("\x88\xa8\x00\x07\x81\x00\x00\x09\x08\x00", ip)},
		"cooked v1":     {layers.LinkTypeLinuxSLL, slices.Concat(make([]byte, 14), []byte{8, 0}, ip)},
		"cooked v2":     {layers.LinkTypeLinuxSLL2, slices.Concat([]byte{8, 0}, make([]byte, 18), ip)},
		"BSD loopback":  {layers.LinkTypeNull, slices.Concat([]byte{2, 0, 0, 0}, ip)},
		"raw IP":        {layers.LinkTypeRaw, ip},
		"IP options":    {layers.LinkTypeIPv4, withOptions},
	} {
		t.Run(name, func(t *testing.T) { assertHolds(t, pcap(le, time.Nanosecond, c.link, c.frame), morning, "one") })
	}
}

func compressions(tb testing.TB, plain []byte) map[string][]byte {
	files := map[string][]byte{}
	var out bytes.Buffer
	zstdWriter, err := zstd.NewWriter(&out)
	require.NoError(tb, err)
	for name, w := range map[string]io.WriteCloser{"gzip": gzip.NewWriter(&out), "lz4": lz4.NewWriter(&out), "zstd": zstdWriter} {
		_, err := w.Write(plain)
		require.NoError(tb, err)
		require.NoError(tb, w.Close())
		files[name] = slices.Clone(out.Bytes())
		out.Reset()
	}
	return files
}

func TestCompressedCaptures(t *testing.T) {
	for name, file := range compressions(t, pcapng(le, time.Nanosecond, layers.LinkTypeRaw, ipPacket("one"))) {
		t.Run(name, func(t *testing.T) {
			assertHolds(t, file, morning, "one")
			for size := capture.MagicBytes; size < len(file); size++ {
				_, _, err := readAll(file[:size])
				require.ErrorAs(t, err, new(*capture.CutOffError), "cut to %d bytes of %d", size, len(file))
			}
		})
	}
}

func TestSkippedFramesAreCountedByReason(t *testing.T) {
	changed := func(offset int, value byte) []byte {
		frame := plainFrame("one")
		frame[14+offset] = value
		return frame
	}
	_, counts, _ := readAll(pcap(le, time.Nanosecond, layers.LinkTypeEthernet,
		plainFrame("one"), ethernet("\x08\x06", make([]byte, 28)), changed(9, 6),
		changed(6, 0x20), changed(7, 1),
		plainFrame("one")[:44], plainFrame("one")[:40], plainFrame("one")[:20], nil,
		changed(0, 0x44), changed(25, 7), changed(25, 12),
	))
	assert.Equal(t, capture.Counts{Frames: 12, Datagrams: 1, NotIPv4: 1, NotUDP: 1, Fragments: 2, Truncated: 4, Malformed: 3}, counts)

	_, counts, _ = readAll(pcap(le, time.Nanosecond, layers.LinkTypeIEEE802_11, plainFrame("one")))
	assert.Equal(t, capture.Counts{Frames: 1, UnknownLink: 1}, counts)
}

func TestCutOffFileGivesWhatItHolds(t *testing.T) {
	for _, format := range []func(binary.AppendByteOrder, time.Duration, layers.LinkType, ...[]byte) []byte{pcap, pcapng} {
		whole := len(format(le, time.Nanosecond, layers.LinkTypeRaw, ipPacket("one")))
		file := format(le, time.Nanosecond, layers.LinkTypeRaw, ipPacket("one"), ipPacket("two"))
		for size := whole + 1; size < len(file); size++ {
			got, _, err := readAll(file[:size])
			require.Len(t, got, 1)
			require.Equal(t, &capture.CutOffError{Offset: int64(whole)}, err)
		}
	}
}

func TestDamageIsNamedByOffset(t *testing.T) {
	classic, ng := pcap(le, time.Nanosecond, layers.LinkTypeRaw), pcapng(le, time.Nanosecond, layers.LinkTypeRaw)
	for want, file := range map[string][]byte{
		"byte 24: a record of 4000000000 bytes is over the limit of 1048576": slices.Concat(classic, words(le, 0, 0, 4e9, 4e9)),
		"byte 96: a record of 4000000000 bytes is over the limit of 1048576": slices.Concat(ng, words(le, 6, 4e9, 0)),
		"byte 96: a block cannot be 0 bytes long":                            slices.Concat(ng, make([]byte, 64)),
		"byte 96: a block is shorter than its contents":                      slices.Concat(ng, block(le, 6, words(le, 0, 0, 0, 4e9, 4e9))),
		"byte 96: a block's two lengths differ":                              slices.Concat(ng, words(le, 3, 16, 0, 20)),
		"more than 4096 interfaces":                                          slices.Concat(ng, bytes.Repeat(block(le, 1, make([]byte, 8)), 4096)),
	} {
		_, _, err := readAll(file)
		assert.ErrorContains(t, err, want)
	}
}

func TestOtherFilesAreNotCaptures(t *testing.T) {
	for _, text := range []string{"", "t", "time,action,id\n", "PK\x03\x04"} {
		assert.False(t, capture.Detect([]byte(text)))
		_, _, err := readAll([]byte(text))
		assert.ErrorIs(t, err, capture.ErrNotCapture)
	}
	_, _, err := readAll(compressions(t, []byte("time,action,id\n"))["gzip"])
	assert.ErrorIs(t, err, capture.ErrNotCapture)
}

func FuzzReader(f *testing.F) {
	frame := ethernet("\x81\x00\x00\x07\x08\x00", ipPacket(string(control(51, 0, 2))))
	f.Add(pcap(be, time.Microsecond, layers.LinkTypeEthernet, frame, frame))
	f.Add(pcapng(le, time.Nanosecond, layers.LinkTypeEthernet, frame, frame))
	for _, file := range compressions(f, pcap(le, time.Nanosecond, layers.LinkTypeEthernet, frame)) {
		f.Add(file)
	}
	f.Add(append(message(1, 7), message(1, 0)...))
	f.Add(pcap(le, time.Nanosecond, layers.LinkTypeRaw, ipPacket(string(message(1, 7))), ipPacket(string(message(1, 0)))))
	segment := append(ipPacket("twelve bytes, and a payload"), 0)
	segment[9], segment[32] = 6, 5<<4
	f.Add(pcap(le, time.Nanosecond, layers.LinkTypeRaw, segment, ipPacket(string(itchtest.Packet("2025050200", 1, itchtest.Opening()...)))))
	f.Fuzz(func(t *testing.T, file []byte) {
		datagrams, err := capture.NewReader(bytes.NewReader(file))
		if err != nil {
			return
		}
		defer datagrams.Close()
		packets := capture.NewPacketReader(datagrams, capture.MBO|capture.Standard)
		for err == nil {
			_, err = packets.Next()
		}
		c, m := datagrams.Counts(), packets.Counts()
		require.Equal(t, c.Frames, c.Datagrams+c.UnknownLink+c.NotIPv4+c.NotUDP+c.Fragments+c.Truncated+c.Malformed)
		require.Equal(t, c.Datagrams, m.Packets+m.Duplicates+m.Late+m.Maintenance+m.Malformed+m.OtherFeeds+m.Other)
	})
}
