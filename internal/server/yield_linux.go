package server

import "golang.org/x/sys/unix"

// yieldCore lets a thread that waits for this core run now, not when a spinning one's time is up.
func yieldCore() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }
