package capture

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/kehai/kehai/spec"
)

const (
	frameHeaderBytes = ethernetHeaderBytes + ipHeaderBytes + udpHeaderBytes
	maxPayloadBytes  = math.MaxUint16 - ipHeaderBytes - udpHeaderBytes
	snapshotBytes    = 256 << 10
	dontFragment     = 0x4000
)

var (
	le = binary.LittleEndian

	sourceMAC = [6]byte{0x02, 0, 0, 0, 0, 1} // locally administered
	sourceIP  = [4]byte{192, 0, 2, 1}        // reserved for documentation
)

// Writer saves multicast datagrams as a classic pcap file, with nanosecond
// times and Ethernet frames. They come from 192.0.2.1 and, as TSE's do, from
// the port that they go to.
type Writer struct {
	out  *bufio.Writer
	head [pcapRecordHeaderBytes + frameHeaderBytes]byte
}

// NewWriter begins a capture. Call Flush at the end.
func NewWriter(output io.Writer) *Writer {
	w := &Writer{out: bufio.NewWriterSize(output, bufferBytes)}
	header := make([]byte, pcapFileHeaderBytes)
	le.PutUint32(header, pcapNanoMagic)
	le.PutUint16(header[4:], 2) // version 2.4
	le.PutUint16(header[6:], 4)
	le.PutUint32(header[16:], snapshotBytes)
	le.PutUint32(header[20:], uint32(layers.LinkTypeEthernet))
	_, _ = w.out.Write(header) // it fits the empty buffer
	return w
}

// Write adds one datagram. It allocates nothing.
func (w *Writer) Write(at spec.Time, destination netip.AddrPort, payload []byte) error {
	seconds, nanos := time.Duration(at)/time.Second, time.Duration(at)%time.Second
	switch {
	case !destination.Addr().Unmap().Is4():
		return fmt.Errorf("cannot capture a datagram to %v: the address must be IPv4", destination)
	case len(payload) > maxPayloadBytes:
		return fmt.Errorf("cannot capture a datagram of %d bytes: UDP carries at most %d", len(payload), maxPayloadBytes)
	case at < 0 || seconds > math.MaxUint32:
		return fmt.Errorf("cannot capture a datagram of the year %d: pcap holds 1970 to 2105", at.Std().Year())
	}
	record := w.head[:]
	le.PutUint32(record, uint32(seconds))
	le.PutUint32(record[4:], uint32(nanos))
	le.PutUint32(record[8:], uint32(frameHeaderBytes+len(payload)))
	le.PutUint32(record[12:], uint32(frameHeaderBytes+len(payload)))
	putFrameHeader(record[pcapRecordHeaderBytes:], destination, payload)
	_, _ = w.out.Write(record) // an error comes back from the next write too
	_, err := w.out.Write(payload)
	return err
}

// Flush writes out what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

func putFrameHeader(frame []byte, destination netip.AddrPort, payload []byte) {
	group := destination.Addr().As4()
	udpBytes := uint16(udpHeaderBytes + len(payload))

	*(*[6]byte)(frame) = [6]byte{0x01, 0x00, 0x5e, group[1] & 0x7f, group[2], group[3]} // RFC 1112
	*(*[6]byte)(frame[6:]) = sourceMAC
	be.PutUint16(frame[12:], etherTypeIPv4)

	ip := frame[ethernetHeaderBytes:][:ipHeaderBytes]
	ip[0], ip[8], ip[9] = 0x45, 1, protocolUDP // version and header length, TTL, protocol
	be.PutUint16(ip[2:], ipHeaderBytes+udpBytes)
	be.PutUint16(ip[6:], dontFragment)
	be.PutUint16(ip[10:], 0)
	*(*[4]byte)(ip[12:]) = sourceIP
	*(*[4]byte)(ip[16:]) = group
	be.PutUint16(ip[10:], checksum(sum(ip)))

	udp := frame[ethernetHeaderBytes+ipHeaderBytes:]
	be.PutUint16(udp, destination.Port())
	be.PutUint16(udp[2:], destination.Port())
	be.PutUint16(udp[4:], udpBytes)
	check := checksum(sum(ip[12:]) + protocolUDP + uint64(udpBytes) + sum(udp[:6]) + sum(payload))
	if check == 0 { // zero would mean that there is none
		check = math.MaxUint16
	}
	be.PutUint16(udp[6:], check)
}

// sum adds up data for the Internet checksum (RFC 1071), four bytes at a time.
func sum(data []byte) (total uint64) {
	for ; len(data) >= 4; data = data[4:] {
		total += uint64(be.Uint32(data))
	}
	for i, b := range data {
		total += uint64(b) << (24 - 8*i)
	}
	return total
}

func checksum(total uint64) uint16 {
	for total > math.MaxUint16 {
		total = total>>16 + total&math.MaxUint16
	}
	return ^uint16(total)
}
