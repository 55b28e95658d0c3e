package dayfiles

import (
	"errors"
	"io/fs"
	"strconv"

	"github.com/kehai/kehai/spec"
)

// Mend makes again whatever is copied or derived from a day's numbered folders.
func (f *Folder) Mend(date spec.Date) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.derive(date)
}

func (f *Folder) derive(date spec.Date) error {
	if err := f.copyNewest(date); err != nil {
		return err
	}
	return errors.Join(f.removeOldRevisions(date), f.indexCorrections())
}

// copyNewest puts the newest version of each file at the top of the day's folder.
func (f *Folder) copyNewest(date spec.Date) error {
	manifest, err := f.manifest(date)
	if err != nil {
		return err
	}
	files, err := f.read(date, manifest)
	if err != nil {
		return err
	}
	return f.write(f.path(date), append(files, manifest.Seal()...))
}

// removeOldRevisions keeps the newest reference files, and those before for a download under way.
func (f *Folder) removeOldRevisions(date spec.Date) error {
	newest, _, err := f.newest(date, referenceSeries)
	if err != nil {
		return err
	}
	numbers, err := f.numbers(date, referenceSeries)
	for _, number := range numbers {
		if number < newest-1 {
			err = errors.Join(err, f.removeAll(f.path(date, referenceSeries.folder(number))))
		}
	}
	return err
}

func (f *Folder) indexCorrections() error {
	dates, err := f.Dates()
	if err != nil {
		return err
	}
	index := newTable(correctionsName, "date", "edition", "reason", "folder")
	for _, date := range dates {
		editions, err := f.numbers(date, closeSeries)
		if err != nil {
			return err
		}
		for _, edition := range editions {
			if edition == 1 {
				continue
			}
			folder := closeSeries.folder(edition)
			manifest, err := f.readManifest(date, folder)
			if errors.Is(err, fs.ErrNotExist) {
				continue
			}
			if err != nil { // an old day's damage must not stop today's files
				manifest = &Manifest{Reason: "unknown: its manifest cannot be read"}
			}
			index.row(date.String(), strconv.Itoa(edition), manifest.Reason, date.String()+"/"+folder+"/")
		}
	}
	return f.write(f.root, []File{index.file()})
}
