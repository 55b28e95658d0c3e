package replica

import (
	"errors"
	"fmt"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica/raftlog"
	"github.com/kehai/kehai/spec"
)

// Detached says where a folder stands that has left its cluster.
type Detached struct {
	At            spec.Time // of the last batch that it had
	RestingOrders int
	Reboots       uint8
}

// Detach makes a stopped replica's folder that of one process, when the rest of its cluster is gone for
// good. It applies all of its log, and then skips the numbers that the others may have gone on to use.
func Detach(options exchange.Options) (detached Detached, err error) {
	files, dir := options.Store.FS, options.Store.Dir
	if joined, err := raftlog.Joined(files, dir); err != nil {
		return detached, err
	} else if !joined {
		return detached, &exchange.RefusedError{Cause: dir + " is not a replica's folder: give --data as it was given to serve"}
	}
	log, err := raftlog.Open(files, dir, 0)
	if err != nil {
		return detached, err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	books, err := OpenBooks(log, options)
	if err != nil {
		return detached, err
	}
	detached, err = books.skipUnseen()
	if err = errors.Join(err, books.Close()); err != nil {
		return detached, err
	}
	return detached, log.Discard()
}

func (b *Books) skipUnseen() (Detached, error) {
	for last, _ := b.log.LastIndex(); b.applied < last; {
		if _, err := b.Next(last); err != nil {
			return Detached{}, err
		}
	}
	e := b.engine
	if e == nil {
		return Detached{}, fmt.Errorf("%s holds no day: detach another replica", b.options.Store.Dir)
	}
	err := e.SkipUnseen()
	return Detached{e.Now(), e.Resting(), e.Reboots()}, err
}
