package gateway

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/kehai/kehai/spec/soup"
)

// packetReader cuts a connection's bytes into packets, through a buffer that holds the largest.
type packetReader struct {
	conn   net.Conn
	buffer []byte
	unread []byte // within buffer
}

func newPacketReader(conn net.Conn) packetReader {
	return packetReader{conn: conn, buffer: make([]byte, soup.MaxPacketBytes)}
}

// next returns a packet that has already arrived, or nil. It lasts until fill.
func (r *packetReader) next() (packet soup.Packet, err error) {
	packet, r.unread, err = soup.Cut(r.unread)
	return packet, err
}

// fill reads once, when next has no more. Whoever cancels ctx must then move
// the read deadline, to wake a read that is under way.
func (r *packetReader) fill(ctx context.Context, deadline time.Time) error {
	if err := r.conn.SetReadDeadline(deadline); err != nil {
		return err
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	kept := copy(r.buffer, r.unread)
	n, err := r.conn.Read(r.buffer[kept:])
	r.unread = r.buffer[:kept+n]
	if n > 0 {
		return nil
	}
	return err
}

// packetWriter writes whole packets from several goroutines.
type packetWriter struct {
	conn    net.Conn
	timeout time.Duration

	mu      sync.Mutex
	written time.Time // when the latest write began
	owed    []byte    // the rest of what writeNow took
	err     error     // a failed write may have cut a packet, so nothing may follow it
}

// maxWriteBytes is what the peer must read within the timeout.
const maxWriteBytes = 64 << 10

// write is cancelled as fill is.
func (w *packetWriter) write(ctx context.Context, packets []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	cut := len(w.owed) > 0
	if cut {
		packets, w.owed = append(w.owed, packets...), nil
	}
	for sent := 0; sent < len(packets) && w.err == nil; {
		w.written = time.Now()
		if w.err = w.conn.SetWriteDeadline(w.written.Add(w.timeout)); w.err != nil {
			break
		}
		if ctx.Err() != nil {
			if sent > 0 || cut {
				w.err = context.Cause(ctx)
			}
			return context.Cause(ctx)
		}
		var n int
		n, w.err = w.conn.Write(packets[sent:min(sent+maxWriteBytes, len(packets))])
		sent += n
	}
	return w.err
}

// beat sends a heartbeat after each interval without a write, until ctx is done or a write fails.
func (w *packetWriter) beat(ctx context.Context, packetType byte, interval time.Duration) error {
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
			if err := w.write(ctx, heartbeat); err != nil {
				return err
			}
			left = interval
		}
		timer.Reset(left)
	}
}
