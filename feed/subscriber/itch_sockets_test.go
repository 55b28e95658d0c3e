package subscriber_test

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec/mold"
	"github.com/kehai/kehai/tcp/resend"
)

// servedPTS is a pts behind ITCH's three services.
type servedPTS struct {
	mu    sync.Mutex
	pts   *pts
	grown chan struct{}

	server     string // as a Config names it
	rerequests *resend.RerequestServer
	stop       func()
}

// servePTS serves a group that has started. Each replica has ports of its own.
func servePTS(t *testing.T, replica int, withUDP bool) *servedPTS {
	plan := feed.Plan{PortOffset: testPlan.PortOffset + 1000*replica}
	address := func(port uint16) string { return fmt.Sprint("127.0.0.1:", plan.Port(port)) }
	s := &servedPTS{pts: newPTS(feed.XGroup, 1, false), grown: make(chan struct{}), server: address(feed.MBORecoveryPort)}
	s.pts.start()
	var stops []func()
	for port, server := range map[uint16]*resend.Server{
		feed.ITCHPort(feed.XGroup):    resend.NewITCHServer(s, feed.XGroup, resend.Config{}),
		feed.GlimpsePort(feed.XGroup): resend.NewGlimpseServer(s, feed.XGroup, resend.Config{}),
	} {
		listener, err := net.Listen("tcp", address(port))
		require.NoError(t, err)
		stops = append(stops, background(t, func(ctx context.Context) error { return server.Serve(ctx, listener) }))
	}
	socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(plan.Port(feed.ITCHPort(feed.XGroup)))})
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	if s.rerequests = resend.NewRerequestServer(s, feed.XGroup, resend.Config{}); withUDP {
		stops = append(stops, background(t, func(ctx context.Context) error { return s.rerequests.Serve(ctx, socket) }))
	}
	s.stop = func() {
		for _, stop := range stops {
			stop()
		}
	}
	return s
}

func (s *servedPTS) do(change func(*pts)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(s.pts)
	close(s.grown)
	s.grown = make(chan struct{})
}

func (s *servedPTS) Grown() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.grown
}

func (s *servedPTS) Session(_ uint8, name mold.Session) (resend.ITCHSession, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if name == (mold.Session{}) {
		name = s.pts.session
	}
	messages, kept := s.pts.sessions[name]
	if !kept {
		return resend.ITCHSession{}, resend.ErrNoSession
	}
	return resend.ITCHSession{Name: name, Next: uint64(len(messages) + 1), Ended: name != s.pts.session}, nil
}

func (s *servedPTS) Messages(_ uint8, session mold.Session, first uint64, count int, emit func([]byte) error) error {
	s.mu.Lock()
	messages := s.pts.sessions[session]
	s.mu.Unlock()
	messages = messages[min(first-1, uint64(len(messages))):]
	for _, message := range messages[:min(count, len(messages))] {
		if err := emit(message); err != nil {
			return err
		}
	}
	return nil
}

func (s *servedPTS) Snapshot(uint8) (*resend.ITCHSnapshot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	snapshot := &resend.ITCHSnapshot{Session: s.pts.session, Next: s.pts.next()}
	for _, message := range s.pts.image() {
		snapshot.Data, snapshot.Sizes = append(snapshot.Data, message...), append(snapshot.Sizes, uint16(len(message)))
	}
	return snapshot, nil
}

// followPTS joins late, and returns a function that waits until all that was published since has been delivered.
func followPTS(t *testing.T, soup bool, replicas ...*servedPTS) (sub *subscriber.Subscriber, awaitAll func(*servedPTS)) {
	var servers, delivered []string
	for _, replica := range replicas {
		servers = append(servers, replica.server)
	}
	before := len(replicas[0].pts.history)
	sub = join(t, subscriber.Config{Groups: []uint8{feed.XGroup}, Server: strings.Join(servers, ","), SoupBinTCP: soup}, subscriber.Handler{
		Transaction: func(_ uint8, tx *book.Transaction, _ *book.Book) { delivered = append(delivered, describe(tx)) },
	})
	background(t, sub.Run)
	await(t, sub, func(g subscriber.GroupStats) bool { return g.Trusted() })
	return sub, func(s *servedPTS) {
		t.Helper()
		await(t, sub, func(g subscriber.GroupStats) bool {
			return g.Trusted() && g.Next == s.pts.next() && g.Epoch == uint32(s.pts.reboots)
		})
		require.Equal(t, images(s.pts.books.Books()), images(sub.Books()))
		require.Equal(t, s.pts.history[before:], delivered)
	}
}

func trading(count int) func(*pts) { return func(p *pts) { p.trade(count) } }

func TestITCHGapsAreFilledOverUDPOrElseTCP(t *testing.T) {
	for _, c := range []struct {
		name           string
		gap            int
		withUDP, byUDP bool
	}{{"short", 300, true, true}, {"long", 5000, true, false}, {"no answer", 300, false, false}} {
		t.Run(c.name, func(t *testing.T) {
			s := servePTS(t, 0, c.withUDP)
			s.do(trading(100))
			sub, awaitAll := followPTS(t, false, s)
			s.do(trading(c.gap))
			sendTo(t, feed.XGroup, s.pts.heartbeat(0))
			awaitAll(s)
			s.stop()
			assert.Equal(t, c.byUDP, s.rerequests.Stats().Packets > 0)
			assert.Zero(t, sub.Stats()[0].Failures)
		})
	}
}

func TestITCHComesFromTheReplicaThatIsFurthestOn(t *testing.T) {
	for _, soup := range []bool{false, true} {
		t.Run(fmt.Sprint("over SoupBinTCP: ", soup), func(t *testing.T) {
			dead, behind, ahead := servePTS(t, 0, true), servePTS(t, 1, true), servePTS(t, 2, true)
			for _, s := range []*servedPTS{dead, behind, ahead} {
				s.do(trading(100))
			}
			_, awaitAll := followPTS(t, soup, dead, behind, ahead)
			dead.stop()
			behind.do(trading(10))
			ahead.do(func(p *pts) { p.trade(50); p.reset(); p.trade(50) })
			sendTo(t, feed.XGroup, ahead.pts.heartbeat(0))
			awaitAll(ahead)
		})
	}
}

func TestSoupBinTCPAloneFollowsResets(t *testing.T) {
	s := servePTS(t, 0, false)
	s.do(trading(100))
	sub, awaitAll := followPTS(t, true, s)
	for range 3 {
		s.do(func(p *pts) { p.trade(3000); p.reset() })
		awaitAll(s)
	}
	assert.Zero(t, sub.Stats()[0].Lines[lineB].Lost)

	_, err := subscriber.Join(subscriber.Config{SoupBinTCP: true, Limits: subscriber.Limits{ReplyTimeout: time.Second}}, subscriber.Handler{})
	assert.EqualError(t, err, "group 51 is not served over SoupBinTCP: only ITCH's are, [101 102 103 104]")
}
