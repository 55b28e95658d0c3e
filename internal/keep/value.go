package keep

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kehai/kehai/recovery/disk"
)

const version = 1

type stored[T any] struct {
	Version int `json:"version"`
	State   T   `json:"state"`
}

// Value is a state that is kept in a JSON file. Readers never wait.
type Value[T any] struct {
	*Saver
	changing sync.Mutex
	state    atomic.Pointer[T]
}

// Read returns what a Value has saved, or the zero state if there is no file.
func Read[T any](files disk.FS, path string) (state T, err error) {
	content, err := disk.ReadFile(files, path)
	if errors.Is(err, fs.ErrNotExist) {
		return state, nil
	}
	var file stored[T]
	if err == nil {
		err = json.Unmarshal(content, &file)
	}
	if err == nil && file.Version != version {
		err = fmt.Errorf("it is of version %d, and this release reads %d", file.Version, version)
	}
	if err != nil {
		return state, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return file.State, nil
}

// Open always returns a Value. A file that it cannot read is put aside, and the warning says so.
func Open[T any](files disk.FS, path string) (v *Value[T], warning error) {
	state, warning := Read[T](files, path)
	if warning != nil {
		aside := fmt.Sprintf("%s.unread-%d", path, time.Now().Unix())
		warning = errors.Join(fmt.Errorf("%w: starting afresh, and keeping it as %s", warning, aside), files.Rename(path, aside))
	}
	v = &Value[T]{}
	v.state.Store(&state)
	v.Saver = NewSaver(func() error {
		content, err := json.MarshalIndent(stored[T]{version, v.Get()}, "", "\t")
		if err != nil {
			return err
		}
		return disk.Replace(files, path, append(content, '\n'))
	})
	return v, warning
}

// Get returns the state. What it points to must not be changed.
func (v *Value[T]) Get() T { return *v.state.Load() }

// Update replaces the state, if change says so. It must not wait, nor alter what the old state points to.
func (v *Value[T]) Update(change func(T) (next T, changed bool)) {
	v.changing.Lock()
	defer v.changing.Unlock()
	if next, changed := change(v.Get()); changed {
		v.state.Store(&next)
		v.Changed()
	}
}
