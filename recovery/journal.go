package recovery

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/kehai/kehai/recovery/disk"
)

const (
	// Below this, LZ4 saves a few bytes and costs latency.
	leastPackedBytes = 4 << 10
	// A batch this large means that orders are waiting. LZ4 takes as long as matching does,
	// and only halves short messages, so only its long ones are packed, if it is mostly those.
	hurriedBytes = 256 << 10

	// Syncing a write into zeros that are already on disk takes less than half as
	// long as syncing one that grows the file, so small records lay zeros ahead of
	// themselves. Large ones would only double what is written.
	zerosAheadBytes  = 1 << 20
	smallRecordBytes = 32 << 10
)

// position is a place between two records of the journal.
type position struct {
	records    uint64 // how many lie before it
	offset     int64
	lastOffset int64  // where the record before it begins
	lastSum    uint32 // and that record's header checksum
}

var journalStart = position{offset: fileHeaderBytes}

func (p position) after(frameBytes int, sum uint32) position {
	return position{p.records + 1, p.offset + int64(frameBytes), p.offset, sum}
}

// journal appends records to the day's journal file.
type journal struct {
	file        disk.File
	end         position
	fileBytes   int64 // past end, the file holds zeros
	syncedBytes int64
	framer      framer
	direct      *directWriter // nil unless every record is synced, and the caller has work for meanwhile
}

// resumeJournal cuts off what follows the last whole record, and makes sure
// that the rest is on disk before anyone is served from it.
func resumeJournal(file disk.File, end position, syncedBytes int64) (*journal, error) {
	if err := file.Truncate(end.offset); err != nil {
		return nil, err
	}
	// After a failed sync, Linux keeps the pages but marks them clean. Only
	// writing them again gets them to the disk.
	unsynced := io.NewSectionReader(file, syncedBytes, end.offset-syncedBytes)
	if _, err := io.Copy(io.NewOffsetWriter(file, syncedBytes), unsynced); err != nil {
		return nil, err
	}
	return &journal{file: file, end: end, fileBytes: end.offset, syncedBytes: end.offset}, file.Sync()
}

// append writes one record, and returns its size before packing.
func (j *journal) append(batch *Batch, sync bool) (int, error) {
	f := &j.framer
	f.frames, f.packedRuns = f.frames[:0], f.packedRuns[:0]
	unpacked := batch.size()
	if unpacked > maxPayloadBytes {
		return 0, fmt.Errorf("a batch of %d bytes is over the journal's limit of %d", unpacked, maxPayloadBytes)
	}
	var sum uint32
	if worthPacking(batch, unpacked) {
		f.content = batch.append(f.content[:0])
		if unpacked < hurriedBytes {
			sum = f.add(j.end.offset, true, j.end.records+1, j.syncedBytes)
		} else {
			sum = f.addSpliced(batch, j.end.offset, j.end.records+1, j.syncedBytes)
		}
	} else {
		sum = f.addPlain(j.end.offset, batch.append, j.end.records+1, j.syncedBytes)
	}
	size := len(f.frames)
	end := j.end.after(size, sum)
	if j.direct != nil && size < smallRecordBytes {
		if taken, err := j.direct.store(f.frames, j.end.offset, j.fileBytes); err != nil {
			return 0, err
		} else if taken {
			j.end, j.syncedBytes = end, end.offset
			return unpacked, nil
		}
	}
	j.beforeSleep()
	if sync && end.offset > j.fileBytes && size < smallRecordBytes {
		f.frames = slices.Grow(f.frames, zerosAheadBytes)[:size+zerosAheadBytes]
		clear(f.frames[size:])
	}
	// A disk with room for the record but not for the zeros is not full yet.
	n, err := j.file.WriteAt(f.frames, j.end.offset)
	if n < size {
		return 0, err
	}
	j.fileBytes = max(j.fileBytes, j.end.offset+int64(n))
	if sync {
		if err := j.file.Sync(); err != nil {
			return 0, err
		}
		j.syncedBytes = end.offset
	}
	j.end = end
	return unpacked, nil
}

// beforeSleep gives one turn to the work that the caller has put off until a direct write.
func (j *journal) beforeSleep() {
	if j.direct != nil {
		j.direct.meanwhile()
	}
}

func worthPacking(batch *Batch, size int) bool {
	if size < hurriedBytes {
		return size >= leastPackedBytes
	}
	packable := 0
	for i := range batch.Runs {
		if run := &batch.Runs[i]; run.packsWell() {
			packable += len(run.Data)
		}
	}
	return packable > size/2
}

// finish gives back the zeros and syncs the records.
func (j *journal) finish() error {
	return errors.Join(j.file.Truncate(j.end.offset), j.file.Sync())
}
