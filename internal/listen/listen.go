// Package listen is what the TCP servers share: an accept loop with limits on
// connections, and a close that does not cost the client its last bytes.
package listen

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/rs/zerolog"
)

// The reasons for which a connection is refused.
var (
	ErrFull        = errors.New("the server has reached its limit of connections")
	ErrAddressFull = errors.New("the client's address has reached its limit of connections")
)

const (
	// maxRefusing bounds the connections that are being told of their refusal.
	// Any more are closed without a word.
	maxRefusing = 1024
	refusalTime = 2 * time.Second
	lingerTime  = 2 * time.Second
	acceptPause = 50 * time.Millisecond
)

// Acceptor accepts connections within limits. Set its fields before Serve, and do not copy it.
type Acceptor struct {
	MaxConnections int
	MaxPerAddress  int
	// Handle serves a connection, in a goroutine of its own. The connection is
	// closed when ctx ends. When Handle returns, the client gets a FIN after
	// all that was written, unless Handle has closed the connection itself.
	Handle func(ctx context.Context, conn net.Conn)
	// Refuse tells a client beyond a limit so, in the protocol's own words. The
	// connection has a short deadline, and is then closed as after Handle.
	Refuse func(conn net.Conn, reason error)
	Log    zerolog.Logger

	mu        sync.Mutex
	stats     Stats
	refusing  int
	byAddress map[netip.Addr]int
}

// Stats counts connections.
type Stats struct {
	Open         int // being served now
	Accepted     uint64
	Refused      uint64
	AcceptErrors uint64
}

// Stats may be called from any goroutine.
func (a *Acceptor) Stats() Stats {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.stats
}

// Serve accepts until ctx ends, and then returns nil. It closes the listener
// and every connection, and waits for their handlers.
func (a *Acceptor) Serve(ctx context.Context, listener net.Listener) error {
	var handlers sync.WaitGroup
	defer handlers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	handlers.Go(func() { <-ctx.Done(); _ = listener.Close() })

	log := a.Log.Sample(&zerolog.BurstSampler{Burst: 5, Period: 10 * time.Second})
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			a.dispatch(ctx, conn, &handlers, &log)
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default: // such as too many open files, which passes as clients leave
			a.locked(func() { a.stats.AcceptErrors++ })
			log.Warn().Err(err).Msg("cannot accept a connection")
			time.Sleep(acceptPause)
		}
	}
}

func (a *Acceptor) dispatch(ctx context.Context, conn net.Conn, handlers *sync.WaitGroup, log *zerolog.Logger) {
	address := addressOf(conn)
	refusal := a.admit(address)
	if refusal == nil {
		handlers.Go(func() {
			// The slot is held while the connection lingers, so that the limits bound open files.
			defer a.release(address)
			run(ctx, conn, func() { a.Handle(ctx, conn) })
		})
		return
	}
	log.Warn().Stringer("client", conn.RemoteAddr()).Err(refusal).Msg("connection refused")
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.Refuse == nil || a.refusing == maxRefusing {
		_ = conn.Close()
		return
	}
	a.refusing++
	handlers.Go(func() {
		defer a.locked(func() { a.refusing-- })
		_ = conn.SetDeadline(time.Now().Add(refusalTime)) // fails only on a closed connection
		run(ctx, conn, func() { a.Refuse(conn, refusal) })
	})
}

func (a *Acceptor) admit(address netip.Addr) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.stats.Open >= a.MaxConnections:
		a.stats.Refused++
		return ErrFull
	case a.byAddress[address] >= a.MaxPerAddress:
		a.stats.Refused++
		return ErrAddressFull
	case a.byAddress == nil:
		a.byAddress = map[netip.Addr]int{}
	}
	a.byAddress[address]++
	a.stats.Open++
	a.stats.Accepted++
	return nil
}

func (a *Acceptor) release(address netip.Addr) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.stats.Open--
	if a.byAddress[address]--; a.byAddress[address] == 0 {
		delete(a.byAddress, address)
	}
}

func (a *Acceptor) locked(change func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	change()
}

func addressOf(conn net.Conn) netip.Addr {
	if tcp, ok := conn.RemoteAddr().(*net.TCPAddr); ok {
		return tcp.AddrPort().Addr().Unmap()
	}
	return netip.Addr{}
}

// run talks to the client, sends FIN, and reads on until the client closes
// too. Closing with unread input would send RST, which discards whatever the
// client has not read yet.
func run(ctx context.Context, conn net.Conn, talk func()) {
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	talk()
	half, ok := conn.(interface{ CloseWrite() error })
	if ok && half.CloseWrite() == nil && conn.SetReadDeadline(time.Now().Add(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, conn) // however it ends, the connection is done with
	}
}

// Abort closes a connection at once and frees what the kernel has queued for
// it. It is for a client that has stopped reading.
func Abort(conn net.Conn) {
	if encrypted, ok := conn.(interface{ NetConn() net.Conn }); ok {
		conn = encrypted.NetConn() // its own Close would wait to say goodbye
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // fails only on a closed connection
	}
	_ = conn.Close()
}
