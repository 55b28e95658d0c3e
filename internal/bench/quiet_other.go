//go:build !linux

package bench

import "syscall"

func wakeAt(syscall.RawConn, int) {}
