// Package simdisk is a disk.FS in memory that fails as a real one may: it fills
// up, a sync fails, the process dies or the power is cut at any change. It keeps
// only the promises of POSIX, and all its choices come from one random source.
// Unlike other file systems it belongs to one goroutine.
package simdisk

import (
	"errors"
	"io"
	"io/fs"
	"maps"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/kehai/kehai/recovery/disk"
)

// The errors of a failing disk.
var (
	ErrDown     = errors.New("the process has died")
	ErrFull     = errors.New("no space left on device")
	ErrSync     = errors.New("input/output error")
	errNotEmpty = errors.New("directory not empty")
)

// Disk is the files of one host.
type Disk struct {
	random  *rand.Rand
	folders map[string]*folder
	locks   map[string]bool
	boots   int

	down        bool
	changesLeft int // before the process dies; negative if it is not to
	syncsLeft   int // likewise before one fails
	freeBytes   int64
}

// folder is a directory. Making or removing one is durable at once, but its entries are not.
type folder struct {
	entries, durable map[string]*content
	unsynced         []link
}

// link is one change to a folder, which a power cut keeps whole or not at all.
type link struct {
	from, to string // either may be empty
	content  *content
}

func (l link) apply(entries map[string]*content) {
	if delete(entries, l.from); l.to != "" {
		entries[l.to] = l.content
	}
}

func (f *folder) change(l link) {
	l.apply(f.entries)
	f.unsynced = append(f.unsynced, l)
}

// New returns an empty disk that works.
func New(random *rand.Rand) *Disk {
	d := &Disk{random: random, folders: map[string]*folder{}, locks: map[string]bool{}}
	d.Mend()
	return d
}

// DieAfter lets this many changes succeed. The process dies during the next, and
// every call then fails with ErrDown until EndProcess or CutPower.
func (d *Disk) DieAfter(changes int) { d.changesLeft = changes }

// FailSyncAfter lets this many syncs succeed, and fails the next. As on Linux,
// what a file's sync did not write can still be read, but no later sync writes it.
func (d *Disk) FailSyncAfter(syncs int) { d.syncsLeft = syncs }

// Fill leaves room for files to grow by this much.
func (d *Disk) Fill(freeBytes int64) { d.freeBytes = freeBytes }

// Mend frees the disk, and calls off the faults that are still to come.
func (d *Disk) Mend() { d.changesLeft, d.syncsLeft, d.freeBytes = -1, -1, math.MaxInt64/2 }

// Down reports whether the process has died.
func (d *Disk) Down() bool { return d.down }

// EndProcess releases the locks, and loses nothing. The process's files must not be used again.
func (d *Disk) EndProcess() {
	d.down = false
	clear(d.locks)
}

// CutPower ends the process, and loses any part of what was not synced.
func (d *Disk) CutPower() {
	d.EndProcess()
	d.boots++
	for _, dir := range slices.Sorted(maps.Keys(d.folders)) {
		f := d.folders[dir]
		reached := d.reach(len(f.unsynced))
		for i, l := range f.unsynced {
			if i < reached() {
				l.apply(f.durable)
			}
		}
		f.entries, f.unsynced = maps.Clone(f.durable), nil
		for _, name := range slices.Sorted(maps.Keys(f.entries)) {
			c := f.entries[name]
			c.flush(d.reach(len(c.unsynced)))
			c.cached = append(c.cached[:0], c.durable...)
		}
	}
}

// reach returns a function that says how many of some changes reached a place
// on the disk: none, as many everywhere, or for each place its own number.
func (d *Disk) reach(changes int) func() int {
	switch same := d.random.IntN(changes + 1); d.random.IntN(4) {
	case 0:
		return func() int { return 0 }
	case 1:
		return func() int { return same }
	case 2:
		return func() int { return min(same+d.random.IntN(2), changes) }
	default:
		return func() int { return d.random.IntN(changes + 1) }
	}
}

// countDown reports whether a count has just run out.
func countDown(left *int) bool {
	if *left < 0 {
		return false
	}
	*left--
	return *left < 0
}

