package bench

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// wakeAt has a socket's reader woken only when this many bytes have come.
func wakeAt(socket syscall.RawConn, bytes int) {
	_ = socket.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, bytes) }) // fails only once closed
}
