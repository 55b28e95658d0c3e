package multicast

import (
	"os"

	"golang.org/x/sys/windows"
)

// sharePort does nothing: on Windows only the socket that binds later has to ask.
func sharePort(uintptr) error { return nil }

// growReceiveBuffer asks for a buffer and returns the size granted.
func growReceiveBuffer(fd uintptr, bytes int) (int, error) {
	if err := windows.SetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_RCVBUF, bytes); err != nil {
		return 0, os.NewSyscallError("setsockopt", err)
	}
	granted, err := windows.GetsockoptInt(windows.Handle(fd), windows.SOL_SOCKET, windows.SO_RCVBUF)
	return granted, os.NewSyscallError("getsockopt", err)
}
