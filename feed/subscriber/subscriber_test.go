package subscriber_test

import (
	"context"
	"math/rand/v2"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/multicast"
	"github.com/kehai/kehai/internal/netns"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/resend"
)

func TestMain(m *testing.M) { netns.Main(m) }

const patience = 20 * time.Second

// background runs job until the function that it returns is called, or the test ends.
func background(t *testing.T, job func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		assert.NoError(t, job(ctx))
	}()
	stop = func() {
		cancel()
		<-ended
	}
	t.Cleanup(stop)
	return stop
}

func serve(t *testing.T, source resend.Source) (stop func()) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(testPlan.Port(feed.MBORecoveryPort))})
	require.NoError(t, err)
	return background(t, func(ctx context.Context) error { return resend.NewServer(source, resend.Config{}).Serve(ctx, listener) })
}

var testPlan = feed.Plan{PortOffset: -30_000} // below the ephemeral ports

func send(t *testing.T, packets [][]byte) { sendTo(t, group, packets...) }

func sendTo(t *testing.T, group uint8, packets ...[]byte) {
	for _, line := range []feed.Line{lineA, lineB} {
		sender, err := multicast.Dial(multicast.SenderConfig{Address: testPlan.Address(group, line)})
		require.NoError(t, err)
		for _, packet := range packets {
			require.NoError(t, sender.Send(packet, []uint16{uint16(len(packet))}))
		}
		require.NoError(t, sender.Close())
	}
}

func join(t *testing.T, config subscriber.Config, handler subscriber.Handler) *subscriber.Subscriber {
	if config.Plan = testPlan; config.Groups == nil {
		config.Groups = []uint8{group}
	}
	sub, err := subscriber.Join(config, handler)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, sub.Close()) })
	return sub
}

func await(t *testing.T, sub *subscriber.Subscriber, condition func(subscriber.GroupStats) bool) {
	t.Helper()
	require.Eventually(t, func() bool { return condition(sub.Stats()[0]) }, patience, time.Millisecond)
}

func TestLossyVendorAndLateJoinerEndWithTheExchangesBooks(t *testing.T) {
	x := newExchange(1)
	var delivered []string
	raw := 0
	lossy := join(t, subscriber.Config{
		Drop: func(_ uint8, line feed.Line, datagram []byte) bool { return datagram[5]%(3+byte(line)) == 0 },
		Raw:  func(uint8, feed.Line, []byte) { raw++ },
	}, subscriber.Handler{
		Transaction: func(_ uint8, tx *book.Transaction, _ *book.Book) { delivered = append(delivered, describe(tx)) },
	})
	stopLossy := background(t, lossy.Run)
	await(t, lossy, func(s subscriber.GroupStats) bool { return s.Err != nil }) // the exchange is not up

	send(t, x.trade(500))
	stopServer := serve(t, x)
	await(t, lossy, func(s subscriber.GroupStats) bool { return s.Next == 501 })
	late := join(t, subscriber.Config{}, subscriber.Handler{})
	background(t, late.Run)
	await(t, late, subscriber.GroupStats.Trusted)

	stopServer()
	x.trade(10) // stored, and never sent
	x.reset()
	x.trade(100)
	send(t, x.packets())
	serve(t, x)
	x.trade(3000)

	require.NoError(t, late.CatchUp(t.Context()), "during Run")
	stopLossy()
	require.NoError(t, lossy.CatchUp(t.Context()), "after Run")
	assert.Equal(t, images(x.books), images(late.Books()))
	assert.Equal(t, images(x.books), images(lossy.Books()))
	assert.Equal(t, x.history[len(x.history)-3100:], delivered[len(delivered)-3100:])
	assert.Equal(t, x.history[:500], delivered[:500])
	stats := lossy.Stats()[0]
	assert.EqualValues(t, raw, stats.Lines[lineA].Datagrams+stats.Lines[lineB].Datagrams)
	assert.Zero(t, stats.Snapshots)

	b, trusted := late.Book(x.books[0].Issue())
	assert.True(t, trusted && b.Equal(x.books[0]))
	b, trusted = late.Book(spec.MustIssueCode("9999"))
	assert.True(t, b == nil && !trusted)
}

func TestSlowCallbackLosesNothingAndHidesNoStats(t *testing.T) {
	x := newExchange(1)
	serve(t, x)
	entered, release := make(chan struct{}), make(chan struct{})
	var delivered []string
	sub := join(t, subscriber.Config{BufferBytes: 4096}, subscriber.Handler{
		Transaction: func(_ uint8, tx *book.Transaction, _ *book.Book) {
			if delivered = append(delivered, describe(tx)); len(delivered) == 1 {
				close(entered)
				<-release
			}
		},
	})
	background(t, sub.Run)
	await(t, sub, subscriber.GroupStats.Trusted)
	send(t, x.trade(1))
	<-entered
	send(t, x.trade(1000))
	assert.Zero(t, sub.Stats()[0].Transactions)
	close(release)
	require.NoError(t, sub.CatchUp(t.Context()))
	assert.Equal(t, x.history, delivered)
}

func TestCatchUpSaysWhyItFailed(t *testing.T) {
	sub := join(t, subscriber.Config{}, subscriber.Handler{})
	require.ErrorContains(t, sub.CatchUp(t.Context()), "groups [51] could not catch up: fetching the snapshot of group 51 from 127.0.0.1:27500")
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, sub.CatchUp(ended), context.Canceled)
}

func TestCloseEndsRun(t *testing.T) {
	sub := join(t, subscriber.Config{}, subscriber.Handler{})
	ended := make(chan error)
	go func() { ended <- sub.Run(t.Context()) }()
	await(t, sub, func(s subscriber.GroupStats) bool { return s.Requests > 0 })
	require.NoError(t, sub.Close())
	require.ErrorIs(t, <-ended, net.ErrClosed)
}

func TestUnknownInterfaceFailsAtOnce(t *testing.T) {
	_, err := subscriber.Join(subscriber.Config{Interfaces: [2]string{"", "nowhere0"}}, subscriber.Handler{})
	require.ErrorContains(t, err, "nowhere0")
}

func TestBothFeedsAndReferenceDataOverThreeDays(t *testing.T) {
	v := newVenue()
	serve(t, ordersOf{v})
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(testPlan.Port(feed.StandardRecoveryPort))})
	require.NoError(t, err)
	background(t, func(ctx context.Context) error {
		return resend.NewStandardServer(v, resend.Config{}).Serve(ctx, listener)
	})

	var reference atomic.Pointer[spec.Reference]
	var day atomic.Int32
	dice := rand.New(rand.NewPCG(1, 1))
	sub := join(t, subscriber.Config{
		Groups: bothFeeds, Drop: func(uint8, feed.Line, []byte) bool { return dice.IntN(3) == 0 },
	}, subscriber.Handler{Reference: reference.Store, Day: func(date spec.Date) { day.Store(int32(date)) }})
	background(t, sub.Run)
	for i, codes := range [][]string{sameIssues, regrouped, sameIssues} {
		v.begin(firstDay+spec.Date(i), codes...)
		v.open()
		v.morning()
		v.trade(100)
		v.reboot()
		v.trade(50)
		for _, d := range v.flush() {
			sendTo(t, d.group, d.bytes)
		}
		require.NoError(t, sub.CatchUp(t.Context()))
		assert.Equal(t, v.liveBoards(), sub.Boards())
		assert.Equal(t, images(v.orders.liveBooks()), images(sub.Books()))
		assert.Equal(t, v.today, reference.Load())
		assert.EqualValues(t, v.date, day.Load())
	}
}
