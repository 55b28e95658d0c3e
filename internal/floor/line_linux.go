package floor

import (
	"errors"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// rawLine makes its system calls itself, so that nothing but the kernel is measured.
type rawLine struct {
	out, in      *rawSocket
	grantedBytes int
}

type rawSocket struct {
	fd        int
	datagrams [batchSize]datagram
	vectors   [batchSize]unix.Iovec
	messages  [batchSize]struct {
		unix.Msghdr
		_ uint32 // the length, which the kernel fills in
	}
}

func openRawSocket() (*rawSocket, error) {
	s := new(rawSocket)
	for i := range s.messages {
		s.vectors[i] = unix.Iovec{Base: &s.datagrams[i][0], Len: datagramBytes}
		s.messages[i].Iov, s.messages[i].Iovlen = &s.vectors[i], 1
	}
	var err error
	s.fd, err = unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	return s, err
}

func openLine() (line, error) {
	out, outErr := openRawSocket()
	in, inErr := openRawSocket()
	l := &rawLine{out: out, in: in}
	err := errors.Join(outErr, inErr)
	if err == nil {
		err = l.join()
	}
	if err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func (l *rawLine) join() error {
	loopback := [4]byte{127, 0, 0, 1}
	err := errors.Join(
		unix.SetsockoptInt(l.in.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bufferBytes),
		unix.Bind(l.in.fd, &unix.SockaddrInet4{Addr: group}),
		unix.SetsockoptIPMreq(l.in.fd, unix.IPPROTO_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreq{Multiaddr: group, Interface: loopback}),
		unix.SetsockoptInet4Addr(l.out.fd, unix.IPPROTO_IP, unix.IP_MULTICAST_IF, loopback),
		unix.SetsockoptInt(l.out.fd, unix.IPPROTO_IP, unix.IP_MULTICAST_TTL, 0),
	)
	doubled, sizeErr := unix.GetsockoptInt(l.in.fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	bound, nameErr := unix.Getsockname(l.in.fd)
	if err := errors.Join(err, sizeErr, nameErr); err != nil {
		return err
	}
	l.grantedBytes = doubled / 2
	return unix.Connect(l.out.fd, bound)
}

func (l *rawLine) send(count int, stamp time.Duration) (int, error) {
	l.out.datagrams[0].setStamp(stamp)
	if count == 1 {
		return l.out.moveOne(unix.SYS_SENDTO)
	}
	return l.out.moveMany(unix.SYS_SENDMMSG, count)
}

func (l *rawLine) receive(count int) (n int, stamp time.Duration, err error) {
	if count == 1 {
		n, err = l.in.moveOne(unix.SYS_RECVFROM)
	} else {
		n, err = l.in.moveMany(unix.SYS_RECVMMSG, count)
	}
	return n, l.in.datagrams[0].stamp(), err
}

func (s *rawSocket) moveOne(call uintptr) (int, error) {
	_, _, errno := unix.RawSyscall6(call, uintptr(s.fd), uintptr(unsafe.Pointer(&s.datagrams)), datagramBytes, 0, 0, 0)
	return moved(1, errno)
}

func (s *rawSocket) moveMany(call uintptr, count int) (int, error) {
	n, _, errno := unix.RawSyscall6(call, uintptr(s.fd), uintptr(unsafe.Pointer(&s.messages)), uintptr(count), 0, 0, 0)
	return moved(int(n), errno)
}

func moved(n int, errno unix.Errno) (int, error) {
	switch errno {
	case 0:
		return n, nil
	case unix.EAGAIN, unix.EINTR:
		return 0, nil
	default:
		return 0, errno
	}
}

func (l *rawLine) capacity() int64 { return int64(l.grantedBytes / chargeBytes) }

func (l *rawLine) close() { _, _ = unix.Close(l.out.fd), unix.Close(l.in.fd) }

// pin ties the goroutine to the nth CPU that the process may use, if there is one, until release.
func pin(nth int) (release func()) {
	var allowed, chosen unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil || allowed.Count() <= nth {
		return func() {}
	}
	for cpu := 0; nth >= 0; cpu++ {
		if allowed.IsSet(cpu) {
			chosen.Zero()
			chosen.Set(cpu)
			nth--
		}
	}
	runtime.LockOSThread()
	_ = unix.SchedSetaffinity(0, &chosen) // unpinned, the figures are only noisier
	return func() {
		if unix.SchedSetaffinity(0, &allowed) == nil { // otherwise the thread ends with the goroutine
			runtime.UnlockOSThread()
		}
	}
}
