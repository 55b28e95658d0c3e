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
	raw         syscall.RawConn
	destination *unix.RawSockaddrInet4 // nil once the socket is connected
	segments    int                    // the longest run to merge; 1 without offload

	messages [sendBatch]mmsghdr
	vectors  [sendBatch]unix.Iovec
	controls [sendBatch]segmentControl
	runs     [sendBatch]int // datagrams in each message

	// sendPacked has its argument and results here, so that a call allocates nothing.
	sendPacked      func(fd uintptr)
	packed, written int
	errno           syscall.Errno
}

// segmentControl is the control message that gives the size of a merged run's datagrams.
type segmentControl struct {
	header       unix.Cmsghdr
	segmentBytes uint16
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
	for i := range b.messages {
		header, control := &b.messages[i].header, &b.controls[i].header
		header.Iov, header.Iovlen, header.Control = &b.vectors[i], 1, (*byte)(unsafe.Pointer(control))
		control.Level, control.Type = unix.SOL_UDP, unix.UDP_SEGMENT
		control.SetLen(unix.CmsgLen(2))
	}
	b.sendPacked = func(fd uintptr) {
		written, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&b.messages[0])), uintptr(b.packed), unix.MSG_DONTWAIT, 0, 0)
		b.written, b.errno = int(written), errno
	}
	s.write = b.write
	return b.raw.Control(func(fd uintptr) {
		// Connecting saves a route lookup on each send. It fails while the interface is down.
		if unix.Connect(int(fd), socketAddress(s.address)) != nil {
			b.destination = &unix.RawSockaddrInet4{Family: unix.AF_INET, Addr: s.address.Addr().As4()}
			b.destination.Port = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, s.address.Port()))
			for i := range b.messages {
				b.messages[i].header.Name, b.messages[i].header.Namelen = (*byte)(unsafe.Pointer(b.destination)), unix.SizeofSockaddrInet4
			}
		}
		// A kernel without offload would ignore the control message and send a run as one datagram.
		if _, err := unix.GetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT); err == nil && offload {
			b.setSegments(maxSegments)
		}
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
		b.pack(data, sizes[sent:])
		written, err := b.writePacked()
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
	for b.packed = 0; b.packed < sendBatch && len(sizes) > 0; b.packed++ {
		n := b.packed
		count, bytes := nextRun(sizes, b.segments)
		b.runs[n], b.vectors[n].Base, b.controls[n].segmentBytes = count, &data[0], sizes[0]
		b.vectors[n].SetLen(bytes)
		if b.messages[n].header.Controllen = 0; count > 1 {
			b.messages[n].header.SetControllen(unix.CmsgSpace(2))
		}
		data, sizes = data[bytes:], sizes[count:]
	}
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

// writePacked sends some of the messages, or returns the error of the first.
func (b *batcher) writePacked() (written int, err error) {
	var deadline time.Time
	for {
		switch err := b.raw.Control(b.sendPacked); {
		case err != nil:
			return 0, net.ErrClosed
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
		_ = b.raw.Control(func(fd uintptr) { // the next send finds out how it ended
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, millis)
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
