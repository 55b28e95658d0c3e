package recovery

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kehai/kehai/recovery/disk"
)

const (
	checkpointPrefix = "checkpoint-"
	checkpointsKept  = 2
	maxBlockFrame    = 1 << 20
)

// Checkpoint is a place in the journal from which a restart can begin, once
// the caller's state at that place has been saved with it.
type Checkpoint struct {
	store   *Store
	at      position
	synced  bool // the journal is on disk that far
	content []byte
}

// BeginCheckpoint marks the place after the last batch committed.
func (s *Store) BeginCheckpoint() (*Checkpoint, error) {
	if s.failure != nil {
		return nil, s.failure
	}
	if err := s.archive.write(true); err != nil {
		return nil, err
	}
	s.uncheckedBytes = 0
	at := s.journal.end
	content := le.AppendUint64(le.AppendUint64(fileHeader(checkpointMagic), at.records), uint64(at.offset))
	content = le.AppendUint32(le.AppendUint64(content, uint64(at.lastOffset)), at.lastSum)
	return &Checkpoint{s, at, s.journal.syncedBytes == at.offset, s.archive.appendIndex(content)}, nil
}

// Save writes the checkpoint with the caller's state, in as many parts as it
// likes, and removes older ones. It may run while batches are committed, but
// only one Save at a time.
func (c *Checkpoint) Save(state [][]byte) error {
	s := c.store
	if !c.synced { // a needless sync would keep a Commit's waiting
		if err := s.journal.file.Sync(); err != nil {
			return err
		}
	}
	if err := s.archive.file.Sync(); err != nil {
		return err
	}
	size := 4
	for _, part := range state {
		size += 4 + len(part)
	}
	content := slices.Grow(c.content, size)
	for _, part := range state {
		content = append(le.AppendUint32(content, uint32(len(part))), part...)
	}
	// One draft name for all checkpoints, so that crashes leave no heap of them.
	next := filepath.Join(s.dayDir, "next-checkpoint")
	if err := disk.Replace(s.fs, next, seal(content)); err != nil {
		return err
	}
	if err := s.fs.Rename(next, checkpointPath(s.dayDir, c.at.records)); err != nil {
		return err
	}
	if err := s.fs.SyncDir(s.dayDir); err != nil {
		return err
	}
	paths, err := checkpointPaths(s.fs, s.dayDir)
	for _, old := range paths[min(checkpointsKept, len(paths)):] {
		err = errors.Join(err, s.fs.Remove(old))
	}
	return err
}

// checkpointPath gives paths that sort as the checkpoints were made.
func checkpointPath(dayDir string, records uint64) string {
	return filepath.Join(dayDir, fmt.Sprintf("%s%016d", checkpointPrefix, records))
}

// checkpointPaths lists a day's checkpoints, newest first.
func checkpointPaths(fs disk.FS, dayDir string) ([]string, error) {
	names, err := fs.List(dayDir)
	var paths []string
	for _, name := range slices.Backward(names) {
		if strings.HasPrefix(name, checkpointPrefix) {
			paths = append(paths, filepath.Join(dayDir, name))
		}
	}
	return paths, err
}

// savedCheckpoint is a checkpoint as read back.
type savedCheckpoint struct {
	at      position
	archive *Archive // an index only, with no file yet
	state   [][]byte
}

func readCheckpoint(fs disk.FS, path string) (*savedCheckpoint, error) {
	content, err := readSealed(fs, path, checkpointMagic)
	if err != nil {
		return nil, err
	}
	saved, err := decodeCheckpoint(content)
	if err != nil {
		return nil, &DamageError{path, fileHeaderBytes, err.Error()}
	}
	return saved, nil
}

func decodeCheckpoint(content []byte) (*savedCheckpoint, error) {
	in := cursor{rest: content}
	saved := &savedCheckpoint{archive: newArchive(nil, "")}
	saved.at = position{in.uint64(), int64(in.uint64()), int64(in.uint64()), in.uint32()}
	if err := saved.archive.decodeIndex(&in); err != nil {
		return nil, err
	}
	for len(in.rest) > 0 {
		saved.state = append(saved.state, in.bytes(int(in.uint32())))
	}
	return saved, in.err
}

// appendIndex needs every block to have been written.
func (a *Archive) appendIndex(dst []byte) []byte {
	a.mu.Lock()
	defer a.mu.Unlock()
	dst = le.AppendUint32(le.AppendUint64(dst, uint64(a.fileBytes)), uint32(len(a.ordered)))
	for _, s := range a.ordered {
		dst = le.AppendUint64(le.AppendUint64(s.stream.append(dst), s.first), s.next)
		dst = le.AppendUint32(dst, uint32(len(s.blocks)))
		for _, b := range s.blocks {
			dst = le.AppendUint32(le.AppendUint64(le.AppendUint64(dst, b.first), uint64(b.offset)), b.frameBytes)
		}
	}
	return dst
}

func (a *Archive) decodeIndex(in *cursor) error {
	impossible := errors.New("its index of the archive is impossible")
	a.fileBytes = int64(in.uint64())
	for count := in.uint32(); count > 0 && in.err == nil; count-- {
		s := a.begin(in.stream(), in.uint64())
		s.next = in.uint64()
		for count := in.uint32(); count > 0 && in.err == nil; count-- {
			b := block{first: in.uint64(), offset: int64(in.uint64()), frameBytes: in.uint32()}
			if b.frameBytes <= frameHeaderBytes || b.frameBytes > maxBlockFrame || b.offset < 0 {
				return impossible
			}
			s.blocks = append(s.blocks, b)
		}
		if s.next > s.first && (len(s.blocks) == 0 || s.blocks[0].first != s.first) {
			return impossible
		}
	}
	return in.err
}
