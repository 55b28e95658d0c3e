// Package ouchwire is what the order gateway's client and server share: packets on a
// connection, and the translation between OUCH's fields and those of book/order.
package ouchwire

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/kehai/kehai/spec/soup"
)

// SoupBinTCP's usual times.
const (
	DefaultHeartbeat   = time.Second
	DefaultIdleTimeout = 15 * time.Second
)

// Reader cuts a connection's bytes into packets, through a buffer that holds the largest.
type Reader struct {
	Conn   net.Conn
	Buffer []byte
	Unread []byte // within Buffer
}

// NewReader reads from conn.
func NewReader(conn net.Conn) Reader {
	return Reader{Conn: conn, Buffer: make([]byte, soup.MaxPacketBytes)}
}

// Next returns a packet that has already arrived, or nil. It lasts until Fill.
func (r *Reader) Next() (packet soup.Packet, err error) {
	packet, r.Unread, err = soup.Cut(r.Unread)
	return packet, err
}

// Fill reads once, when Next has no more. Whoever cancels ctx must then move
// the read deadline, to wake a read that is under way.
func (r *Reader) Fill(ctx context.Context, deadline time.Time) error {
	if err := r.Conn.SetReadDeadline(deadline); err != nil {
		return err
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	kept := copy(r.Buffer, r.Unread)
	n, err := r.Conn.Read(r.Buffer[kept:])
	r.Unread = r.Buffer[:kept+n]
	if n > 0 {
		return nil
	}
	return err
}

// Writer writes whole packets from several goroutines.
type Writer struct {
	Conn    net.Conn
	Timeout time.Duration

	mu      sync.Mutex
	written time.Time // when the latest write began
	owed    []byte    // the rest of what WriteNow took
	err     error     // a failed write may have cut a packet, so nothing may follow it
}

// MaxWriteBytes is what the peer must read within the timeout.
const MaxWriteBytes = 64 << 10

// Write is cancelled as Fill is.
func (w *Writer) Write(ctx context.Context, packets []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	cut := len(w.owed) > 0
	if cut {
		packets, w.owed = append(w.owed, packets...), nil
	}
	for sent := 0; sent < len(packets) && w.err == nil; {
		w.written = time.Now()
		if w.err = w.Conn.SetWriteDeadline(w.written.Add(w.Timeout)); w.err != nil {
			break
		}
		if ctx.Err() != nil {
			if sent > 0 || cut {
				w.err = context.Cause(ctx)
			}
			return context.Cause(ctx)
		}
		var n int
		n, w.err = w.Conn.Write(packets[sent:min(sent+MaxWriteBytes, len(packets))])
		sent += n
	}
	return w.err
}

// Beat sends a heartbeat after each interval without a write, until ctx is done or a write fails.
func (w *Writer) Beat(ctx context.Context, packetType byte, interval time.Duration) error {
	heartbeat := soup.Append(nil, packetType, nil)
	timer := time.NewTimer(interval)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-timer.C:
		}
		w.mu.Lock()
		left := interval - time.Since(w.written)
		w.mu.Unlock()
		if left <= 0 {
			if err := w.Write(ctx, heartbeat); err != nil {
				return err
			}
			left = interval
		}
		timer.Reset(left)
	}
}

// WriteNow writes without waiting. What it takes and cannot write goes before the next write.
func (w *Writer) WriteNow(to *Socket, packets []byte) (taken, whole bool) {
	if !w.mu.TryLock() {
		return false, false
	}
	defer w.mu.Unlock()
	if w.err != nil || len(w.owed) > 0 {
		return false, false
	}
	w.written, w.owed = time.Now(), append(w.owed, packets[to.Write(packets):]...)
	return true, len(w.owed) == 0
}

// Failed reports whether a write has failed, after which nothing can be written.
func (w *Writer) Failed() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.err != nil
}
