package ouchwire

import (
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Socket reads and writes a connection without waiting. One goroutine at a time reads and writes.
type Socket struct {
	raw syscall.RawConn

	// Kept here so that a call allocates nothing.
	move  func(fd uintptr)
	call  uintptr
	flags uintptr
	data  []byte
	moved uintptr
	errno syscall.Errno
}

// SocketOf returns nil for a connection that cannot be polled.
func SocketOf(conn net.Conn) *Socket {
	system, ok := conn.(syscall.Conn)
	if !ok {
		return nil
	}
	raw, err := system.SyscallConn()
	if err != nil {
		return nil
	}
	s := &Socket{raw: raw}
	s.move = func(fd uintptr) {
		s.moved, _, s.errno = unix.RawSyscall6(s.call, fd, uintptr(unsafe.Pointer(&s.data[0])), uintptr(len(s.data)), s.flags, 0, 0)
	}
	return s
}

func (s *Socket) try(call, flags uintptr, data []byte) (n int, open bool) {
	s.call, s.flags, s.data = call, flags, data
	if len(data) == 0 || s.raw.Control(s.move) != nil {
		return 0, false
	}
	if s.errno != 0 {
		return 0, s.errno == unix.EAGAIN
	}
	return int(s.moved), s.moved > 0
}

// Read takes what has arrived.
func (s *Socket) Read(into []byte) (n int, open bool) { return s.try(unix.SYS_RECVFROM, 0, into) }

// Write returns how much the kernel took.
func (s *Socket) Write(data []byte) int {
	n, _ := s.try(unix.SYS_SENDTO, unix.MSG_NOSIGNAL, data) // an ordinary write will meet the error again
	return n
}

// MuteArrivals keeps arrivals below so many bytes from waking the thread that waits in Go's poller.
func (s *Socket) MuteArrivals(below int) (undo func()) {
	wakeAt := func(bytes int) {
		_ = s.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, bytes) }) // fails only once closed
	}
	wakeAt(below)
	return func() { wakeAt(1) }
}
