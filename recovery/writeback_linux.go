package recovery

import "golang.org/x/sys/unix"

// startWriteback has the disk begin on what a later sync would otherwise find to do. It leaves any error to that sync.
func startWriteback(fd uintptr) { _ = unix.SyncFileRange(int(fd), 0, 0, unix.SYNC_FILE_RANGE_WRITE) }
