// Package disk is the little that storage asks of a file system. It is an
// interface so that a test can fill the disk or cut the power at any write.
package disk

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"path/filepath"
)

// FS is a file system. Its methods may be called from several goroutines.
type FS interface {
	// Open opens a file for reading.
	Open(path string) (File, error)
	// Create opens a file for reading and writing, making it if need be. What it holds is kept.
	Create(path string) (File, error)
	Rename(from, to string) error
	Remove(path string) error
	// List returns the sorted names in a folder.
	List(dir string) ([]string, error)
	// MakeDir makes a folder, durably, with its parents. Only its owner can read it, but see Public.
	MakeDir(dir string) error
	// SyncDir makes the folder's new and renamed files outlast a power cut.
	SyncDir(dir string) error
	// Lock takes a lock that ends with the process, or fails with ErrLocked.
	Lock(path string) (io.Closer, error)
	// BootID changes whenever unsynced writes may have been lost. It is empty if unknown.
	BootID() string
}

// File is an open file. Its methods may be called from several goroutines.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	// Sync returns once everything written is on the disk.
	Sync() error
}

// ErrLocked reports that another process holds the lock.
var ErrLocked = errors.New("in use by another process")

// ReadFile returns all that a file holds.
func ReadFile(fs FS, path string) ([]byte, error) {
	file, err := fs.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	content := make([]byte, size)
	if n, err := file.ReadAt(content, 0); n < len(content) {
		return nil, fmt.Errorf("read %s: %w", path, err)
	}
	return content, nil
}

// Replace writes a file durably, so that it appears whole or not at all. Its content may be in pieces.
func Replace(fs FS, path string, content ...[]byte) error {
	draft := filepath.Join(filepath.Dir(path), "draft-"+filepath.Base(path))
	file, err := fs.Create(draft)
	if err != nil {
		return err
	}
	if err := errors.Join(fill(file, content), file.Close()); err != nil {
		_ = fs.Remove(draft) // only to free its space: a draft is never read
		return err
	}
	if err := fs.Rename(draft, path); err != nil {
		return err
	}
	return fs.SyncDir(filepath.Dir(path))
}

func fill(file File, pieces [][]byte) error {
	const mostBufferBytes = 256 << 10
	var size int64
	for _, piece := range pieces {
		size += int64(len(piece))
	}
	out := bufio.NewWriterSize(io.NewOffsetWriter(file, 0), int(min(size, mostBufferBytes)))
	for _, piece := range pieces {
		_, _ = out.Write(piece) // Flush returns its error
	}
	if err := out.Flush(); err != nil {
		return err
	}
	if err := file.Truncate(size); err != nil {
		return err
	}
	return file.Sync()
}
