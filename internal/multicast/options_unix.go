//go:build unix

package multicast

import (
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// sharePort lets other sockets bind the same port. SO_REUSEPORT will not do:
// with it, Linux may hand a datagram to a socket that joined on another interface.
func sharePort(fd uintptr) error {
	return os.NewSyscallError("setsockopt", unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1))
}

// growReceiveBuffer asks for a buffer and returns the size granted.
func growReceiveBuffer(fd uintptr, bytes int) (int, error) {
	// Linux grants less without a word. The BSDs refuse.
	for bytes > 0 && unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, bytes) != nil {
		bytes /= 2
	}
	granted, err := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
	if runtime.GOOS == "linux" {
		granted /= 2 // it reads back double, to allow for its own bookkeeping
	}
	return granted, os.NewSyscallError("getsockopt", err)
}
