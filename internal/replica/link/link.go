// Package link carries envelopes between replicas over TCP. Each replica sends on a
// connection that it dials, and receives on those that it accepts.
package link

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/net/netutil"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica"
)

const (
	// Raft bounds the bytes that these hold. What does not fit is dropped, and Raft sends it again.
	queuedEnvelopes = 1024
	mostConnections = 128
	bufferBytes     = 64 << 10

	dialTimeout = time.Second
	redialAfter = 50 * time.Millisecond
	// A peer that was refused is tried less often.
	retryRefusedAfter = time.Second
	// A connection that is silent for this long is replaced: after a partition, TCP would take far longer to try again.
	silenceTimeout = 3 * time.Second
	pulseEvery     = 500 * time.Millisecond
)

// Config sets up a Link. Its functions are called from many goroutines.
type Config struct {
	Host  netip.Addr
	Port  uint16 // of every replica
	Terms exchange.Terms
	TLS   *tls.Config // from LoadCertificates; without it, only loopback is spoken to

	Receive func(replica.Envelope)
	Closed  func(host string)
	Refused func(host string, why error)
}

// Link is one replica's connections.
type Link struct {
	config   Config
	hello    hello
	listener net.Listener
	ctx      context.Context
	cancel   context.CancelFunc
	running  sync.WaitGroup

	mu     sync.Mutex
	queues map[string]chan replica.Envelope
}

// Listen opens the replica's port. Call Start next, and Close in any case.
func Listen(config Config) (*Link, error) {
	listener, err := net.Listen("tcp", netip.AddrPortFrom(config.Host, config.Port).String())
	if err != nil {
		return nil, err
	}
	l := &Link{
		config: config, hello: hello{protocol, config.Host.String(), config.Terms},
		listener: netutil.LimitListener(listener, mostConnections), queues: map[string]chan replica.Envelope{},
	}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	return l, nil
}

// Start begins to receive.
func (l *Link) Start() {
	l.running.Go(func() {
		for l.ctx.Err() == nil {
			if conn, err := l.listener.Accept(); err == nil {
				l.running.Go(func() { l.receive(conn) })
			} else {
				pause(l.ctx, redialAfter) // file descriptors may have run out
			}
		}
	})
}

// Close ends every connection, and returns once none of the Config's functions is running.
func (l *Link) Close() {
	l.mu.Lock()
	l.cancel()
	l.mu.Unlock()
	_ = l.listener.Close() // nothing is lost
	l.running.Wait()
}

// Send queues an envelope, or drops it. It never waits.
func (l *Link) Send(e replica.Envelope) {
	l.mu.Lock()
	defer l.mu.Unlock()
	queue := l.queues[e.To]
	if queue == nil && l.ctx.Err() == nil {
		queue = make(chan replica.Envelope, queuedEnvelopes)
		l.queues[e.To] = queue
		l.running.Go(func() { l.keepSending(e.To, queue) })
	}
	select {
	case queue <- e:
	default:
	}
}

func pause(ctx context.Context, length time.Duration) {
	select {
	case <-time.After(length):
	case <-ctx.Done():
	}
}

// keepSending dials only while there is something to send.
func (l *Link) keepSending(host string, queue chan replica.Envelope) {
	for {
		select {
		case <-queue:
		case <-l.ctx.Done():
			return
		}
		if err := l.send(host, queue); l.refuses(host, err) {
			pause(l.ctx, retryRefusedAfter)
		} else {
			pause(l.ctx, redialAfter)
		}
		for len(queue) > 1 {
			<-queue
		}
	}
}

// refuses reports a failed greeting, unless the peer was simply not there.
func (l *Link) refuses(host string, err error) bool {
	_, ofNetwork := errors.AsType[syscall.Errno](err)
	timeout, ofNet := errors.AsType[net.Error](err)
	if err == nil || ofNetwork || ofNet && timeout.Timeout() || errors.Is(err, io.EOF) || l.ctx.Err() != nil {
		return false
	}
	l.config.Refused(host, err)
	return true
}

