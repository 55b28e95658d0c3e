// Package capture reads and writes packet captures of a feed. A Reader gives a
// capture's UDP datagrams, a PacketReader gives its packets once each and in
// sequence, and a Writer saves datagrams as pcap. All work in bounded memory.
package capture

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const bufferBytes = 256 << 10

// ErrNotCapture says that the input is neither pcap, pcapng nor Standard messages.
var ErrNotCapture = errors.New("not a capture: give a pcap or pcapng file or one of FLEX Standard messages, plain or compressed with gzip, LZ4 or zstd")

// CutOffError says that a capture ends in the middle, as when its writer was
// killed. Everything before it has been delivered, so it may serve as a warning.
type CutOffError struct {
	Offset int64 // bytes of whole records, after decompression
}

func (e *CutOffError) Error() string {
	return fmt.Sprintf("the capture is cut off after byte %d; everything before that was read", e.Offset)
}

// Datagram is one UDP datagram.
type Datagram struct {
	Time        spec.Time // when it was captured, to the file's resolution
	Source      netip.AddrPort
	Destination netip.AddrPort
	Payload     []byte // valid until the next call of Next
	// ITCHGroup is set for a PacketReader's Watch, if the datagram was multicast as ITCH.
	ITCHGroup uint8
}

// Counts says what became of a capture's frames.
type Counts struct {
	Frames    uint64
	Datagrams uint64 // delivered; the other frames were skipped for the reasons below
	Merged    uint64 // of Datagrams, runs that offload had left as one, and that were given one by one

	UnknownLink uint64 // not Ethernet, Linux cooked, BSD loopback or raw IP
	NotIPv4     uint64
	NotUDP      uint64
	Fragments   uint64
	Truncated   uint64 // cut short by the capture's snapshot length
	Malformed   uint64 // the IP or UDP header makes no sense
}

// Reader reads the UDP datagrams of a pcap or pcapng capture. It also reads a
// file of Standard messages, each as a Datagram with no time and no addresses.
type Reader struct {
	// Segments, if set, sees the payload of each TCP segment that has one. They are counted as NotUDP all the same.
	Segments func(Datagram)

	messages *messageFile // in place of records and frames
	records  *records
	frames   gopacket.ZeroCopyPacketDataSource
	link     layers.LinkType // of a pcap file; in pcapng each frame has its own
	release  func()
	counts   Counts
	err      error

	merged       Datagram // what is left of a run
	segmentBytes int
}

// NewReader reads the header of a capture, which may be compressed with gzip,
// LZ4 or zstd.
func NewReader(input io.Reader) (*Reader, error) {
	plain, release, err := decompress(bufio.NewReaderSize(input, bufferBytes))
	if err != nil {
		return nil, err
	}
	r := &Reader{release: release}
	if err := r.readHeader(plain); err != nil {
		release()
		return nil, err
	}
	return r, nil
}

func (r *Reader) readHeader(plain *bufio.Reader) error {
	r.records = &records{input: plain}
	head, err := plain.Peek(MagicBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return r.records.explain(err)
	}
	if standard.Begins(head) {
		r.messages = newMessageFile(plain)
		return nil
	}
	if err := r.records.recognise(head); err != nil {
		return err
	}
	if r.records.pcapng {
		if r.frames, err = pcapgo.NewNgReader(r.records, pcapgo.NgReaderOptions{WantMixedLinkType: true}); err != nil {
			return r.records.explain(err)
		}
		return nil
	}
	classic, err := pcapgo.NewReader(r.records)
	if err != nil {
		return r.records.explain(err)
	}
	classic.SetSnaplen(maxRecordBytes) // some writers understate it
	r.frames, r.link = classic, classic.LinkType()
	return nil
}

// Next returns the next datagram. At the end it returns io.EOF, or a
// *CutOffError if the capture ends in the middle. Any error is final.
func (r *Reader) Next() (Datagram, error) {
	if r.messages != nil {
		message, err := r.messages.next()
		if err == nil {
			r.counts.Frames++
			r.counts.Datagrams++
		}
		return Datagram{Payload: message}, err
	}
	if len(r.merged.Payload) > 0 {
		return r.nextSegment(), nil
	}
	for r.err == nil {
		frame, info, err := r.frames.ZeroCopyReadPacketData()
		if err != nil {
			r.err = r.records.explain(err)
			break
		}
		link := r.link
		if len(info.AncillaryData) > 0 {
			link, _ = info.AncillaryData[0].(layers.LinkType)
		}
		r.counts.Frames++
		var d Datagram
		if !info.Timestamp.IsZero() { // pcapng's simple blocks have no time
			d.Time = spec.Time(info.Timestamp.UnixNano())
		}
		if skipped := r.counts.unwrap(link, frame, &d); skipped != nil {
			if *skipped++; r.Segments != nil && len(d.Payload) > 0 {
				r.Segments(d)
			}
			continue
		}
		r.counts.Datagrams++
		if r.segmentBytes = segmentBytes(d.Payload); r.segmentBytes > 0 {
			r.counts.Merged++
			r.merged = d
			d = r.nextSegment()
		}
		return d, nil
	}
	return Datagram{}, r.err
}

// Counts returns the counts so far.
func (r *Reader) Counts() Counts { return r.counts }

// Close releases the decompressor. It does not close the input.
func (r *Reader) Close() { r.release() }
