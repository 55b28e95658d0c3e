package recovery

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// Lock takes a data folder for this process, as Open does, without opening a day.
func Lock(files disk.FS, dir string) (io.Closer, error) {
	lock, err := files.Lock(filepath.Join(dir, journalDirName, "lock"))
	if err != nil {
		return nil, fmt.Errorf("data folder %s: %w", dir, err)
	}
	return lock, nil
}

func correctionsPath(dir string, date spec.Date) string {
	return filepath.Join(dayDir(dir, date), "corrections")
}

// WriteCorrections replaces what is kept beside the journal of a day that is no
// longer being written. The caller must hold the data folder's lock.
func WriteCorrections(files disk.FS, dir string, date spec.Date, content []byte) error {
	return disk.Replace(files, correctionsPath(dir, date), seal(append(fileHeader(correctionsMagic), content...)))
}

// ReadCorrections returns what WriteCorrections last stored for a day, or nil.
func ReadCorrections(files disk.FS, dir string, date spec.Date) ([]byte, error) {
	content, err := readSealed(files, correctionsPath(dir, date), correctionsMagic)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return content, err
}

// Date returns the day that the Store holds. Any goroutine may call it.
func (s *Store) Date() spec.Date {
	date, _ := spec.ParseDate(filepath.Base(s.dayDir)) // it was made from a date
	return date
}
