package recovery

import (
	"encoding/json"
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/kehai/kehai/recovery/disk"
)

// Reservation is the numbers that may have been sent. It is kept apart from the
// journal, whose tail can be lost, and is synced before any of them is used.
type Reservation struct {
	// Reboots is the reboot count in use. The one after it is the spare, under
	// which the feed is reset if the journal fails.
	Reboots uint8 `json:"reboots"`
	// Standard is the highest number of each of Standard's groups, its spare range included.
	Standard [18]uint32 `json:"standard"`
	// Boardless is the same for groups 91 and 92. Version 1 of the file lacks it.
	Boardless [2]uint32 `json:"boardless"`
}

// marker is the content of the reservation file.
type marker struct {
	Reservation
	Running      bool       `json:"running"`
	Durability   Durability `json:"durability"`
	BootID       string     `json:"boot_id"`
	JournalBytes int64      `json:"journal_bytes"` // at least this much was on disk
}

func (s *Store) markerPath() string { return filepath.Join(s.dayDir, "reservation") }

func (s *Store) readMarker() (m marker, found bool, err error) {
	content, err := readSealed(s.fs, s.markerPath(), reservationMagic)
	if errors.Is(err, fs.ErrNotExist) {
		return marker{}, false, nil
	}
	if err != nil {
		return marker{}, false, err
	}
	if err := json.Unmarshal(content, &m); err != nil {
		return marker{}, false, &DamageError{s.markerPath(), fileHeaderBytes, err.Error()}
	}
	return m, true, nil
}

func (s *Store) writeMarker(m marker) error {
	content, err := json.Marshal(m)
	if err != nil {
		return err
	}
	if err := disk.Replace(s.fs, s.markerPath(), seal(append(fileHeader(reservationMagic), content...))); err != nil {
		return err
	}
	s.marker = m
	return nil
}

// Reserved returns the reservation last stored.
func (s *Store) Reserved() Reservation { return s.marker.Reservation }

// reserve marks the exchange as running under r. The journal is synced first,
// so that the marker can say how much of it is on disk.
func (s *Store) reserve(r Reservation) error {
	if s.running && r == s.marker.Reservation {
		return nil
	}
	s.journal.beforeSleep()
	if err := s.journal.file.Sync(); err != nil {
		return err
	}
	s.journal.syncedBytes = s.journal.end.offset
	if err := s.writeMarker(marker{r, true, s.durability, s.fs.BootID(), s.journal.end.offset}); err != nil {
		return err
	}
	return s.unlessAbandoned(func() { s.running, s.inUse = true, r })
}
