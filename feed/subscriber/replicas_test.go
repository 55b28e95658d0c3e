package subscriber_test

import (
	"context"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/tcp/resend"
)

// replica serves an exchange's packets, and of Standard's service only its day.
type replica struct {
	*exchange
	resend.StandardSource
	day   spec.Date
	asked atomic.Int32
}

func (r *replica) Status() (resend.Status, error) { return resend.Status{Day: r.day}, nil }

func (r *replica) Packets(group, reboots uint8, first uint32, count int, emit func([]byte) error) error {
	r.asked.Add(1)
	return r.exchange.Packets(group, reboots, first, count, emit)
}

// hosts are the replicas' addresses, each 10 ports from the last.
func hosts(count int) string {
	return strings.Join([]string{"127.0.0.1:27600", "127.0.0.1:27610", "127.0.0.1:27620", "127.0.0.1:27630"}[:count], ",")
}

// listenAs opens a replica's ports. Unless they are served, it is as if paused.
func listenAs(t *testing.T, place int) (listeners [2]net.Listener) {
	for i := range listeners {
		listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 27600 + 10*place + i})
		require.NoError(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		listeners[i] = listener
	}
	return listeners
}

func serveReplica(t *testing.T, place int, x *exchange, day spec.Date) *replica {
	r, listeners := &replica{exchange: x, day: day}, listenAs(t, place)
	background(t, func(ctx context.Context) error { return resend.NewServer(r, resend.Config{}).Serve(ctx, listeners[0]) })
	background(t, func(ctx context.Context) error {
		return resend.NewStandardServer(r, resend.Config{}).Serve(ctx, listeners[1])
	})
	return r
}

func TestCatchUpEndsWithTheReplicaThatHasMost(t *testing.T) {
	leader, follower := newExchange(1), newExchange(1)
	leader.trade(100)
	follower.trade(100)
	leader.trade(50)
	leader.reset()
	leader.trade(20)
	serveReplica(t, 0, follower, firstDay)
	serveReplica(t, 1, leader, firstDay)
	yesterday := newExchange(2)
	yesterday.trade(1000)
	serveReplica(t, 2, yesterday, firstDay-1)
	for range 12 { // each begins at a replica of its own choice; the fourth is dead
		sub := join(t, subscriber.Config{Server: hosts(4)}, subscriber.Handler{})
		require.NoError(t, sub.CatchUp(t.Context()))
		assert.Equal(t, images(leader.books), images(sub.Books()))
	}
}

func TestPausedReplicaIsPassedOver(t *testing.T) {
	x := newExchange(1)
	x.trade(100)
	listenAs(t, 0)
	serveReplica(t, 1, x, firstDay)
	sub := join(t, subscriber.Config{Server: hosts(2)}, subscriber.Handler{})
	require.NoError(t, sub.CatchUp(t.Context()))
	assert.Equal(t, images(x.books), images(sub.Books()))
	assert.Zero(t, sub.Stats()[0].Failures)
}

// The leader has multicast packets and died, and its followers learn only after the election that they are committed.
func TestFollowersThatLackWhatTheLinesBroughtBeginNoNewDay(t *testing.T) {
	leader, followers := newExchange(1), newExchange(1)
	first, second := serveReplica(t, 0, followers, firstDay), serveReplica(t, 1, followers, firstDay)
	var delivered []string
	sub := join(t, subscriber.Config{Server: hosts(3)}, subscriber.Handler{
		Transaction: func(_ uint8, tx *book.Transaction, _ *book.Book) { delivered = append(delivered, describe(tx)) },
	})
	stop := background(t, sub.Run)
	await(t, sub, subscriber.GroupStats.Trusted)
	send(t, leader.trade(20))
	await(t, sub, func(s subscriber.GroupStats) bool { return s.Next == 21 })
	leader.trade(5)
	send(t, leader.trade(1))

	caughtUp, before := make(chan error), first.asked.Load()+second.asked.Load()
	go func() { caughtUp <- sub.CatchUp(t.Context()) }()
	require.Eventually(t, func() bool { return first.asked.Load()+second.asked.Load() > before+6 }, patience, time.Millisecond)
	followers.trade(20)
	followers.trade(5)
	followers.trade(1)
	require.NoError(t, <-caughtUp)
	stop()
	stats := sub.Stats()[0]
	assert.Equal(t, [2]uint64{}, [2]uint64{stats.Resets, stats.Strays})
	assert.Equal(t, leader.history, delivered)
}

// answerAsReplicas has the rig's exchange answer for three seconds, which is longer than an election.
func (r *rig) answerAsReplicas() {
	for range 300 {
		for r.wait(gapWait); len(r.pending) > 0; {
			a := r.take()
			a.result.MayLag = true
			r.give(a)
		}
	}
}

func datedExchange(seed uint64) *exchange {
	x := newExchange(seed)
	x.seconds = mbo.Seconds(firstDay)*24*60*60 + 1
	return x
}

func TestAReplicaThatStaysBehindCountsAsDown(t *testing.T) {
	r := joinedRig(t, subscriber.Limits{})
	leader, cutOff := datedExchange(1), datedExchange(1)
	r.exchange = leader
	cutOff.trade(10)
	r.both(r.trade(10)...)
	r.both(r.trade(10)...)
	r.trade(5)
	r.both(r.trade(1)...)

	r.exchange = cutOff
	r.answerAsReplicas()
	r.exchange = leader
	r.answerAsReplicas()
	require.Equal(t, []string{"gap", "gap: the replicas that answer lack packets that have been applied", "in-sync"}, r.news)
	r.requireEverything()
}

func TestReplicasThatStartAfreshAreFollowed(t *testing.T) {
	r := joinedRig(t, subscriber.Limits{})
	r.exchange = datedExchange(1)
	r.both(r.trade(100)...)
	r.wait(time.Second)
	r.exchange = datedExchange(2)
	r.both(r.trade(10)...)
	r.answerAsReplicas()
	r.requireSameBooks()
}
