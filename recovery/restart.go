package recovery

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/kehai/kehai/recovery/disk"
)

// Replayer is the state that a restart brings back.
type Replayer interface {
	// Restore takes the state that a checkpoint saved. If it fails it must leave
	// the state as it was, and an older checkpoint is tried.
	Restore(state [][]byte) error
	// Replay takes each batch after the checkpoint, or all if there is none.
	Replay(batch *Batch) error
}

// Reserver is a Replayer that lets a day be opened although its reservation is damaged or missing.
type Reserver interface {
	// Reservation returns one that covers whatever may have followed the batches replayed.
	Reservation() Reservation
}

// Report says what Open found.
type Report struct {
	Records  uint64 // batches stored, none on a new day
	Replayed uint64 // of those, how many came after the checkpoint
	// Crashed is set if the last run did not stop cleanly. What it last sent is
	// then unknown, and the feed must be reset under a new reboot count.
	Crashed bool
	// TailInDoubt is set if batches that were published may be gone.
	TailInDoubt bool
	TornBytes   int64    // dropped from the journal's end
	Warnings    []string // each in words for the operator
}

func (s *Store) recoverDay(replayer Replayer) (report Report, err error) {
	if err := s.fs.MakeDir(s.dayDir); err != nil {
		return report, err
	}
	var marked bool
	var markerFault error
	s.marker, marked, markerFault = s.readMarker()
	reserver, canReserve := replayer.(Reserver)
	if _, damaged := errors.AsType[*DamageError](markerFault); markerFault != nil && (!damaged || !canReserve) {
		return report, markerFault
	}
	journalPath := filepath.Join(s.dayDir, journalName)
	journalFile, err := s.openFile(journalPath, journalMagic, !marked && markerFault == nil)
	if err != nil {
		return report, err
	}
	records, err := newScanner(journalFile, journalPath)
	if err != nil {
		return report, err
	}
	if err := s.openArchive(&report); err != nil {
		return report, err
	}
	unusable, err := s.restore(records, replayer, &report)
	if err != nil {
		return report, err
	}
	s.archive.openJournal = func() (*scanner, error) { return newScanner(journalFile, journalPath) }
	// They go before the archive grows, or one that outran it would seem to fit again.
	for _, path := range unusable {
		if err := s.fs.Rename(path, filepath.Join(s.dayDir, "unusable-checkpoint")); err != nil {
			return report, err
		}
	}
	if err := s.fs.SyncDir(s.dayDir); err != nil {
		return report, err
	}
	if err := s.replay(records, replayer, &report); err != nil {
		return report, err
	}

	report.Records, report.TornBytes = records.at.records, records.tornBytes
	if records.tornBytes > 0 {
		report.Warnings = append(report.Warnings, fmt.Sprintf("%s: dropped a torn tail of %d bytes at offset %d",
			journalPath, records.tornBytes, records.at.offset))
	}
	if !marked && (markerFault != nil || report.Records > MostUnsentBatches) {
		markerFault = cmp.Or(markerFault, fmt.Errorf("%s is missing", s.markerPath()))
		if !canReserve {
			return report, markerFault
		}
		report.Warnings = append(report.Warnings, fmt.Sprintf("%v: the feed's numbers skip well past those in the journal", markerFault))
		if err := s.writeMarker(marker{Reservation: reserver.Reservation(), Running: true, JournalBytes: doubtful}); err != nil {
			return report, err
		}
		marked = true
	}
	outrun := len(unusable) > 0 && unusable[0] > checkpointPath(s.dayDir, report.Records) // by a checkpoint
	lost := records.tornBytes > 0 || records.at.offset < s.marker.JournalBytes || outrun && s.marker.Running
	powerCut := s.marker.Durability == Write && (s.marker.BootID == "" || s.marker.BootID != s.fs.BootID())
	report.TailInDoubt = marked && (lost || powerCut)
	report.Crashed = s.marker.Running || report.TailInDoubt
	if report.TailInDoubt && s.marker.JournalBytes != doubtful {
		// Once the tail is cut off, only the marker can tell a later start.
		m := s.marker
		m.Running, m.JournalBytes = true, doubtful
		if err := s.writeMarker(m); err != nil {
			return report, err
		}
	}
	synced := records.syncedBytes
	if s.marker.JournalBytes <= records.at.offset {
		synced = max(synced, s.marker.JournalBytes)
	}
	s.journal, err = resumeJournal(journalFile, records.at, synced)
	return report, err
}

