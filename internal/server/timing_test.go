package server

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

func TestClockRunsAtItsSpeedAndStops(t *testing.T) {
	began, start := time.Unix(100, 0), spec.Date(20032).At(9*time.Hour)
	c := clock{start: start, startAt: began, speed: 60, until: start.Add(time.Hour)}
	require.Equal(t, start.Add(time.Minute), c.now(began.Add(time.Second)))
	require.Equal(t, c.until, c.now(began.Add(time.Hour)))
	require.Equal(t, 2*time.Second, c.wait(began.Add(time.Second), start.Add(3*time.Minute)))
	require.Equal(t, longestSleep, c.wait(began, c.until+1))
	c.speed = MaxSpeed
	require.Equal(t, c.until, c.now(began))
}

func TestHealthChecksBackOffUntilTheGroupSpeaks(t *testing.T) {
	control := func(signal mbo.Signal) []recovery.Run {
		packet := mbo.Control{Signal: signal}.Append((&mbo.Header{Group: 51}).Append(nil, 1))
		return []recovery.Run{{Stream: recovery.Stream{Kind: recovery.MBO, Index: 51}, Data: packet, Sizes: []uint16{uint16(len(packet))}}}
	}
	p := newPulse([]uint8{51})
	var now time.Duration
	var waits []int64
	for i := range 13 {
		if i == 12 {
			p.sent(control(mbo.CommunicationStart), now)
		}
		wait := p.wait(now)
		require.Empty(t, p.take(nil, now+wait-1))
		now, waits = now+wait, append(waits, wait.Milliseconds())
		require.Equal(t, []uint8{51}, p.take(nil, now))
		p.sent(control(mbo.HealthCheck), now)
	}
	require.Equal(t, []int64{100, 200, 400, 800, 1600, 3200, 6400, 12800, 25600, 51200, 60000, 60000, 100}, waits)
}

func TestFullInboxHoldsSendersBackAndKeepsTheirOrder(t *testing.T) {
	const senders, each = 3, 500
	b := newInbox(7, nil)
	for sender := range order.Account(senders) {
		commands := make([]order.Command, each)
		for i := range commands {
			commands[i] = order.Command{Account: sender, ID: uint64(i)}
		}
		go func() { _ = b.put(context.Background(), nil, commands) }() // a failure would leave the count short
	}
	var next [senders]uint64
	for next != [senders]uint64{each, each, each} {
		<-b.filled
		batch := b.take(nil)
		require.LessOrEqual(t, len(batch), 7)
		for _, c := range batch {
			require.Equal(t, next[c.Account], c.ID)
			next[c.Account]++
		}
	}
}
