package multicast

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"syscall"
	"time"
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
	destination net.Addr // nil once the socket is connected
	segments    int      // the longest run to merge; 1 without offload

	messages [sendBatch]ipv4.Message
	buffers  [sendBatch][1][]byte
	controls [sendBatch][]byte
	runs     [sendBatch]int // datagrams in each message
}

// unpolled is a UDP socket outside Go's poller, in the form that package ipv4 takes.
type unpolled struct {
	*net.UDPConn // closed: it gives only the kind of socket and its address
	file         *os.File
}

func (u unpolled) SyscallConn() (syscall.RawConn, error) { return u.file.SyscallConn() }

func newSegmentControl() []byte {
	message := make([]byte, unix.CmsgSpace(2))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&message[0]))
	header.Level, header.Type = unix.SOL_UDP, unix.UDP_SEGMENT
	header.SetLen(unix.CmsgLen(2))
	return message
}

func (s *Sender) tune(offload bool) error {
	file, err := withoutPoller(s.conn)
	if err != nil {
		return err
	}
	s.socket = file
	b := &batcher{Sender: s, batch: ipv4.NewPacketConn(unpolled{s.conn, file}), segments: 1}
	for i := range b.messages {
		b.messages[i].Buffers, b.controls[i] = b.buffers[i][:], newSegmentControl()
	}
	s.write = b.write
	return control(file, func(fd uintptr) error {
		// Connecting saves a route lookup on each send. It fails while the interface is down.
		if unix.Connect(int(fd), socketAddress(s.address)) != nil {
			b.destination = net.UDPAddrFromAddrPort(s.address)
		}
		// A kernel without offload would ignore the control message and send a run as one datagram.
		if _, err := unix.GetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT); err == nil && offload {
			b.setSegments(maxSegments)
		}
		return nil
	})
}

// withoutPoller moves a socket out of Go's poller, whose thread every send would wake with the news that there is room.
func withoutPoller(conn *net.UDPConn) (file *os.File, err error) {
	if err := control(conn, func(fd uintptr) error {
		twin, err := unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return os.NewSyscallError("fcntl", err)
		}
		_ = unix.SetNonblock(twin, false) // or NewFile would poll it; sends do not wait either way
		file = os.NewFile(uintptr(twin), "multicast socket")
		return nil
	}); err != nil {
		return nil, err
	}
	_ = conn.Close() // the socket lives on
	return file, nil
}

func (b *batcher) setSegments(segments int) {
	b.segments = segments
	b.offload.Store(segments > 1)
}

func (b *batcher) write(data []byte, sizes []uint16) (sent int, err error) {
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
	var deadline time.Time
	for {
		if written, err = b.batch.WriteBatch(messages, unix.MSG_DONTWAIT); !errors.Is(err, unix.EAGAIN) {
			return written, err
		}
		now := time.Now()
		if deadline.IsZero() {
			deadline = now.Add(sendPatience)
			b.stalls.Add(1)
		}
		if now.After(deadline) {
			b.restUntil = now.Add(stallRest)
		}
		if now.Before(b.restUntil) {
			return 0, errStalled
		}
		millis := int(deadline.Sub(now).Milliseconds()) + 1
		_ = control(b.socket, func(fd uintptr) error { // the next send finds out how it ended
			_, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, millis)
			return err
		})
	}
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