// MostUnsentBatches is how many batches may lie beyond the reservation before it counts as
// lost. A start stores its first before it reserves, so each that dies in between leaves one.
const MostUnsentBatches = 4

// doubtful is a marker's JournalBytes that no journal reaches.
const doubtful = 1 << 62

// openFile opens the journal or the archive, first making it if that is allowed.
func (s *Store) openFile(path, magic string, mayBeNew bool) (disk.File, error) {
	names, err := s.fs.List(s.dayDir)
	if err != nil {
		return nil, err
	}
	if !slices.Contains(names, filepath.Base(path)) {
		if !mayBeNew {
			return nil, fmt.Errorf("%s is missing, although the day has been published: restore it from a backup", path)
		}
		if err := disk.Replace(s.fs, path, fileHeader(magic)); err != nil {
			return nil, err
		}
	}
	file, err := s.fs.Create(path)
	if err != nil {
		return nil, err
	}
	s.files = append(s.files, file)
	return &strictFile{File: file}, nil
}

// openArchive mends the file's header if need be. Its blocks are checked as they are read.
func (s *Store) openArchive(report *Report) error {
	path := filepath.Join(s.dayDir, archiveName)
	file, err := s.openFile(path, archiveMagic, true)
	if err != nil {
		return err
	}
	s.archive = newArchive(file, path)
	if fault := readFileHeader(file, path, archiveMagic); fault != nil {
		report.Warnings = append(report.Warnings, path+": wrote its damaged header again")
		_, err = file.WriteAt(fileHeader(archiveMagic), 0)
	}
	return err
}

// restore starts from the newest checkpoint that can be used, and returns those that cannot.
func (s *Store) restore(records *scanner, replayer Replayer, report *Report) (unusable []string, err error) {
	archiveBytes, err := s.archive.file.Size()
	if err != nil {
		return nil, err
	}
	paths, err := checkpointPaths(s.fs, s.dayDir)
	if err != nil {
		return nil, err
	}
	for _, path := range paths {
		saved, err := readCheckpoint(s.fs, path)
		if err == nil {
			err = saved.restore(records, replayer, archiveBytes)
		}
		if err == nil {
			saved.archive.file, saved.archive.path = s.archive.file, s.archive.path
			s.archive = saved.archive
			break
		}
		records.at, unusable = journalStart, append(unusable, path)
		report.Warnings = append(report.Warnings, fmt.Sprintf("cannot use %s, and will start from further back: %v", path, err))
	}
	// Blocks written after the checkpoint are made again after them, not over them.
	s.archive.fileBytes = archiveBytes
	return unusable, nil
}

func (c *savedCheckpoint) restore(records *scanner, replayer Replayer, archiveBytes int64) error {
	if c.archive.fileBytes > archiveBytes {
		return errors.New("the archive is shorter than it was then")
	}
	found, err := records.seek(c.at)
	if err != nil {
		return err
	}
	if !found {
		return errors.New("the journal does not hold the record that it follows")
	}
	return replayer.Restore(c.state)
}

func (s *Store) replay(records *scanner, replayer Replayer, report *Report) error {
	return records.each(func(batch *Batch) error {
		if err := s.archive.check(batch.Runs); err != nil {
			return records.placed(err)
		}
		size := batch.size()
		store := func() error { s.archive.add(batch.Runs); return s.archive.writeFull() }
		var beside errgroup.Group
		if size >= leastSharedBytes {
			beside.Go(store)
		} else if err := store(); err != nil {
			return err
		}
		report.Replayed++
		s.uncheckedBytes += int64(size)
		return errors.Join(records.placed(replayer.Replay(batch)), beside.Wait())
	})
}

// A batch this large is worth archiving on another core while it is replayed.
const leastSharedBytes = 256 << 10
