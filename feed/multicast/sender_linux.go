package multicast

import (
	"encoding/binary"
	"errors"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

const (
	sendBatch = 64
	// The kernel's UDP_MAX_SEGMENTS, and what it was before Linux 6.9.
	maxSegments    = 128
	oldMaxSegments = 64
)

// batcher is the tuned path: sendmmsg, with runs of equal sizes merged.
type batcher struct {
	*Sender
	batch       *ipv4.PacketConn
	raw         syscall.RawConn
	destination net.Addr // nil once the socket is connected
	segments    int      // the longest run to merge; 1 without offload

	messages [sendBatch]ipv4.Message
	buffers  [sendBatch][1][]byte
	controls [sendBatch][]byte
	runs     [sendBatch]int // datagrams in each message

	single      []byte // what writeSingle is to send; nil once it has
	writeSingle func(fd uintptr)
}

func (s *Sender) tune(batch *ipv4.PacketConn, offload bool) error {
	raw, err := s.conn.SyscallConn()
	if err != nil {
		return err
	}
	b := &batcher{Sender: s, batch: batch, raw: raw, segments: 1}
	for i := range b.messages {
		b.messages[i].Buffers, b.controls[i] = b.buffers[i][:], newSegmentControl()
	}
	b.writeSingle = func(fd uintptr) {
		if _, err := unix.Write(int(fd), b.single); err == nil {
			b.single = nil
		}
	}
	s.write = b.write
	return raw.Control(func(fd uintptr) {
		// Connecting saves a route lookup on each send. It fails while the interface is down.
		if unix.Connect(int(fd), socketAddress(s.address)) != nil {
			b.destination = net.UDPAddrFromAddrPort(s.address)
		}
		// A kernel without offload would ignore the control message and send a run as one datagram.
		if _, err := unix.GetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT); err == nil && offload {
			b.setSegments(maxSegments)
		}
	})
}

func newSegmentControl() []byte {
	message := make([]byte, unix.CmsgSpace(2))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&message[0]))
	header.Level, header.Type = unix.SOL_UDP, unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	return message
}

func (b *batcher) setSegments(segments int) {
	b.segments = segments
	b.offload.Store(segments > 1)
}

func (b *batcher) write(data []byte, sizes []uint16) (sent int, err error) {
	if len(sizes) == 1 && b.destination == nil {
		b.single = data
		if b.raw.Control(b.writeSingle) == nil && b.single == nil {
			b.sends.Add(1)
			return 1, nil
		}
	}
	for sent < len(sizes) {
		written, err := b.writeMessages(b.pack(data, sizes[sent:]))
		if err != nil {
			if b.fallBack(err) {
				continue
			}
			return sent, err
		}
		for i := range written {
			data, sent = data[len(b.buffers[i][0]):], sent+b.runs[i]
		}
		b.sends.Add(uint64(written))
	}
	return sent, nil
}

// pack makes messages of as many datagrams as one system call takes.
func (b *batcher) pack(data []byte, sizes []uint16) []ipv4.Message {
	n := 0
	for ; n < sendBatch && len(sizes) > 0; n++ {
		count, bytes := nextRun(sizes, b.segments)
		message := &b.messages[n]
		b.buffers[n][0], b.runs[n], message.Addr, message.OOB = data[:bytes], count, b.destination, nil
		if count > 1 {
			message.OOB = b.controls[n]
			binary.NativeEndian.PutUint16(message.OOB[unix.CmsgLen(0):], sizes[0])
		}
		data, sizes = data[bytes:], sizes[count:]
	}
	return b.messages[:n]
}

// nextRun measures the datagrams at the start that one send can carry: equal
// ones, and then at most one that is shorter.
func nextRun(sizes []uint16, segments int) (count, bytes int) {
	for _, size := range sizes[:min(len(sizes), segments)] {
		if size > sizes[0] || bytes+int(size) > maxPayloadBytes {
			break
		}
		count, bytes = count+1, bytes+int(size)
		if size < sizes[0] {
			break
		}
	}
	return count, bytes
}

// writeMessages sends some of the messages, or returns the error of the first.
func (b *batcher) writeMessages(messages []ipv4.Message) (written int, err error) {
	written, err = b.batch.WriteBatch(messages, unix.MSG_DONTWAIT)
	if errors.Is(err, unix.EAGAIN) {
		b.stalls.Add(1)
		err = b.patiently(func() (err error) {
			written, err = b.batch.WriteBatch(messages, 0)
			return err
		})
	}
	return written, err
}

// fallBack merges less from now on if merging is what the first message failed
// for. EIO comes from a route that cannot checksum; the others from a run that
// is too long, or whose datagrams exceed the MTU.
func (b *batcher) fallBack(err error) bool {
	if b.runs[0] == 1 || !errors.Is(err, unix.EIO) && !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.EMSGSIZE) {
		return false
	}
	b.fallbacks.Add(1)
	if b.runs[0] > oldMaxSegments {
		b.setSegments(oldMaxSegments)
	} else {
		b.setSegments(1)
	}
	return true
}