// send returns an error only if the greeting fails.
func (l *Link) send(host string, queue chan replica.Envelope) error {
	address, err := netip.ParseAddr(host)
	if err == nil {
		err = l.mayTrust(address)
	}
	if err != nil {
		return err
	}
	dialer := net.Dialer{Timeout: dialTimeout, LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(l.config.Host, 0))}
	raw, err := dialer.DialContext(l.ctx, "tcp", netip.AddrPortFrom(address, l.config.Port).String())
	if err != nil {
		return err
	}
	ctx, end := l.hold(raw)
	defer end()
	conn := raw
	if l.config.TLS != nil {
		config := l.config.TLS.Clone()
		config.ServerName = host
		conn = tls.Client(raw, config)
	}
	in := &frameReader{from: bufio.NewReader(patientReader{conn})}
	if _, err := l.greet(conn, in); err != nil {
		return err
	}
	l.running.Go(func() { _, _ = io.Copy(io.Discard, in.from); end() }) // the peer's pulse
	out := bufio.NewWriterSize(conn, bufferBytes)
	for frame := []byte(nil); err == nil; {
		select {
		case e := <-queue:
			if frame, err = encode(frame, &e); err == nil {
				_, err = out.Write(frame)
			}
			if err == nil && len(queue) == 0 {
				err = out.Flush()
			}
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return nil
}

// hold returns a context whose end closes a connection.
func (l *Link) hold(conn net.Conn) (context.Context, context.CancelFunc) {
	ctx, end := context.WithCancel(l.ctx)
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	return ctx, end
}

func (l *Link) mayTrust(peer netip.Addr) error {
	if l.config.TLS == nil && !peer.IsLoopback() {
		return errors.New("it is not on loopback, and this replica has no certificates: see `kehai replicas certificates`")
	}
	return nil
}

// greet returns the peer's host, if it has proved that, even if it is refused.
func (l *Link) greet(conn net.Conn, in *frameReader) (host string, err error) {
	frame, err := l.hello.encode()
	if err != nil {
		return "", err
	}
	_ = conn.SetDeadline(time.Now().Add(silenceTimeout)) // the write finds a closed connection
	if _, err := conn.Write(frame); err != nil {
		return "", err
	}
	peer, err := in.hello()
	if err != nil {
		return "", err
	}
	_ = conn.SetWriteDeadline(time.Time{})
	address, err := netip.ParseAddr(peer.Host)
	if err != nil {
		return "", errNotAReplica
	}
	if secured, ok := conn.(*tls.Conn); ok {
		if err := secured.ConnectionState().PeerCertificates[0].VerifyHostname(peer.Host); err != nil {
			return "", fmt.Errorf("it claims to be %v: %w", address, err)
		}
	}
	return address.String(), errors.Join(l.mayTrust(address), l.hello.objection(&peer))
}

func (l *Link) receive(raw net.Conn) {
	ctx, end := l.hold(raw)
	defer end()
	if l.mayTrust(raw.RemoteAddr().(*net.TCPAddr).AddrPort().Addr()) != nil {
		return
	}
	conn := raw
	if l.config.TLS != nil {
		conn = tls.Server(raw, l.config.TLS)
	}
	in := &frameReader{from: bufio.NewReaderSize(patientReader{conn}, bufferBytes)}
	host, err := l.greet(conn, in)
	if err != nil {
		if host != "" { // a stranger must not fill the log
			l.refuses(host, err)
		}
		return
	}
	l.running.Go(func() {
		for err := error(nil); err == nil; _, err = conn.Write([]byte{0}) {
			pause(ctx, pulseEvery)
		}
	})
	for {
		e, err := in.envelope()
		if err != nil {
			if !errors.Is(err, os.ErrDeadlineExceeded) && l.ctx.Err() == nil {
				l.config.Closed(host)
			}
			return
		}
		e.From, e.To = host, l.hello.Host
		l.config.Receive(e)
	}
}

// patientReader fails once its connection has been silent for silenceTimeout.
type patientReader struct{ conn net.Conn }

func (r patientReader) Read(into []byte) (int, error) {
	_ = r.conn.SetReadDeadline(time.Now().Add(silenceTimeout)) // the read finds a closed connection
	return r.conn.Read(into)
}
