// Package dayfiles writes a data folder's public files, reads them back and
// serves them over HTTP. docs/files.md has the layout and the columns.
//
// Every version of a day's files is first written to a numbered folder, which
// exists from the moment that it has a manifest and never changes afterwards.
// All else is copied or derived from those, so any call can mend it.
package dayfiles

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"sync"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

const (
	folderName  = "files"
	closeReason = "close"
)

// Folder is the files of every day. Goroutines may share it, but only the process
// that holds the data folder's lock may change it.
type Folder struct {
	mu   sync.Mutex
	fs   disk.FS
	root string
}

// In returns the files of a data folder. A nil FS is the operating system's.
func In(files disk.FS, dataDir string) *Folder {
	if files == nil {
		files = disk.OS()
	}
	return &Folder{fs: disk.Public(files), root: filepath.Join(dataDir, folderName)}
}

func (f *Folder) path(date spec.Date, below ...string) string {
	return filepath.Join(f.root, date.String(), filepath.Join(below...))
}

// Reprice replaces only the base prices among a day's reference files. If it has none, it does nothing.
func (f *Folder) Reprice(reference *spec.Reference) error {
	files, err := f.referenceFiles(reference.Date)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	priced := ReferenceFiles(reference, feed.Plan{})
	files[indexOf(files, BasePricesName)] = priced[indexOf(priced, BasePricesName)]
	_, err = f.publish(reference.Date, referenceSeries, files, func(number int, before *Manifest) Manifest {
		return Manifest{Revision: number, Groups: before.Groups}
	})
	return err
}

// PublishClose makes these the end-of-day files of a day, and returns their edition.
// The reason, which may be empty, is recorded only if that edition is new.
func (f *Folder) PublishClose(date spec.Date, day *eod.Day, reason string) (edition int, err error) {
	return f.publish(date, closeSeries, closeFiles(date, day), func(number int, before *Manifest) Manifest {
		return Manifest{Edition: number, Reason: cmp.Or(reason, editionReason(before, day.Cancelled)), Cancelled: day.Cancelled}
	})
}

// editionReason names what has been cancelled since the edition before.
func editionReason(before *Manifest, cancelled []trades.ID) string {
	fresh := slices.DeleteFunc(slices.Clone(cancelled), func(id trades.ID) bool { return slices.Contains(before.Cancelled, id) })
	switch {
	case before.Edition == 0 || len(fresh) == 0:
		return closeReason
	case len(fresh) == 1:
		return fresh[0].String() + " was cancelled"
	default:
		return fmt.Sprintf("%d trades were cancelled", len(fresh))
	}
}

func (f *Folder) publish(date spec.Date, s series, files []File, describe func(number int, before *Manifest) Manifest) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	number, manifest, err := f.newest(date, s)
	if err != nil {
		return 0, err
	}
	if entries := entriesOf(files); !slices.Equal(entries, manifest.Files) {
		number++
		*manifest = describe(number, manifest)
		manifest.Version, manifest.Date, manifest.Files = formatVersion, date.String(), entries
	}
	if err := f.write(f.path(date, s.folder(number)), append(files, manifest.Seal()...)); err != nil {
		return 0, err
	}
	return number, f.derive(date)
}

// write gives a folder these files, in order, leaving alone those that it has already.
func (f *Folder) write(dir string, files []File) error {
	if err := f.fs.MakeDir(dir); err != nil {
		return err
	}
	for _, file := range files {
		path := filepath.Join(dir, file.Name)
		if old, err := disk.ReadFile(f.fs, path); err == nil && bytes.Equal(old, file.Content) {
			continue
		}
		if err := disk.Replace(f.fs, path, file.Content); err != nil {
			return err
		}
	}
	return f.fs.SyncDir(dir) // an earlier call may have ended between a rename and its sync
}

// list is FS.List for a folder that need not exist.
func (f *Folder) list(dir string) ([]string, error) {
	names, err := f.fs.List(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return names, err
}

// Manifest describes a day's newest files. Its Edition and Revision are zero if it has none.
func (f *Folder) Manifest(date spec.Date) (*Manifest, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.manifest(date)
}

func (f *Folder) manifest(date spec.Date) (*Manifest, error) {
	revision, reference, err := f.newest(date, referenceSeries)
	if err != nil {
		return nil, err
	}
	_, m, err := f.newest(date, closeSeries)
	if err != nil {
		return nil, err
	}
	_, offAuction, err := f.newest(date, tostnetSeries)
	if err != nil {
		return nil, err
	}
	return joined(date, revision, reference, m, offAuction), nil
}

// joined describes a revision of the reference files, an edition and one of tostnet.csv together.
func joined(date spec.Date, revision int, reference, closing, offAuction *Manifest) *Manifest {
	m := *closing
	m.Version, m.Date, m.Revision, m.Groups = formatVersion, date.String(), revision, reference.Groups
	m.ToSTNeT, m.Files = offAuction.ToSTNeT, sortedByName(slices.Concat(m.Files, reference.Files, offAuction.Files))
	return &m
}

// read returns a manifest's files, each from whichever of its two places is intact.
func (f *Folder) read(date spec.Date, m *Manifest) ([]File, error) {
	files := make([]File, len(m.Files))
	for i, entry := range m.Files {
		path := f.path(date, m.Path(entry.Name))
		content, err := disk.ReadFile(f.fs, path)
		if files[i] = (File{entry.Name, content}); files[i].Entry() == entry {
			continue
		}
		if files[i].Content, _ = disk.ReadFile(f.fs, f.path(date, entry.Name)); files[i].Entry() != entry {
			return nil, cmp.Or(err, fmt.Errorf("%s does not match its checksum: restore it from a copy", path))
		}
	}
	return files, nil
}

// Reference reads back a day's newest reference files. If it has none, the error is fs.ErrNotExist.
func (f *Folder) Reference(date spec.Date) (*spec.Reference, error) {
	files, err := f.referenceFiles(date)
	if err != nil {
		return nil, err
	}
	return ParseReference(date, files)
}

func (f *Folder) referenceFiles(date spec.Date) ([]File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	revision, manifest, err := f.newest(date, referenceSeries)
	if err != nil {
		return nil, err
	}
	if revision == 0 {
		return nil, &fs.PathError{Op: "read", Path: f.path(date, IssuesName), Err: fs.ErrNotExist}
	}
	return f.read(date, manifest)
}

// Dates lists the days that have a folder, oldest first.
func (f *Folder) Dates() (dates []spec.Date, err error) {
	names, err := f.list(f.root)
	for _, name := range names {
		if date, err := spec.ParseDate(name); err == nil {
			dates = append(dates, date)
		}
	}
	return dates, err
}

// Remove deletes a day's files, if it has any. If it is cut short, Dates still lists the day.
func (f *Folder) Remove(date spec.Date) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.removeAll(f.path(date)); err != nil {
		return err
	}
	return f.indexCorrections()
}

// removeAll removes a folder's manifest first, so that half a folder never passes for a whole one.
func (f *Folder) removeAll(path string) error {
	err := f.fs.Remove(path)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	names, listErr := f.fs.List(path)
	if listErr != nil {
		return err
	}
	for _, name := range append([]string{ManifestName}, names...) {
		if err := f.removeAll(filepath.Join(path, name)); err != nil {
			return err
		}
	}
	return f.fs.Remove(path)
}
