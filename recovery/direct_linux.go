package recovery

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// Direct I/O moves whole blocks. This size suits every common disk.
	directBlockBytes = 4 << 10
	// After this long a write is awaited asleep.
	longestSpin = 2 * time.Millisecond

	aioWrite = 1 // the kernel's IOCB_CMD_PWRITE
)

// aioRequest is the kernel's struct iocb.
type aioRequest struct {
	_             [16]byte
	operation     uint16
	_             int16
	fd            uint32
	buffer, bytes uint64
	offset        int64
	_             [16]byte
}

// aioEvent is the kernel's struct io_event.
type aioEvent struct {
	_      [16]byte
	result int64
	_      int64
}

// directWriter stores small records with O_DIRECT and O_DSYNC, which promises what
// fdatasync does. The kernel does so in the background, and leaves the thread free.
type directWriter struct {
	file      *os.File
	context   uintptr
	meanwhile func()

	blocks []byte // aligned. It begins with the block in which the last write ended
	end    int64  // of that write

	request  aioRequest
	requests [1]*aioRequest
	event    aioEvent
}

// openDirect returns nil if the system or the file system does not offer this.
func openDirect(path string, meanwhile func()) *directWriter {
	file, err := os.OpenFile(path, os.O_RDWR|unix.O_DIRECT|unix.O_DSYNC, 0)
	if err != nil {
		return nil
	}
	w := &directWriter{file: file, meanwhile: meanwhile, blocks: make([]byte, smallRecordBytes+3*directBlockBytes)}
	if _, _, errno := unix.Syscall(unix.SYS_IO_SETUP, 1, uintptr(unsafe.Pointer(&w.context)), 0); errno != 0 {
		_ = file.Close() // nothing was written
		return nil
	}
	w.blocks = w.blocks[-uintptr(unsafe.Pointer(&w.blocks[0]))%directBlockBytes:]
	w.request = aioRequest{operation: aioWrite, fd: uint32(file.Fd()), buffer: uint64(uintptr(unsafe.Pointer(&w.blocks[0])))}
	w.requests[0] = &w.request
	return w
}

// store puts a small record on the disk, at an offset from which the file has zeros up to
// fileBytes. If it does not take the record, that is to be written in the ordinary way.
func (w *directWriter) store(record []byte, offset, fileBytes int64) (taken bool, err error) {
	kept := int(offset % directBlockBytes)
	start, used := offset-int64(kept), kept+len(record)
	size := (used + directBlockBytes - 1) &^ (directBlockBytes - 1)
	if start+int64(size) > fileBytes {
		return false, nil
	}
	if offset != w.end {
		if _, err := w.file.ReadAt(w.blocks[:directBlockBytes], start); err != nil {
			return false, nil //nolint:nilerr // a disk that has failed fails the ordinary way too
		}
	}
	copy(w.blocks[kept:], record)
	clear(w.blocks[used:size])
	w.request.offset, w.request.bytes = start, uint64(size)
	if _, _, errno := unix.Syscall(unix.SYS_IO_SUBMIT, w.context, 1, uintptr(unsafe.Pointer(&w.requests))); errno != 0 {
		return false, nil
	}
	if err := w.await(); errors.Is(err, unix.EINVAL) { // the disk has larger blocks, and nothing was written
		return false, nil
	} else if err != nil {
		return true, &fs.PathError{Op: "write", Path: w.file.Name(), Err: err}
	}
	w.end = offset + int64(len(record))
	copy(w.blocks, w.blocks[used&^(directBlockBytes-1):used])
	return true, nil
}

func (w *directWriter) await() error {
	for began := time.Now(); ; {
		var least uintptr
		if time.Since(began) < longestSpin {
			w.meanwhile()
		} else {
			least = 1
		}
		ended, _, errno := unix.Syscall6(unix.SYS_IO_GETEVENTS, w.context, least, 1, uintptr(unsafe.Pointer(&w.event)), 0, 0)
		switch {
		case errno == unix.EINTR || errno == 0 && ended == 0:
		case errno != 0:
			return errors.New("its end cannot be awaited: " + errno.Error())
		case w.event.result < 0:
			return unix.Errno(-w.event.result)
		case uint64(w.event.result) < w.request.bytes:
			return io.ErrShortWrite
		default:
			return nil
		}
	}
}

// Close waits for a write that is under way.
func (w *directWriter) Close() error {
	_, _, _ = unix.Syscall(unix.SYS_IO_DESTROY, w.context, 0, 0) // fails only for an unknown context
	return w.file.Close()
}
