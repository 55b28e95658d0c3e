package recovery

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/kehai/kehai/recovery/disk"
)

// strictFile fails for good once a sync has failed. Linux reports that only once
// and forgets the pages, so a later sync would succeed and leave a hole.
type strictFile struct {
	disk.File
	syncing sync.Mutex // or one sync might take the error that another should have had
	failure atomic.Pointer[error]
}

func (f *strictFile) Sync() error {
	f.syncing.Lock()
	defer f.syncing.Unlock()
	if failure := f.failure.Load(); failure != nil {
		return *failure
	}
	err := f.File.Sync()
	if err != nil {
		f.failure.Store(new(fmt.Errorf("an earlier sync failed: %w", err)))
	}
	return err
}

func (f *strictFile) WriteAt(content []byte, offset int64) (int, error) {
	if failure := f.failure.Load(); failure != nil {
		return 0, *failure
	}
	return f.File.WriteAt(content, offset)
}

// startSync leaves less for the next Sync, where the system has a way to.
func (f *strictFile) startSync() {
	if file, isOS := f.File.(interface{ Fd() uintptr }); isOS {
		startWriteback(file.Fd())
	}
}
