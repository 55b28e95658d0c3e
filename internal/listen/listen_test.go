package listen

import (
	"context"
	"io"
	"net"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// flakyListener fails its first Accept, and gives each client the address that the test chooses.
type flakyListener struct {
	net.Listener
	failed    bool
	addresses chan string
}

type connFrom struct {
	*net.TCPConn
	address net.Addr
}

func (c connFrom) RemoteAddr() net.Addr { return c.address }

func (l *flakyListener) Accept() (net.Conn, error) {
	if !l.failed {
		l.failed = true
		return nil, syscall.EMFILE
	}
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return connFrom{conn.(*net.TCPConn), &net.TCPAddr{IP: net.ParseIP(<-l.addresses)}}, nil
}

func TestLimits(t *testing.T) {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	listener := &flakyListener{Listener: inner, addresses: make(chan string, 1)}
	acceptor := &Acceptor{
		MaxConnections: 3, MaxPerAddress: 2,
		Handle: func(_ context.Context, conn net.Conn) {
			_, _ = io.WriteString(conn, "welcome")
			_, _ = io.Copy(io.Discard, conn)
		},
		Refuse: func(conn net.Conn, reason error) { _, _ = io.WriteString(conn, reason.Error()) },
	}
	ctx, stop := context.WithCancel(t.Context())
	served := make(chan error, 1)
	go func() { served <- acceptor.Serve(ctx, listener) }()
	connect := func(from, want string) net.Conn {
		listener.addresses <- from
		conn, err := net.Dial("tcp", listener.Addr().String())
		require.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		require.NoError(t, conn.SetDeadline(time.Now().Add(5*time.Second)))
		got, err := io.ReadAll(io.LimitReader(conn, int64(len(want))))
		require.NoError(t, err)
		require.Equal(t, want, string(got))
		return conn
	}

	first := connect("127.0.0.1", "welcome")
	connect("127.0.0.1", "welcome")
	connect("127.0.0.1", ErrAddressFull.Error())
	connect("127.0.0.2", "welcome")
	connect("127.0.0.3", ErrFull.Error())
	require.NoError(t, first.Close())
	require.Eventually(t, func() bool { return acceptor.Stats().Open == 2 }, 5*time.Second, time.Millisecond)
	last := connect("127.0.0.1", "welcome")

	stop()
	require.NoError(t, <-served)
	_, err = last.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
	require.Equal(t, Stats{Accepted: 4, Refused: 2, AcceptErrors: 1}, acceptor.Stats())
	require.Empty(t, acceptor.byAddress)
}

func TestListenerClosedByAnother(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	require.ErrorIs(t, new(Acceptor).Serve(t.Context(), listener), net.ErrClosed)
}
