// Package raftlog keeps a replica's Raft log, term and vote on a disk.FS.
// Memory holds the newest entries, and one mark for every 64 KiB of the rest.
package raftlog

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"sort"
	"sync"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/recovery/disk"
)

const (
	dirName   = "replica"
	stateName = "state"

	defaultSegmentBytes = 64 << 20
	markEveryBytes      = 64 << 10
	maxRecentBytes      = 16 << 20
	entryOverheadBytes  = 128 // in memory
)

// Log is the record of one replica. Any goroutine may use it, and no reader waits for a write.
type Log struct {
	fs           disk.FS
	dir          string
	lock         io.Closer
	segmentBytes int64

	writing sync.Mutex // held for a whole change, and guards the next three
	file    disk.File  // the last segment's, once it has been written to
	frames  []byte
	failure error

	mu          sync.Mutex // never held while the disk is used
	state       state
	commit      uint64
	last        uint64
	segments    []*segment
	terms       []termStart
	configs     []config
	recent      []*pb.Entry // ends at last
	recentBytes int
}

// mark is where an entry lies in its segment.
type mark struct {
	index  uint64
	offset int64
}

type segment struct {
	path  string
	marks []mark // the first is of its first entry
	end   mark
}

type termStart struct{ index, term uint64 }

// config is the Context of a change of members.
type config struct {
	index   uint64
	context []byte
}

func (l *Log) newSegment(generation, first uint64) *segment {
	start := mark{first, fileHeaderBytes}
	return &segment{filepath.Join(l.dir, fmt.Sprintf("log-%06d-%016d", generation, first)), []mark{start}, start}
}

// ID returns the replica's Raft ID, which lives and dies with its log.
func (l *Log) ID() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state.ID
}

// HardState returns the term, the vote and an index that is known to be committed.
func (l *Log) HardState() *pb.HardState {
	l.mu.Lock()
	defer l.mu.Unlock()
	return &pb.HardState{Term: new(l.state.Term), Vote: new(l.state.Vote), Commit: new(max(min(l.commit, l.last), l.state.BaseIndex))}
}

// Base returns the last entry that is not kept, and the configuration there. They are zero in a blank log.
func (l *Log) Base() (index, term uint64, config []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state.BaseIndex, l.state.BaseTerm, l.state.BaseConfig
}

// Config returns the Context of the last change of members up to an index, or else the base's configuration.
func (l *Log) Config(upTo uint64) []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range slices.Backward(l.configs) {
		if c.index <= upTo {
			return c.context
		}
	}
	return l.state.BaseConfig
}

// FirstIndex is as in raft.Storage.
func (l *Log) FirstIndex() (uint64, error) {
	index, _, _ := l.Base()
	return index + 1, nil
}

// LastIndex is as in raft.Storage.
func (l *Log) LastIndex() (uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.last, nil
}

// Term is as in raft.Storage.
func (l *Log) Term(index uint64) (uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case index < l.state.BaseIndex:
		return 0, raft.ErrCompacted
	case index == l.state.BaseIndex:
		return l.state.BaseTerm, nil
	case index > l.last:
		return 0, raft.ErrUnavailable
	}
	return l.terms[sort.Search(len(l.terms), func(i int) bool { return l.terms[i].index > index })-1].term, nil
}

// Entries is as in raft.Storage. It returns at least one entry, and may return fewer than fit.
func (l *Log) Entries(from, to, maxBytes uint64) ([]*pb.Entry, error) {
	l.mu.Lock()
	firstRecent := l.last + 1 - uint64(len(l.recent))
	switch {
	case from <= l.state.BaseIndex:
		l.mu.Unlock()
		return nil, raft.ErrCompacted
	case from >= to || to > l.last+1:
		l.mu.Unlock()
		return nil, raft.ErrUnavailable
	case from >= firstRecent:
		defer l.mu.Unlock()
		entries, count := l.recent[from-firstRecent:to-firstRecent], 1
		for size := storedBytes(entries[0]); count < len(entries); count++ {
			if size += storedBytes(entries[count]); size > maxBytes {
				break
			}
		}
		return slices.Clone(entries[:count]), nil
	}
	s, start := l.locate(from)
	to = min(to, s.end.index)
	l.mu.Unlock()

	var entries []*pb.Entry
	var size uint64
	err := l.read(s.path, start, func(entry *pb.Entry, next mark) bool {
		if entry.GetIndex() < from {
			return true
		}
		if size += storedBytes(entry); size > maxBytes && entries != nil {
			return false
		}
		entries = append(entries, entry)
		return next.index < to && size < maxBytes
	})
	if base, _, _ := l.Base(); from <= base { // its file may have gone meanwhile
		return nil, raft.ErrCompacted
	}
	return entries, err
}

func storedBytes(entry *pb.Entry) uint64 { return uint64(frameHeaderBytes + len(entry.GetData())) }

// locate returns the last mark that is not after an entry.
func (l *Log) locate(index uint64) (*segment, mark) {
	s := l.segments[sort.Search(len(l.segments), func(i int) bool { return l.segments[i].marks[0].index > index })-1]
	return s, s.marks[sort.Search(len(s.marks), func(i int) bool { return s.marks[i].index > index })-1]
}

// read hands over entries, each with the place after it, for as long as more are wanted.
func (l *Log) read(path string, start mark, each func(entry *pb.Entry, next mark) (more bool)) error {
	file, err := l.fs.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	frames := frameReader{from: bufio.NewReaderSize(io.NewSectionReader(file, start.offset, math.MaxUint32), markEveryBytes), at: start}
	for {
		entry, err := frames.next()
		if err != nil {
			return err
		}
		if entry == nil {
			return damage(path, frames.at.offset, "an entry is unreadable")
		}
		if !each(entry, frames.at) {
			return nil
		}
	}
}

// note takes in an entry that is stored at the end of a segment.
func (l *Log) note(s *segment, entry *pb.Entry) {
	if s.end.offset-s.marks[len(s.marks)-1].offset >= markEveryBytes {
		s.marks = append(s.marks, s.end)
	}
	l.last = entry.GetIndex()
	s.end = mark{l.last + 1, s.end.offset + int64(storedBytes(entry))}
	if len(l.terms) == 0 || l.terms[len(l.terms)-1].term != entry.GetTerm() {
		l.terms = append(l.terms, termStart{l.last, entry.GetTerm()})
	}
	if change, err := ChangeIn(entry); change != nil && err == nil { // the node reports one that is unreadable
		l.configs = append(l.configs, config{l.last, change.GetContext()})
	}
	l.recent, l.recentBytes = append(l.recent, entry), l.recentBytes+entryOverheadBytes+len(entry.GetData())
	for l.recentBytes > maxRecentBytes {
		l.recentBytes -= entryOverheadBytes + len(l.recent[0].GetData())
		l.recent[0], l.recent = nil, l.recent[1:]
	}
}
