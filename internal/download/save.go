package download

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// While a set is being changed, the new files and the old lie in a folder within the user's.
const (
	stageName = ".kehai-fetch"
	oldPrefix = "old-"
	lockName  = "lock"
)

// ConflictError reports a file that would be lost.
type ConflictError struct{ Path string }

func (e *ConflictError) Error() string {
	return e.Path + " exists and differs: choose another folder, or add --force to overwrite it"
}

// Target is a user's folder. It may hold other files, which are left alone.
type Target struct {
	Dir   string
	Force bool    // overwrite whatever differs
	FS    disk.FS // the operating system's if nil
}

// SaveEndOfDay saves a set with its manifest and checksums. It replaces the
// unaltered files of an earlier version of the same day.
func (t Target) SaveEndOfDay(date spec.Date, set *Set) (changed bool, err error) {
	var earlier []dayfiles.Entry
	// A save that was killed leaves its manifests in the stage.
	for _, name := range []string{dayfiles.ManifestName, stageName + "/" + dayfiles.ManifestName, stageName + "/" + oldPrefix + dayfiles.ManifestName} {
		content, _ := readRegular(filepath.Join(t.Dir, name)) // what cannot be read vouches for nothing
		old, err := dayfiles.ParseManifest(content, date)
		if err != nil || !precedes(old, set.Manifest) {
			continue
		}
		earlier = append(earlier, old.Files...)
		for _, file := range old.Seal() {
			earlier = append(earlier, file.Entry())
		}
	}
	return t.save(slices.Concat(set.Files, set.Manifest.Seal()), earlier)
}

func precedes(a, b *dayfiles.Manifest) bool {
	return slices.Compare([]int{a.Edition, a.Revision, a.ToSTNeT}, []int{b.Edition, b.Revision, b.ToSTNeT}) < 0
}

// Save saves all the files or none. Those that are there already are not touched.
func (t Target) Save(files []dayfiles.File) (changed bool, err error) { return t.save(files, nil) }

func (t Target) save(files []dayfiles.File, replaceable []dayfiles.Entry) (changed bool, err error) {
	var needed []dayfiles.File
	var displaced []string
	for _, file := range files {
		path := filepath.Join(t.Dir, file.Name)
		old, err := readRegular(path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return false, err
		case bytes.Equal(old, file.Content):
			continue
		case !t.Force && !slices.Contains(replaceable, dayfiles.File{Name: file.Name, Content: old}.Entry()):
			return false, &ConflictError{path}
		default:
			displaced = append(displaced, file.Name)
		}
		needed = append(needed, file)
	}
	if len(needed) == 0 {
		return false, nil
	}
	if t.FS == nil {
		t.FS = disk.Public(disk.OS())
	}
	return true, t.swap(needed, displaced)
}

func readRegular(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > dayfiles.MaxFileBytes {
		return nil, fmt.Errorf("%s is in the way, and is not a file that could have been fetched: move it", path)
	}
	return os.ReadFile(path)
}

// swap takes every old file out before it puts a new one in, so that two versions never
// lie side by side. The last of the files, which is the manifest, goes first and comes last.
func (t Target) swap(files []dayfiles.File, displaced []string) error {
	stage := filepath.Join(t.Dir, stageName)
	if err := t.FS.MakeDir(stage); err != nil {
		return err
	}
	lock, err := t.FS.Lock(filepath.Join(stage, lockName))
	if err != nil {
		return fmt.Errorf("%s: %w", t.Dir, err)
	}
	defer func() { // what cannot be cleared away now is cleared by the next save
		names, _ := t.FS.List(stage)
		for _, name := range slices.DeleteFunc(names, func(name string) bool { return name == lockName }) {
			_ = t.FS.Remove(filepath.Join(stage, name))
		}
		_, _, _ = lock.Close(), t.FS.Remove(filepath.Join(stage, lockName)), t.FS.Remove(stage)
	}()

	type move struct{ from, to string }
	var moves []move
	for _, name := range slices.Backward(displaced) {
		moves = append(moves, move{filepath.Join(t.Dir, name), filepath.Join(stage, oldPrefix+name)})
	}
	for _, file := range files {
		if err := disk.Replace(t.FS, filepath.Join(stage, file.Name), file.Content); err != nil {
			return err
		}
		moves = append(moves, move{filepath.Join(stage, file.Name), filepath.Join(t.Dir, file.Name)})
	}
	for i, m := range moves {
		if err := t.FS.Rename(m.from, m.to); err != nil {
			for _, made := range slices.Backward(moves[:i]) {
				err = errors.Join(err, t.FS.Rename(made.to, made.from))
			}
			return err
		}
	}
	return t.FS.SyncDir(t.Dir)
}
