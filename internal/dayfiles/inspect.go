package dayfiles

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// Inspection is what Inspect found in a day's files.
type Inspection struct {
	Manifest *Manifest // of the newest files; nil if it cannot be read
	Files    int
	Faults   []error
	Notes    []string
}

// Inspect checks every file of a day against its checksum. It changes nothing, and another process may be publishing.
func (f *Folder) Inspect(date spec.Date) (found Inspection) {
	const tries = 3
	for range tries {
		found = f.inspect(date)
		after, _ := f.Manifest(date)
		if len(found.Faults) == 0 || after == nil || found.Manifest != nil && slices.Equal(after.Files, found.Manifest.Files) {
			break
		}
	}
	return found
}

func (f *Folder) inspect(date spec.Date) (found Inspection) {
	found.Manifest, _ = f.Manifest(date) // what is wrong with it is found below
	// Until a change is complete, the top of the folder may have an earlier version of any file.
	var versions []Entry
	manifests := map[string][]*Manifest{}
	for _, s := range []series{referenceSeries, closeSeries, tostnetSeries} {
		numbers, err := f.numbers(date, s)
		found.fault(err)
		manifests[s.prefix] = []*Manifest{{}}
		for i, number := range numbers {
			m, err := f.readManifest(date, s.folder(number))
			// The newest may be unfinished, and old reference files half removed.
			if errors.Is(err, fs.ErrNotExist) && (i == len(numbers)-1 || s.prefix == referenceSeries.prefix) {
				continue
			}
			if found.fault(err); err == nil {
				versions, manifests[s.prefix] = append(versions, m.Files...), append(manifests[s.prefix], m)
				for _, entry := range slices.Concat(m.Files, entriesOf(m.Seal())) {
					found.fault(found.check(f.fs, f.path(date, s.folder(number)), entry))
				}
			}
		}
		if s.prefix == closeSeries.prefix && len(numbers) > 0 && numbers[len(numbers)-1] != len(numbers) {
			found.fault(fmt.Errorf("%s lacks an edition before edition %d", f.path(date), numbers[len(numbers)-1]))
		}
	}
	if found.Manifest == nil || len(found.Manifest.Files) == 0 {
		return found
	}
	for _, reference := range manifests[referenceSeries.prefix] {
		for _, closing := range manifests[closeSeries.prefix] {
			for _, offAuction := range manifests[tostnetSeries.prefix] {
				versions = append(versions, entriesOf(joined(date, reference.Revision, reference, closing, offAuction).Seal())...)
			}
		}
	}
	f.inspectTop(date, versions, &found)
	return found
}

func (f *Folder) inspectTop(date spec.Date, versions []Entry, found *Inspection) {
	newest := found.Manifest
	// The manifest is written last, so with the newest in place all else must be.
	sealed := entriesOf(newest.Seal())
	complete := new(Inspection).check(f.fs, f.path(date), sealed[slices.IndexFunc(sealed, func(e Entry) bool { return e.Name == ManifestName })]) == nil
	for _, entry := range slices.Concat(newest.Files, sealed) {
		wrong := found.check(f.fs, f.path(date), entry)
		if wrong == nil {
			continue
		}
		content, err := disk.ReadFile(f.fs, f.path(date, entry.Name))
		if complete || !errors.Is(err, fs.ErrNotExist) && !slices.Contains(versions, File{entry.Name, content}.Entry()) {
			found.fault(wrong)
		}
	}
	if !complete && len(found.Faults) == 0 {
		found.Notes = append(found.Notes, f.path(date)+" is behind its numbered folders: the exchange or `kehai eod` brings it up to date")
	}
	if newest.Edition > 1 {
		path := filepath.Join(f.root, correctionsName)
		index, err := disk.ReadFile(f.fs, path)
		if err != nil || !bytes.Contains(index, []byte(date.String()+"/"+closeSeries.folder(newest.Edition)+"/")) {
			found.Notes = append(found.Notes, fmt.Sprintf("%s lacks edition %d: the exchange or `kehai eod` brings it up to date", path, newest.Edition))
		}
	}
}

func (in *Inspection) fault(err error) {
	if err != nil {
		in.Faults = append(in.Faults, err)
	}
}

func (in *Inspection) check(files disk.FS, dir string, want Entry) error {
	in.Files++
	path := filepath.Join(dir, want.Name)
	content, err := disk.ReadFile(files, path)
	if err == nil && (File{want.Name, content}).Entry() != want {
		err = fmt.Errorf("%s does not match its checksum", path)
	}
	return err
}

// ErrOtherDifferences says that an edition has the right ohlc.csv, and not the right differences.csv.
var ErrOtherDifferences = errors.New("is not what the stored trades and events give")

// CompareClose reports whether a manifest's end-of-day files are those of these figures.
func (f *Folder) CompareClose(date spec.Date, m *Manifest, day *eod.Day) error {
	for _, file := range closeFiles(date, day) {
		switch path := f.path(date, m.Path(file.Name)); {
		case slices.Contains(m.Files, file.Entry()):
		case file.Name == DifferencesName, file.Name == IndexDifferencesName:
			return fmt.Errorf("%s %w", path, ErrOtherDifferences)
		default:
			return fmt.Errorf("%s is not what the stored trades give", path)
		}
	}
	return nil
}