// alive is called before each change.
func (d *Disk) alive() bool {
	d.down = d.down || countDown(&d.changesLeft)
	return !d.down
}

func (d *Disk) folder(op, dir string) (*folder, error) {
	if d.down {
		return nil, ErrDown
	}
	if f := d.folders[filepath.Clean(dir)]; f != nil {
		return f, nil
	}
	return nil, &fs.PathError{Op: op, Path: dir, Err: fs.ErrNotExist}
}

func (d *Disk) find(op, path string) (*folder, *content, error) {
	f, err := d.folder(op, filepath.Dir(path))
	if err != nil {
		return nil, nil, err
	}
	if c := f.entries[filepath.Base(path)]; c != nil {
		return f, c, nil
	}
	return f, nil, &fs.PathError{Op: op, Path: path, Err: fs.ErrNotExist}
}

// Open implements disk.FS.
func (d *Disk) Open(path string) (disk.File, error) {
	_, c, err := d.find("open", path)
	if err != nil {
		return nil, err
	}
	return file{d, c}, nil
}

// Create implements disk.FS.
func (d *Disk) Create(path string) (disk.File, error) {
	f, c, err := d.find("create", path)
	if f == nil {
		return nil, err
	}
	if c == nil {
		if !d.alive() {
			return nil, ErrDown
		}
		c = &content{}
		f.change(link{to: filepath.Base(path), content: c})
	}
	return file{d, c}, nil
}

// Rename implements disk.FS, for a file that stays in its folder.
func (d *Disk) Rename(from, to string) error {
	f, c, err := d.find("rename", from)
	switch {
	case err != nil:
		return err
	case filepath.Dir(from) != filepath.Dir(to):
		return &fs.PathError{Op: "rename", Path: to, Err: errors.ErrUnsupported}
	case !d.alive():
		return ErrDown
	}
	f.change(link{filepath.Base(from), filepath.Base(to), c})
	return nil
}

// Remove implements disk.FS.
func (d *Disk) Remove(path string) error {
	if !d.alive() {
		return ErrDown
	}
	if names, err := d.List(path); err == nil {
		if len(names) > 0 {
			return &fs.PathError{Op: "remove", Path: path, Err: errNotEmpty}
		}
		delete(d.folders, filepath.Clean(path))
		return nil
	}
	f, c, err := d.find("remove", path)
	if err == nil {
		d.freeBytes += int64(len(c.cached))
		f.change(link{from: filepath.Base(path)})
	}
	return err
}

// List implements disk.FS.
func (d *Disk) List(dir string) ([]string, error) {
	f, err := d.folder("list", dir)
	if err != nil {
		return nil, err
	}
	names := slices.Collect(maps.Keys(f.entries))
	for path := range d.folders {
		if parent := filepath.Dir(path); parent == filepath.Clean(dir) && parent != path {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	return names, nil
}

// MakeDir implements disk.FS.
func (d *Disk) MakeDir(dir string) error {
	if !d.alive() {
		return ErrDown
	}
	for dir = filepath.Clean(dir); d.folders[dir] == nil; dir = filepath.Dir(dir) {
		d.folders[dir] = &folder{entries: map[string]*content{}, durable: map[string]*content{}}
	}
	return nil
}

// SyncDir implements disk.FS.
func (d *Disk) SyncDir(dir string) error {
	f, err := d.folder("sync", dir)
	switch {
	case err != nil:
		return err
	case !d.alive():
		return ErrDown
	case countDown(&d.syncsLeft):
		return ErrSync
	}
	f.durable, f.unsynced = maps.Clone(f.entries), nil
	return nil
}

// Lock implements disk.FS.
func (d *Disk) Lock(path string) (io.Closer, error) {
	if _, err := d.folder("lock", filepath.Dir(path)); err != nil {
		return nil, err
	}
	if d.locks[path] {
		return nil, disk.ErrLocked
	}
	d.locks[path] = true
	return lock{d, path}, nil
}

type lock struct {
	disk *Disk
	path string
}

func (l lock) Close() error {
	delete(l.disk.locks, l.path)
	return nil
}

// BootID implements disk.FS.
func (d *Disk) BootID() string { return strconv.Itoa(d.boots) }
