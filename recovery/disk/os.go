package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/gofrs/flock"
)

// OS returns the operating system's file system.
func OS() FS { return osFS{fileMode: 0o600, dirMode: 0o700} }

// Public returns files such that what is made through it may be read by anyone
// whom the umask allows. Only the operating system's has owners: another is returned as it is.
func Public(files FS) FS {
	if _, isOS := files.(osFS); isOS {
		return osFS{fileMode: 0o644, dirMode: 0o755}
	}
	return files
}

type osFS struct{ fileMode, dirMode fs.FileMode }

type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (o osFS) openFile(path string, flags int) (File, error) {
	file, err := os.OpenFile(path, flags, o.fileMode)
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

func (o osFS) Open(path string) (File, error)   { return o.openFile(path, os.O_RDONLY) }
func (o osFS) Create(path string) (File, error) { return o.openFile(path, os.O_RDWR|os.O_CREATE) }
func (osFS) Rename(from, to string) error       { return os.Rename(from, to) }
func (osFS) Remove(path string) error           { return os.Remove(path) }

func (osFS) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

func (o osFS) MakeDir(dir string) error { return o.makeDir(filepath.Clean(dir), o.dirMode) }

func (o osFS) makeDir(dir string, mode fs.FileMode) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := o.makeDir(filepath.Dir(dir), 0o755); err != nil {
		return err
	}
	if err := os.Mkdir(dir, mode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return o.SyncDir(filepath.Dir(dir))
}

func (osFS) SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil // a folder cannot be synced there, and NTFS logs its changes
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

func (osFS) Lock(path string) (io.Closer, error) {
	lock := flock.New(path)
	held, err := lock.TryLock()
	if err != nil {
		return nil, err
	}
	if !held {
		return nil, ErrLocked
	}
	return lock, nil
}

func (osFS) BootID() string {
	id, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // unknown off Linux
	return strings.TrimSpace(string(id))
}
