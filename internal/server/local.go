package server

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"os"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/exchange"
)

// Local is a passing exchange for a demo, a benchmark or a drill. It runs on
// ports that are free, in a data folder of its own that Stop removes.
type Local struct {
	*Server // replaced by Restart
	Plan    feed.Plan
	Dir     string

	cancel context.CancelFunc
	ended  chan error // nil unless it has been started
}

// NewLocal opens the exchange, in a new folder inside parent, or among the
// system's temporary files if that is empty. Call Start and then Stop.
func NewLocal(options Options, parent string) (*Local, error) {
	dir, err := os.MkdirTemp(parent, "kehai-")
	if err != nil {
		return nil, err
	}
	options.Settings.Data = dir
	// These offsets put the TCP ports outside those that Linux hands out to clients.
	// Whoever holds an offset's TCP ports holds its multicast ports too.
	const lowestOffset, offsets, tries = 5000, 2800, 50
	for try := 1; ; try++ {
		options.Settings.Network.PortOffset = lowestOffset + rand.IntN(offsets)
		s, err := Open(options)
		if err == nil {
			return &Local{Server: s, Plan: options.Settings.Network.Plan(), Dir: dir}, nil
		}
		if failure, ok := errors.AsType[*net.OpError](err); !ok || failure.Op != "listen" || try == tries {
			return nil, errors.Join(err, os.RemoveAll(dir))
		}
	}
}

// Start runs the exchange in the background, and returns once it is ready.
func (l *Local) Start(ctx context.Context) error {
	ctx, l.cancel = context.WithCancel(ctx)
	s, ended, ready := l.Server, make(chan error, 1), make(chan struct{})
	l.ended = ended
	go func() { ended <- s.Run(ctx, func() { close(ready) }) }()
	select {
	case <-ready:
		return nil
	case <-l.finished:
		return errStopped // Stop says why
	}
}

// Finished is closed once the exchange has stopped.
func (l *Local) Finished() <-chan struct{} { return l.finished }

// Crash stops the exchange, and leaves its data folder as a killed process would. Call Restart next.
func (l *Local) Crash() error {
	l.crashing.Store(true)
	return l.end()
}

// Restart starts the exchange again on the same ports and folder, with its clock stopped at the last stored time.
// A replica takes its time from the cluster instead.
func (l *Local) Restart(ctx context.Context) error {
	return l.Reopen(ctx, func(options *Options) {
		if l.cluster == nil {
			options.Start, options.Until = l.engine.Now(), l.engine.Now()
		}
	})
}

// Reopen stops the exchange if it runs, and starts it on the same ports and folder with other options.
func (l *Local) Reopen(ctx context.Context, change func(*Options)) error {
	if err := l.end(); err != nil {
		return err
	}
	options := l.options
	change(&options)
	s, err := Open(options)
	if err != nil {
		return err
	}
	l.Server = s
	return l.Start(ctx)
}

func (l *Local) end() error {
	if l.ended == nil {
		return nil
	}
	l.cancel()
	ended := l.ended
	l.ended = nil
	return <-ended
}

// Stop stops the exchange and removes its data folder.
func (l *Local) Stop() error {
	if l.cancel == nil {
		return errors.Join(l.close(), os.RemoveAll(l.Dir))
	}
	return errors.Join(l.end(), os.RemoveAll(l.Dir))
}

// Answered returns how many of the commands that were submitted, by the gateway too, have been stored.
func (s *Server) Answered() uint64 { return s.inbox.answered.Load() }

// Books returns a copy of the matcher's own books, sorted by code. Matching waits while it is made.
func (s *Server) Books(ctx context.Context) (books []*book.Book, err error) {
	if stopped := s.Do(ctx, func(e *exchange.Engine) { books, err = e.Books() }); stopped != nil {
		return nil, stopped
	}
	return books, err
}
