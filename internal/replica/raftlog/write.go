package raftlog

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/kehai/kehai/recovery/disk"
)

// ChangeIn returns the change of members that an entry holds, or nil.
func ChangeIn(entry *pb.Entry) (*pb.ConfChange, error) {
	if entry.GetType() != pb.EntryConfChange {
		return nil, nil
	}
	change := new(pb.ConfChange)
	return change, proto.Unmarshal(entry.GetData(), change)
}

// change runs one change. After an error nothing is known about the files, so no other follows.
func (l *Log) change(do func() error) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	if l.failure == nil {
		if err := do(); err != nil {
			l.failure = fmt.Errorf("the replica's log has failed: %w", err)
		}
	}
	return l.failure
}

// Store carries out Raft's MsgStorageAppend messages in order, and returns once all is on disk.
func (l *Log) Store(writes []*pb.Message) error {
	return l.change(func() error {
		next, commit := l.state, l.commit
		var entries []*pb.Entry
		for _, write := range writes {
			if write.Term != nil {
				next.Term, next.Vote, commit = write.GetTerm(), write.GetVote(), write.GetCommit()
			}
			if base := write.GetSnapshot(); base != nil {
				next.BaseIndex, next.BaseTerm, next.BaseConfig = base.GetMetadata().GetIndex(), base.GetMetadata().GetTerm(), base.GetData()
				next.Generation, entries = next.Generation+1, nil
			}
			if more := write.GetEntries(); len(more) > 0 {
				for len(entries) > 0 && entries[len(entries)-1].GetIndex() >= more[0].GetIndex() {
					entries = entries[:len(entries)-1]
				}
				entries = append(entries, more...)
			}
		}
		if next.Term != l.state.Term || next.Vote != l.state.Vote || next.Generation != l.state.Generation {
			if err := l.save(next); err != nil {
				return err
			}
		}
		return l.append(entries, commit)
	})
}

// save replaces the state. A new generation begins with no entries.
func (l *Log) save(next state) error {
	content, err := next.encode()
	if err == nil {
		err = disk.Replace(l.fs, filepath.Join(l.dir, stateName), content)
	}
	if err != nil {
		return err
	}
	l.mu.Lock()
	afresh := next.Generation != l.state.Generation
	if l.state = next; afresh {
		l.last, l.segments, l.terms, l.configs, l.recent, l.recentBytes = next.BaseIndex, nil, nil, nil, nil, 0
	}
	l.mu.Unlock()
	if afresh {
		return errors.Join(l.closeFile(), l.sweep())
	}
	return nil
}

