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
	extents []extent
}

// BeginCheckpoint marks the place after the last batch committed. It touches no disk.
func (s *Store) BeginCheckpoint() (*Checkpoint, error) {
	if s.failure != nil {
		return nil, s.failure
	}
	s.uncheckedBytes = 0
	at := s.journal.end
	return &Checkpoint{s, at, s.journal.syncedBytes == at.offset, s.archive.cutBlocks()}, nil
}

// Save writes the checkpoint with the caller's state, in as many parts as it
// likes, and removes older ones. It may run while batches are committed, but
// only one Save at a time.
func (c *Checkpoint) Save(state [][]byte) error {
	s := c.store
	archiveBytes, err := s.archive.writeAll()
	if err != nil {
		return err
	}
	if !c.synced { // a needless sync would keep a Commit's waiting
		if err := s.journal.file.Sync(); err != nil {
			return err
		}
	}
	if err := s.archive.file.Sync(); err != nil {
		return err
	}
	content := le.AppendUint64(le.AppendUint64(fileHeader(checkpointMagic), c.at.records), uint64(c.at.offset))
	content = le.AppendUint32(le.AppendUint64(content, uint64(c.at.lastOffset)), c.at.lastSum)
	pieces := [][]byte{s.archive.appendIndex(content, archiveBytes, c.extents)} // not joined, as the state is large
	for _, part := range state {
		pieces = append(pieces, le.AppendUint32(nil, uint32(len(part))), part)
	}
	// One draft name for all checkpoints, so that crashes leave no heap of them.
	next := filepath.Join(s.dayDir, "next-checkpoint")
	if err := disk.Replace(s.fs, next, sealPieces(pieces)...); err != nil {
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

// extent is how far a series had got at a checkpoint.
type extent struct {
	series *series
	next   uint64
	blocks int
}

// cutBlocks ends the open blocks, so that each series has whole ones up to here.
func (a *Archive) cutBlocks() []extent {
	a.lockAsWriter()
	defer a.mu.Unlock()
	extents := make([]extent, len(a.ordered))
	for i, s := range a.ordered {
		if s.open != nil {
			a.cut, s.open = append(a.cut, s.open), nil
		}
		extents[i] = extent{s, s.next, len(s.blocks)}
	}
	return extents
}

// appendIndex needs every block of the extents to have been written.
func (a *Archive) appendIndex(dst []byte, fileBytes int64, extents []extent) []byte {
	var piece [256]block // so that no commit waits for the whole of a long day
	dst = le.AppendUint32(le.AppendUint64(dst, uint64(fileBytes)), uint32(len(extents)))
	for _, e := range extents {
		dst = le.AppendUint64(le.AppendUint64(e.series.stream.append(dst), e.series.first), e.next)
		dst = le.AppendUint32(dst, uint32(e.blocks))
		for from := 0; from < e.blocks; from += len(piece) {
			a.mu.Lock()
			count := copy(piece[:], e.series.blocks[from:e.blocks])
			a.mu.Unlock()
			for _, b := range piece[:count] {
				dst = le.AppendUint32(le.AppendUint64(le.AppendUint64(dst, b.first), uint64(b.offset)), b.frameBytes)
			}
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
