package server

import (
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/kehai/kehai/internal/replica"
)

// gate is a listener that closes connections until a replica is ready, so that clients try another at once.
type gate struct {
	net.Listener
	first chan net.Conn // holds the connection that found it open
}

func turnAwayUntil(open *atomic.Bool, listener net.Listener) net.Listener {
	g := gate{listener, make(chan net.Conn, 1)}
	go func() {
		defer close(g.first)
		for !open.Load() {
			switch conn, err := listener.Accept(); {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil: // file descriptors may have run out
				time.Sleep(replica.TickEvery)
			case open.Load():
				g.first <- conn
			default:
				_ = conn.Close() // nothing was written
			}
		}
	}()
	return g
}

func (g gate) Accept() (net.Conn, error) {
	if conn, held := <-g.first; held {
		return conn, nil
	}
	return g.Listener.Accept()
}