// append stores the commit index only along with entries: Raft can learn it again.
func (l *Log) append(entries []*pb.Entry, commit uint64) error {
	l.mu.Lock()
	l.commit = commit
	l.mu.Unlock()
	if len(entries) == 0 {
		return nil
	}
	if first := entries[0].GetIndex(); first <= l.last {
		if err := l.truncate(first); err != nil {
			return err
		}
	}
	s, err := l.lastSegment()
	if err != nil {
		return err
	}
	l.frames = l.frames[:0]
	for _, entry := range entries {
		l.frames = appendFrame(l.frames, s.end.offset, entry, commit)
	}
	if _, err := l.file.WriteAt(l.frames, s.end.offset); err != nil {
		return err
	}
	if err := l.file.Sync(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, entry := range entries {
		l.note(s, entry)
	}
	return nil
}

// lastSegment returns the segment to write to, with its file open.
func (l *Log) lastSegment() (s *segment, err error) {
	if count := len(l.segments); count > 0 && l.segments[count-1].end.offset < l.segmentBytes {
		return l.segments[count-1], nil
	}
	s = l.newSegment(l.state.Generation, l.last+1)
	if err := errors.Join(l.closeFile(), disk.Replace(l.fs, s.path, fileHeader(segmentMagic))); err != nil {
		return nil, err
	}
	l.mu.Lock()
	l.segments = append(l.segments, s)
	l.mu.Unlock()
	l.file, err = l.fs.Create(s.path)
	return s, err
}

// truncate drops the entries from an index on, durably, so that none can reappear after those that replace them.
func (l *Log) truncate(from uint64) (err error) {
	s, end := l.locate(from)
	if end.index < from {
		err = l.read(s.path, end, func(_ *pb.Entry, next mark) bool { end = next; return next.index < from })
	}
	if err = errors.Join(err, l.closeFile()); err != nil {
		return err
	}
	kept := slices.Index(l.segments, s) + 1
	for _, later := range slices.Backward(l.segments[kept:]) {
		if err := errors.Join(l.fs.Remove(later.path), l.fs.SyncDir(l.dir)); err != nil {
			return err
		}
	}
	l.mu.Lock()
	l.last, l.segments, s.end = from-1, l.segments[:kept], end
	s.marks = slices.DeleteFunc(s.marks, func(m mark) bool { return m.index > from })
	l.terms = slices.DeleteFunc(l.terms, func(t termStart) bool { return t.index >= from })
	l.configs = slices.DeleteFunc(l.configs, func(c config) bool { return c.index >= from })
	l.recent, l.recentBytes = nil, 0
	l.mu.Unlock()
	if l.file, err = l.fs.Create(s.path); err != nil {
		return err
	}
	return errors.Join(l.file.Truncate(end.offset), l.file.Sync())
}

// Compact forgets the entries up to one that has been applied.
func (l *Log) Compact(index uint64) error {
	return l.change(func() (err error) {
		next := l.state
		if index <= next.BaseIndex {
			return nil
		}
		next.BaseIndex, next.BaseConfig = index, l.Config(index)
		if next.BaseTerm, err = l.Term(index); err != nil {
			return err
		}
		if err := l.save(next); err != nil {
			return err
		}
		l.mu.Lock()
		l.dropCompacted()
		l.mu.Unlock()
		return l.sweep()
	})
}

func (l *Log) dropCompacted() {
	for len(l.segments) > 1 && l.segments[1].marks[0].index <= l.state.BaseIndex+1 {
		l.segments = l.segments[1:]
	}
}

// Found makes a blank log the first of a new cluster, wholly or not at all. fill
// adds the entries that it begins with, and returns the configuration.
func (l *Log) Found(fill func(add func(data []byte) (index uint64, err error)) (config []byte, err error)) error {
	const foundingTerm, writeBytes = 1, 4 << 20
	return l.change(func() (err error) {
		l.mu.Lock()
		l.last = 1 // a base, so that the others begin with a snapshot, which tells them the members
		l.mu.Unlock()
		var entries []*pb.Entry
		var size uint64
		next := l.state
		next.Term, next.BaseIndex, next.BaseTerm = max(next.Term, foundingTerm), l.last, foundingTerm
		next.BaseConfig, err = fill(func(data []byte) (index uint64, err error) {
			index = l.last + uint64(len(entries)) + 1
			entry := &pb.Entry{Index: &index, Term: new(uint64(foundingTerm)), Data: data}
			if entries, size = append(entries, entry), size+storedBytes(entry); size >= writeBytes {
				err, entries, size = l.append(entries, 0), nil, 0
			}
			return index, err
		})
		if err == nil {
			err = l.append(entries, 0)
		}
		if err != nil {
			return err
		}
		return l.save(next)
	})
}

// Condemn has every later Open fail with these words.
func (l *Log) Condemn(why string) error {
	return l.change(func() error {
		next := l.state
		next.Condemned = why
		return l.save(next)
	})
}

// Discard deletes the log, so that the data folder belongs to no cluster. Close it next.
func (l *Log) Discard() error {
	return l.change(func() error {
		l.mu.Lock()
		l.segments = nil
		l.mu.Unlock()
		if err := errors.Join(l.closeFile(), l.fs.Remove(filepath.Join(l.dir, stateName)), l.fs.SyncDir(l.dir)); err != nil {
			return err
		}
		return l.sweep()
	})
}
