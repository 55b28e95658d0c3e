package recovery

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// Dates lists the days that a data folder holds, oldest first.
func Dates(files disk.FS, dir string) ([]spec.Date, error) {
	names, err := files.List(filepath.Join(dir, journalDirName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var dates []spec.Date
	for _, name := range names {
		if date, err := spec.ParseDate(name); err == nil {
			dates = append(dates, date)
		}
	}
	return dates, err
}

// ReadBatches hands over a day's batches in order, or the latest day's if date
// is zero. A batch is valid only during the call. It changes nothing, so the
// exchange may be running. Damage ends it with a *DamageError.
func ReadBatches(files disk.FS, dir string, date spec.Date, each func(*Batch) error) error {
	if date == 0 {
		dates, err := Dates(files, dir)
		if err != nil {
			return err
		}
		if len(dates) == 0 {
			return fmt.Errorf("%s holds no journal: name a folder that serve or simulate wrote", dir)
		}
		date = dates[len(dates)-1]
	}
	return readJournal(files, filepath.Join(dayDir(dir, date), journalName), journalStart, each)
}

func readJournal(files disk.FS, path string, from position, each func(*Batch) error) error {
	file, err := files.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	records, err := newScanner(file, path)
	if err != nil {
		return err
	}
	records.at = from
	return records.each(each)
}

// ReadPackets hands over what a day multicast, of every feed, as ReadBatches does.
func ReadPackets(dir string, date spec.Date, each func(at spec.Time, stream Stream, packet []byte) error) error {
	return ReadBatches(disk.OS(), dir, date, packetsTo(each))
}

func packetsTo(each func(spec.Time, Stream, []byte) error) func(*Batch) error {
	return func(batch *Batch) error {
		for i := range batch.Runs {
			run := &batch.Runs[i]
			if _, isMulticast := run.Stream.Group(); !isMulticast {
				continue
			}
			for packet := range run.Messages() {
				if err := each(batch.Time, run.Stream, packet); err != nil {
					return err
				}
			}
		}
		return nil
	}
}
