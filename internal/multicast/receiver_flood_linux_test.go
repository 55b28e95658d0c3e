package multicast

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestFloodIsJudgedByWholeWindows(t *testing.T) {
	start := time.Now()
	for _, c := range []struct {
		on        bool
		datagrams int
		took      time.Duration
		want      bool
	}{
		{false, 1_000_000, floodWindow - 1, false},
		{true, 0, floodWindow - 1, true},
		{false, 2001, floodWindow, true},
		{true, 1999, floodWindow, false},
		{true, 100_000, time.Second, false},
	} {
		f := flood{on: c.on, since: start, datagrams: c.datagrams}
		require.Equal(t, c.want, f.judge(start.Add(c.took)), "%+v", c)
	}
}

func TestNothingIsLostAsAFloodComesAndGoes(t *testing.T) {
	r := listen(t, ReceiverConfig{}, 1, 2)
	s, isTuned := r.sockets.(*epollSockets)
	require.True(t, isTuned)
	senders := []*Sender{dial(t, SenderConfig{Address: group(1)}), dial(t, SenderConfig{Address: group(2), NoOffload: true})}
	payloads := numbered(repeat(59, 2*receiveBatch+1)...)
	sendAll := func() {
		for _, sender := range senders {
			send(t, sender, payloads...)
		}
	}
	requireAll := func() { require.Equal(t, map[int][]string{0: payloads, 1: payloads}, collect(t, r, 2*len(payloads))) }
	requireNothing := func(timeout time.Duration) {
		n, err := r.Receive(timeout, func(int, []byte) {})
		require.NoError(t, err)
		require.Zero(t, n)
	}

	s.flood = flood{since: time.Now().Add(-floodWindow), datagrams: 1 << 30}
	requireNothing(0)
	require.True(t, s.flood.on)
	s.flood.since = time.Now().Add(time.Hour) // so that it lasts
	sendAll()
	requireAll()
	requireNothing(3 * floodRound)
	r.Wake()
	requireNothing(time.Hour)

	sendAll()
	s.flood.since = time.Now().Add(-time.Hour)
	requireAll()
	require.False(t, s.flood.on)
	sendAll()
	requireAll()
}
