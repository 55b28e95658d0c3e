package raftlog

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/kehai/kehai/recovery/disk"
)

// Joined reports whether a data folder belongs to a cluster.
func Joined(files disk.FS, dataDir string) (bool, error) {
	path := filepath.Join(dataDir, dirName, stateName)
	content, err := disk.ReadFile(files, path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	var s state
	if err == nil {
		err = s.decode(path, content)
	}
	return s.BaseIndex > 0, err
}

// Open locks and reads the log in a data folder. If there is none it begins a
// blank one under newID, which no replica may have had before.
func Open(files disk.FS, dataDir string, newID uint64) (*Log, error) {
	l := &Log{fs: files, dir: filepath.Join(dataDir, dirName), segmentBytes: defaultSegmentBytes}
	err := files.MakeDir(l.dir)
	if err != nil {
		return nil, err
	}
	if l.lock, err = files.Lock(filepath.Join(l.dir, "lock")); err != nil {
		return nil, fmt.Errorf("data folder %s: %w", dataDir, err)
	}
	if err := l.load(newID); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Log) load(newID uint64) error {
	path := filepath.Join(l.dir, stateName)
	content, err := disk.ReadFile(l.fs, path)
	if errors.Is(err, fs.ErrNotExist) {
		if err := l.sweep(); err != nil {
			return err
		}
		return l.save(state{ID: newID})
	}
	if err == nil {
		err = l.state.decode(path, content)
	}
	if err != nil {
		return err
	}
	if l.state.Condemned != "" {
		return errors.New(l.state.Condemned)
	}
	names, err := l.fs.List(l.dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		first, err := strconv.ParseUint(name[strings.LastIndex(name, "-")+1:], 10, 64)
		if s := l.newSegment(l.state.Generation, first); err == nil && filepath.Base(s.path) == name && l.state.BaseIndex > 0 {
			l.segments = append(l.segments, s)
		}
	}
	l.dropCompacted()
	l.last = l.state.BaseIndex
	for i, s := range l.segments {
		if first := s.end.index; first > l.last+1 || i > 0 && first != l.last+1 {
			return damage(s.path, 0, fmt.Sprintf("it does not follow entry %d", l.last))
		}
		if err := l.scan(s, i == len(l.segments)-1); err != nil {
			return err
		}
	}
	if l.last < l.state.BaseIndex {
		return damage(l.dir, 0, "its log ends before entries that were applied")
	}
	// The state's rename may not have been synced before a crash.
	return errors.Join(l.sweep(), l.fs.SyncDir(l.dir))
}

func (l *Log) scan(s *segment, isLast bool) error {
	content, err := disk.ReadFile(l.fs, s.path)
	if err == nil {
		err = checkFileHeader(s.path, segmentMagic, content)
	}
	if err != nil {
		return err
	}
	frames, lastWrite := frameReader{from: bytes.NewReader(content[fileHeaderBytes:]), at: s.end}, s.end.offset
	for entry, _ := frames.next(); entry != nil; entry, _ = frames.next() { // memory cannot fail
		header := frameHeader(frames.header[:])
		l.commit, lastWrite = max(l.commit, header.commit()), min(header.syncedBytes(), s.end.offset)
		l.note(s, entry)
	}
	end := s.end.offset
	if !isLast && end < int64(len(content)) || syncedPast(content, end) {
		return damage(s.path, end, "an entry is unreadable, and good ones follow it")
	}
	if !isLast {
		return nil
	}
	if l.file, err = l.fs.Create(s.path); err != nil {
		return err
	}
	// After a failed sync Linux keeps the pages but marks them clean, so they are written again.
	_, err = io.NewOffsetWriter(l.file, lastWrite).Write(content[lastWrite:end])
	return errors.Join(err, l.file.Truncate(end), l.file.Sync())
}

// syncedPast reports whether a later frame shows that the bad one at an offset had been on disk, and so is no torn tail.
func syncedPast(content []byte, bad int64) bool {
	for offset := bad + 1; offset < int64(len(content)); offset++ {
		if header := frameHeader(content[offset:]); header.valid(offset) && header.syncedBytes() > bad {
			return true
		}
	}
	return false
}

// sweep removes the segments that no longer count.
func (l *Log) sweep() error {
	names, err := l.fs.List(l.dir)
	for _, name := range names {
		path := filepath.Join(l.dir, name)
		if strings.HasPrefix(name, "log-") && !slices.ContainsFunc(l.segments, func(s *segment) bool { return s.path == path }) {
			err = errors.Join(err, l.fs.Remove(path))
		}
	}
	return err
}

// Close releases the log. All that was stored is on disk already.
func (l *Log) Close() error {
	l.writing.Lock()
	defer l.writing.Unlock()
	return errors.Join(l.closeFile(), l.lock.Close())
}

func (l *Log) closeFile() (err error) {
	if l.file != nil {
		err, l.file = l.file.Close(), nil
	}
	return err
}
