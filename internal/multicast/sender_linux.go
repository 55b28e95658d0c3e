package multicast

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"syscall"
	"time"
	"unsafe"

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
	raw      syscall.RawConn
	segments int // the longest run to merge; 1 without offload

	messages [sendBatch]mmsghdr
	vectors  [sendBatch]unix.Iovec
	controls [sendBatch][]byte
	runs     [sendBatch]int // datagrams in each message

	// call is sendMessages, which takes and leaves these, so that nothing is allocated.
	call            func(fd uintptr)
	packed, written int
	errno           syscall.Errno
}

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
	b := &batcher{Sender: s, segments: 1}
	if b.raw, err = file.SyscallConn(); err != nil {
		return err
	}
	b.call = b.sendMessages
	for i := range b.messages {
		b.messages[i].header.Iov, b.controls[i] = &b.vectors[i], newSegmentControl()
		b.messages[i].header.SetIovlen(1)
	}
	s.write = b.write
	return control(file, func(fd uintptr) error {
		// Connecting saves copying the address on each send. It fails while the interface is down.
		if unix.Connect(int(fd), socketAddress(s.address)) != nil {
			b.addressEach()
		}
		// A kernel without offload would ignore the control message and send a run as one datagram.
		if _, err := unix.GetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT); err == nil && offload {
			b.setSegments(maxSegments)
		}
		return nil
	})
}

func (b *batcher) addressEach() {
	var port [2]byte
	binary.BigEndian.PutUint16(port[:], b.address.Port())
	to := &unix.RawSockaddrInet4{Family: unix.AF_INET, Port: binary.NativeEndian.Uint16(port[:]), Addr: b.address.Addr().As4()}
	for i := range b.messages {
		b.messages[i].header.Name, b.messages[i].header.Namelen = (*byte)(unsafe.Pointer(to)), unix.SizeofSockaddrInet4
	}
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
		b.pack(data, sizes[sent:])
		written, err := b.writeMessages()
		if err != nil {
			if b.fallBack(err) {
				continue
			}
			return sent, err
		}
		for i := range written {
			data, sent = data[b.vectors[i].Len:], sent+b.runs[i]
		}
		b.sends.Add(uint64(written))
	}
	return sent, nil
}

// pack makes messages of as many datagrams as one system call takes.
func (b *batcher) pack(data []byte, sizes []uint16) {
	n := 0
	for ; n < sendBatch && len(sizes) > 0; n++ {
		count, bytes := nextRun(sizes, b.segments)
		header := &b.messages[n].header
		b.vectors[n].Base, b.runs[n], header.Control, header.Controllen = &data[0], count, nil, 0
		b.vectors[n].SetLen(bytes)
		if count > 1 {
			header.Control = &b.controls[n][0]
			header.SetControllen(len(b.controls[n]))
			binary.NativeEndian.PutUint16(b.controls[n][unix.CmsgLen(0):], sizes[0])
		}
		data, sizes = data[bytes:], sizes[count:]
	}
	b.packed = n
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

// writeMessages sends some of the packed messages, or returns the error of the first.
func (b *batcher) writeMessages() (written int, err error) {
	var deadline time.Time
	for {
		switch err := b.raw.Control(b.call); {
		case err != nil:
			return 0, err
		case b.errno == 0:
			return b.written, nil
		case b.errno != unix.EAGAIN:
			return 0, os.NewSyscallError("sendmmsg", b.errno)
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

// sendMessages never waits, so it keeps its processor. Package ipv4 would have Go
// take that away during a long call, and then wait for another behind the matcher.
func (b *batcher) sendMessages(fd uintptr) {
	written, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&b.messages[0])), uintptr(b.packed), unix.MSG_DONTWAIT, 0, 0)
	b.written, b.errno = int(written), errno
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
