package recovery

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"

	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// Inspector checks what the bytes of a day mean. Its errors do not end an inspection.
type Inspector interface {
	// Batch takes every batch in order.
	Batch(batch *Batch) error
	// Checkpoint takes the state that was saved after the last batch.
	Checkpoint(state [][]byte) error
	// Image takes each part of an image that was saved after the last batch.
	Image(part *Run) error
}

// Inspection is what Inspect found.
type Inspection struct {
	Faults []error  // each names a file, and an offset where there is one
	Notes  []string // what a crash or a running exchange leaves, and is no fault

	Records     uint64
	Whole       bool // the journal could be read to its end
	Checkpoints int
	Images      int
	Blocks      int // of the archive, up to the newest checkpoint

	Reservation     Reservation // as it stood after the last record was read
	ReservationPath string      // empty if there is none that can be read
	Stopped         bool        // the day was stopped cleanly, after that record
}

// A hundred faults tell as much as a million.
const maxFaults = 100

func (in *Inspection) fault(err error) {
	if err != nil && len(in.Faults) < maxFaults {
		in.Faults = append(in.Faults, err)
	}
}

type inspector struct {
	Inspection
	Inspector
	store     Store // only to name and read its files
	records   *scanner
	saved     map[string]*savedCheckpoint // by path, until the journal reaches it
	next      map[Stream]uint64
	badBlocks int
	images    []*Image // until the journal reaches them
}

// Inspect reads all that a folder holds of a day, and changes nothing, so the
// exchange may be running. It checks every record of the journal, that each stream's
// numbers follow on, the checkpoints, the images, and the archive against the journal.
func Inspect(files disk.FS, dir string, date spec.Date, meaning Inspector) Inspection {
	in := &inspector{Inspector: meaning, store: Store{fs: files, dayDir: dayDir(dir, date)}, next: map[Stream]uint64{}}
	// What points into the journal is read before it, and what must cover it after.
	before, _, _ := in.store.readMarker()
	blocks := in.readCheckpoints()
	in.readImages()
	if blocks != nil {
		defer func() { _ = blocks.archive.file.Close() }() // it was only read
	}
	path := filepath.Join(in.store.dayDir, journalName)
	file, err := files.Open(path)
	if err == nil {
		defer func() { _ = file.Close() }() // it was only read
		in.records, err = newScanner(file, path)
	}
	if err == nil {
		err = in.records.each(func(batch *Batch) error {
			if in.inspectRecord(batch); blocks != nil {
				blocks.add(batch)
			}
			return nil
		})
	}
	if in.Whole = err == nil; !in.Whole {
		in.Faults = append(in.Faults, err)
		return in.Inspection
	}
	in.inspectEnd(before)
	in.noteStrayImages()
	if in.badBlocks > 1 {
		in.fault(fmt.Errorf("%s has %d damaged blocks in all", blocks.archive.path, in.badBlocks))
	}
	if blocks != nil && blocks.left > 0 {
		in.fault(fmt.Errorf("%s holds %d blocks whose messages are not in the journal", blocks.archive.path, blocks.left))
	}
	return in.Inspection
}

// readCheckpoints returns a check of the blocks that the newest one names, if there is one.
func (in *inspector) readCheckpoints() *blockCheck {
	paths, err := checkpointPaths(in.store.fs, in.store.dayDir)
	in.fault(err)
	in.saved = map[string]*savedCheckpoint{}
	var archive *Archive
	for _, path := range paths {
		saved, err := readCheckpoint(in.store.fs, path)
		switch {
		case errors.Is(err, fs.ErrNotExist): // a newer one has just replaced it
		case err != nil:
			in.fault(fmt.Errorf("%w; a start does without it", err))
		case archive == nil:
			archive = saved.archive
			fallthrough
		default:
			in.saved[path] = saved
		}
	}
	if archive == nil {
		return nil
	}
	archive.path = filepath.Join(in.store.dayDir, archiveName)
	if archive.file, err = in.store.fs.Open(archive.path); err != nil {
		in.fault(fmt.Errorf("%w; a start makes it again", err))
		return nil
	}
	in.fault(readFileHeader(archive.file, archive.path, archiveMagic))
	blocks := archive.newBlockCheck(func(r *remake, damage error) {
		if in.badBlocks++; in.badBlocks == 1 {
			in.fault(fmt.Errorf("%w; the exchange mends the file when %v is next read at number %d", damage, r.run.Stream, r.run.First))
		}
	})
	in.Blocks = blocks.left
	return blocks
}

func (in *inspector) inspectRecord(batch *Batch) {
	in.Records++
	for i := range batch.Runs {
		run := &batch.Runs[i]
		if next, begun := in.next[run.Stream]; begun && run.First != next {
			in.fault(in.records.placed(fmt.Errorf("%v goes on at number %d, where %d is next", run.Stream, run.First, next)))
		}
		in.next[run.Stream] = run.Next()
	}
	in.fault(in.records.placed(in.Batch(batch)))
	in.inspectImages()
	for path, saved := range in.saved {
		if saved.at != in.records.at {
			continue
		}
		delete(in.saved, path)
		in.Checkpoints++
		if err := in.Checkpoint(saved.state); err != nil {
			in.fault(fmt.Errorf("%s: %w", path, err))
		}
	}
}

func (in *inspector) inspectEnd(before marker) {
	path, end := in.records.path, in.records.at.offset
	if before.JournalBytes != doubtful && end < before.JournalBytes {
		in.fault(&DamageError{path, end, fmt.Sprintf("its good records end here, but %d bytes of them were on disk", before.JournalBytes)})
	} else if torn := in.records.tornBytes; torn > 0 {
		in.Notes = append(in.Notes, fmt.Sprintf("%s ends in %d bytes of an unfinished record, at offset %d", path, torn, end))
	}
	for _, path := range slices.Sorted(maps.Keys(in.saved)) {
		saved := in.saved[path].at
		in.fault(fmt.Errorf("%s follows record %d at offset %d, which the journal does not hold", path, saved.records, saved.lastOffset))
	}
	after, marked, err := in.store.readMarker()
	switch in.fault(err); {
	case marked:
		in.Reservation, in.ReservationPath = after.Reservation, in.store.markerPath()
		in.Stopped = !after.Running && after.JournalBytes == end
	case err == nil && in.Records > MostUnsentBatches:
		in.fault(fmt.Errorf("%s is missing; a start makes it again, and resets the feed", in.store.markerPath()))
	}
}
