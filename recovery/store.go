package recovery

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"

	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// Durability says how far a batch has got when Commit returns.
type Durability string

// The levels of durability.
const (
	Sync  Durability = "sync"  // on the disk: it outlasts a power cut
	Write Durability = "write" // with the operating system: it outlasts a crash of the process
)

// Options say which day to store, where and how.
type Options struct {
	Dir        string // the data folder
	Date       spec.Date
	Durability Durability // Sync if empty
	FS         disk.FS    // the operating system's if nil
	// Afresh deletes whatever the folder holds of the day. It is for simulations:
	// a day that vendors have heard would use its numbers again.
	Afresh bool
	// Meanwhile, if set, is work that a Commit may do while it waits for the disk. It is called on the
	// committing goroutine, any number of times or never, and must neither wait nor use the Store.
	// On Linux a Commit spins on it while a small batch syncs, and calls it once before any other sync.
	Meanwhile func()
}

// Store is one trading day in a data folder, open for writing. One goroutine
// uses it; others may read its Archive.
type Store struct {
	fs         disk.FS
	dayDir     string
	durability Durability
	lock       io.Closer
	files      []io.Closer
	journal    *journal
	archive    *Archive
	marker     marker

	// Abandon may come from another goroutine, while a Commit waits for the disk.
	mu        sync.Mutex
	abandoned bool
	running   bool // this process has marked the day as running
	inUse     Reservation

	failure        error // once a write has failed, nothing is known about the file's end
	uncheckedBytes int64
}

const (
	journalDirName = "journal"
	journalName    = "journal"
	archiveName    = "archive"
)

func dayDir(dir string, date spec.Date) string {
	return filepath.Join(dir, journalDirName, date.String())
}

// Open locks the data folder, and brings back what it holds of the day through
// replayer. If the journal is damaged, it returns a *DamageError and leaves the
// journal as it is.
func Open(options Options, replayer Replayer) (*Store, Report, error) {
	s := &Store{fs: options.FS, dayDir: dayDir(options.Dir, options.Date), durability: options.Durability}
	if s.fs == nil {
		s.fs = disk.OS()
	}
	switch s.durability {
	case "":
		s.durability = Sync
	case Sync, Write:
	default:
		return nil, Report{}, fmt.Errorf("durability %q is neither %q nor %q", s.durability, Sync, Write)
	}
	if err := s.fs.MakeDir(filepath.Dir(s.dayDir)); err != nil {
		return nil, Report{}, err
	}
	var err error
	if s.lock, err = s.fs.Lock(filepath.Join(filepath.Dir(s.dayDir), "lock")); err != nil {
		return nil, Report{}, fmt.Errorf("data folder %s: %w", options.Dir, err)
	}
	var report Report
	if options.Afresh {
		err = s.removeFolder(s.dayDir)
	}
	if err == nil {
		report, err = s.recoverDay(replayer)
	}
	if err != nil {
		return nil, report, errors.Join(err, s.release())
	}
	if options.Meanwhile != nil && s.durability == Sync && s.fs == disk.OS() {
		if s.journal.direct = openDirect(filepath.Join(s.dayDir, journalName), options.Meanwhile); s.journal.direct != nil {
			s.files = append(s.files, s.journal.direct)
		}
	}
	return s, report, nil
}

// RemoveDay deletes whatever the data folder holds of another day.
func (s *Store) RemoveDay(date spec.Date) error {
	dir := filepath.Join(filepath.Dir(s.dayDir), date.String())
	if dir == s.dayDir {
		return fmt.Errorf("cannot remove %s while it is in use", dir)
	}
	return s.removeFolder(dir)
}

// removeFolder deletes a folder of files, if it is there. Going backwards takes
// the reservation before the journal, so that what a crash leaves can be opened.
func (s *Store) removeFolder(dir string) error {
	names, err := s.fs.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, name := range slices.Backward(names) {
		err = errors.Join(err, s.fs.Remove(filepath.Join(dir, name)))
	}
	return errors.Join(err, s.fs.Remove(dir))
}

// Archive returns the day's published messages.
func (s *Store) Archive() *Archive { return s.archive }

// Commit stores a batch and makes its runs readable in the Archive. Nothing in
// the batch may be published or acknowledged before it returns nil. The
// reservation must cover every number in the batch.
//
// After an error from the disk the batch is in doubt: a restart may or may not
// find it. Every later Commit fails too.
func (s *Store) Commit(batch *Batch, reservation Reservation) error {
	if s.failure != nil {
		return s.failure
	}
	if err := s.archive.check(batch.Runs); err != nil {
		return err
	}
	s.failure = s.commit(batch, reservation)
	return s.failure
}

func (s *Store) commit(batch *Batch, reservation Reservation) error {
	// Blocks that earlier batches filled go first, so that a failure here leaves
	// this batch certainly unstored.
	if err := s.archive.writeFull(); err != nil {
		return err
	}
	// A batch that raises the reboot count is synced in any mode: were a reboot
	// lost, its orders would come back, and IDs would jump to the same place again.
	synced := s.durability == Sync || s.running && reservation.Reboots != s.marker.Reboots
	// A running day reserves before it journals, so that the spare numbers are in no
	// stored batch. A start journals first, so that one that fails uses up none.
	if s.running {
		if err := s.reserve(reservation); err != nil {
			return err
		}
	}
	size, err := s.journal.append(batch, synced)
	if err != nil {
		return err
	}
	s.uncheckedBytes += int64(size)
	// In a rush the archive grows so fast that a checkpoint's sync of it would keep the journal from the disk.
	if file, ok := s.archive.file.(*strictFile); ok && synced && size >= hurriedBytes {
		file.startSync()
	}
	if err := s.reserve(reservation); err != nil {
		return err
	}
	return s.unlessAbandoned(func() { s.archive.add(batch.Runs, s.journal.framer.packedRuns...) })
}

var errAbandoned = errors.New("the journal has been given up")

func (s *Store) unlessAbandoned(change func()) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.abandoned {
		return errAbandoned
	}
	change()
	return nil
}

// Abandon gives up a journal that has failed or hangs. No batch beyond the
// reservation that it returns can be stored any more, so that reservation's spare
// numbers are free, if this process has marked the day as running. Any goroutine may call it.
func (s *Store) Abandon() (reservation Reservation, running bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.abandoned = true
	return s.inUse, s.running
}

// Remember makes runs readable in the Archive after Abandon, and stores nothing. So vendors
// can still recover what is sent once the disk has failed, for as long as the process lives.
func (s *Store) Remember(runs []Run) { s.archive.add(runs) }

// BytesSinceCheckpoint returns how much a restart would have to replay, before packing.
func (s *Store) BytesSinceCheckpoint() int64 { return s.uncheckedBytes }

// JournalBytes returns the size of the journal's records.
func (s *Store) JournalBytes() int64 { return s.journal.end.offset }

// Close ends the day's use cleanly, so that the next start carries on with the
// same numbers, unless a write has failed. No Checkpoint may still be saving.
func (s *Store) Close() error {
	var err error
	if s.running && !s.abandoned && s.failure == nil {
		if err = s.journal.finish(); err == nil {
			err = s.writeMarker(marker{Reservation: s.marker.Reservation, JournalBytes: s.journal.end.offset})
		}
	}
	return errors.Join(err, s.release())
}

func (s *Store) release() error {
	var err error
	for _, file := range s.files {
		err = errors.Join(err, file.Close())
	}
	return errors.Join(err, s.lock.Close())
}
