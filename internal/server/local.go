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
	*Server
	Plan feed.Plan

	dir    string
	cancel context.CancelFunc
	ended  chan error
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
	const lowestOffset, offsets, tries = 5000, 2900, 50
	for try := 1; ; try++ {
		options.Settings.Network.PortOffset = lowestOffset + rand.IntN(offsets)
		s, err := Open(options)
		if err == nil {
			return &Local{Server: s, Plan: options.Settings.Network.Plan(), dir: dir}, nil
		}
		if failure, ok := errors.AsType[*net.OpError](err); !ok || failure.Op != "listen" || try == tries {
			return nil, errors.Join(err, os.RemoveAll(dir))
		}
	}
}

// Start runs the exchange in the background, and returns once it is ready.
func (l *Local) Start(ctx context.Context) error {
	ctx, l.cancel = context.WithCancel(ctx)
	l.ended = make(chan error, 1)
	ready := make(chan struct{})
	go func() { l.ended <- l.Run(ctx, func() { close(ready) }) }()
	select {
	case <-ready:
		return nil
	case <-l.finished:
		return errStopped // Stop says why
	}
}

// Finished is closed once the exchange has stopped, as when its journal fails.
func (l *Local) Finished() <-chan struct{} { return l.finished }

// Stop stops the exchange and removes its data folder.
func (l *Local) Stop() error {
	if l.cancel == nil {
		return errors.Join(l.close(), os.RemoveAll(l.dir))
	}
	l.cancel()
	return errors.Join(<-l.ended, os.RemoveAll(l.dir))
}

// Books returns a copy of the matcher's own books, sorted by code. Matching waits while it is made.
func (s *Server) Books(ctx context.Context) (books []*book.Book, err error) {
	if stopped := s.Do(ctx, func(e *exchange.Engine) { books, err = e.Books() }); stopped != nil {
		return nil, stopped
	}
	return books, err
}
