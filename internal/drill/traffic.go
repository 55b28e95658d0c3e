package drill

import (
	"errors"
	"fmt"
	"net"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

// maxRequests bounds what is noted of a handler that asks without end. It fails the drill.
const maxRequests = 200_000

type requestKind uint8

const (
	otherRequest requestKind = iota
	retransmission
	snapshot
	refused // in an outage
)

// request is one connection to a recovery service, or one re-request.
type request struct {
	kind    requestKind
	packets int // that a retransmission covered
	bytes   int
}

// Traffic is what a handler has asked of the recovery services.
type Traffic struct {
	Retransmissions, Packets int // the packets in them
	Snapshots                int
	Others                   int // for reference data or the day, and those not understood
	Refused                  int // in an outage
	Bytes                    int
}

func (t Traffic) String() string {
	return fmt.Sprintf("%s of %s, %s", count(t.Retransmissions, "retransmission"), count(t.Packets, "packet"), count(t.Snapshots, "snapshot")) +
		textIf(t.Others > 0, ", "+count(t.Others, "other request")) + textIf(t.Refused > 0, fmt.Sprintf(", %d refused", t.Refused)) +
		", " + count(t.Bytes, "byte")
}

func count(n int, noun string) string { return fmt.Sprintf("%d %s%s", n, noun, textIf(n != 1, "s")) }

func trafficOf(requests []*request) (t Traffic) {
	for _, r := range requests {
		*[...]*int{otherRequest: &t.Others, retransmission: &t.Retransmissions, snapshot: &t.Snapshots, refused: &t.Refused}[r.kind]++
		t.Packets, t.Bytes = t.Packets+r.packets, t.Bytes+r.bytes
	}
	return t
}

func (w *wire) setOutage(outage bool) (before bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	before, w.outage = w.outage, outage
	return before
}

// Listener implements server.Tap.
func (w *wire) Listener(service config.Service, listener net.Listener) net.Listener {
	if service != config.Recovery && service != config.StandardRecovery {
		return listener
	}
	return &tappedListener{listener, w, func(conn *net.TCPConn, r *request) net.Conn {
		return &tappedConn{TCPConn: conn, wire: w, service: service, request: r}
	}}
}

type tappedListener struct {
	net.Listener
	wire *wire
	tap  func(*net.TCPConn, *request) net.Conn
}

// Accept resets every connection during an outage.
func (l *tappedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		tcp, isTCP := conn.(*net.TCPConn)
		if !isTCP {
			return conn, nil
		}
		if r := l.wire.admit(); r != nil {
			return l.tap(tcp, r), nil
		}
		reset(tcp)
	}
}

func reset(conn *net.TCPConn) {
	_ = errors.Join(conn.SetLinger(0), conn.Close()) // the client may have left
}

// admit notes a request, and returns nil if it is to be refused.
func (w *wire) admit() *request {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.requests) == maxRequests {
		return nil
	}
	r := &request{}
	if w.requests = append(w.requests, r); w.outage {
		r.kind = refused
		return nil
	}
	return r
}

type tappedConn struct {
	*net.TCPConn
	wire    *wire
	service config.Service
	request *request
	asked   []byte
}

func (c *tappedConn) Read(data []byte) (int, error) {
	n, err := c.TCPConn.Read(data)
	if len(c.asked) < standard.RequestBytes {
		c.asked = append(c.asked, data[:n]...)
	}
	return n, err
}

// Write notes the request as its reply begins, so before the handler can have acted on it.
func (c *tappedConn) Write(data []byte) (int, error) {
	c.wire.mu.Lock()
	if c.request.bytes == 0 && len(data) > mbo.FrameLengthBytes && data[mbo.FrameLengthBytes] == mbo.FrameAccepted {
		c.note()
	}
	c.request.bytes += len(data)
	c.wire.mu.Unlock()
	return c.TCPConn.Write(data)
}

// fetch notes packets that a request has brought by retransmission. The wire is locked.
func (w *wire) fetch(r *request, first Position, count uint32) {
	packets := w.span(first, count)
	r.kind, r.packets = retransmission, r.packets+len(packets)
	for _, p := range packets {
		p.fetched = true
	}
}

// note marks the packets that an accepted request brings.
func (c *tappedConn) note() {
	var first Position
	var count uint32
	kind := c.asked[mbo.FrameLengthBytes]
	if body := c.asked[mbo.FrameLengthBytes:]; c.service == config.Recovery {
		asked := mbo.Frame(body).Request()
		first, count = Position{asked.Group, asked.Reboots, asked.First}, asked.Count
	} else {
		asked := standard.Frame(body).Request()
		first, count = Position{asked.Group, 0, asked.First}, asked.Count
	}
	switch kind { // both services have the same letters
	case mbo.FrameRetransmit:
		c.wire.fetch(c.request, first, count)
	case mbo.FrameSnapshot:
		c.request.kind = snapshot
		for packets := c.wire.groups[first.Group]; len(packets) > 0 && !packets[len(packets)-1].covered; packets = packets[:len(packets)-1] {
			packets[len(packets)-1].covered = true
		}
	}
}
