package server

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/console"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/tcp/gateway"
)

func TestBusyPollingAnswersEveryOrderOnBothLines(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, func(o *Options) {
		o.Settings.BusyPoll, o.Settings.Durability, o.Settings.Strict = true, config.Sync, true
	})
	vendor, client := r.subscribe(subscriber.Config{}, subscriber.Handler{}), r.logIn(gateway.Login{})
	for id := uint64(1); id < 200; {
		var want []string
		for range 5 {
			r.buy(client, id)
			want, id = append(want, fmt.Sprintf("%d: order %d accepted", id+1, id)), id+1
		}
		require.Equal(t, want, r.story(client, len(want)))
	}
	require.NoError(t, r.Drain(r.ctx))
	require.Equal(t, r.Lines().Stats(feed.LineA).Datagrams, r.Lines().Stats(feed.LineB).Datagrams)
	r.requireAgrees(vendor)
	require.NoError(t, r.Crash())
	require.NoError(t, r.Restart(r.ctx))
	require.Equal(t, 200, r.Status(r.ctx).RestingOrders)
}

func TestLineBAndNoticesFollowBeforeAnythingElse(t *testing.T) {
	dial := func(groups ...uint8) *publisher.Lines {
		lines, err := publisher.DialLines(publisher.LinesConfig{Plan: new(config.Default()).Network.Plan(), Groups: groups})
		require.NoError(t, err)
		return lines
	}
	o, nothing := newOutlet(dial(51), newPacer(dial())), &exchange.Output{}
	defer func() { require.NoError(t, o.close()) }()
	l := &login{stream: recovery.Stream{Kind: recovery.Notices}}
	to := &session{byStream: map[recovery.Stream]*login{l.stream: l}}
	sent := func() [3]uint64 {
		return [3]uint64{o.lines.Stats(feed.LineA).Datagrams, o.lines.Stats(feed.LineB).Datagrams, l.next.Load()}
	}
	for i, next := range []func(){
		o.finish, o.drain,
		func() { o.maintain(nil) },
		func() { o.send(nothing, to, console.Taken{}) },
		func() { o.post(<-o.spare, false, to, console.Taken{}); o.drain() },
		func() { o.lead(nothing, to, console.Taken{}) },
	} {
		before := uint64(i)
		runs := []recovery.Run{
			{Stream: recovery.Stream{Kind: recovery.MBO, Index: 51}, Sizes: []uint16{1}, Data: []byte{1}},
			{Stream: l.stream, First: before, Sizes: []uint16{1}, Data: []byte{1}},
		}
		require.True(t, o.lead(&exchange.Output{Runs: runs, Multicast: runs[:1]}, to, console.Taken{}))
		require.Equal(t, [3]uint64{before + 1, before, before}, sent())
		next()
		require.Equal(t, [3]uint64{before + 1, before + 1, before + 1}, sent())
	}
}

func TestOnlyAFewOrdersOvertakeLineB(t *testing.T) {
	for orders, overtake := range map[int]bool{mostOvertakingOrders: true, mostOvertakingOrders + 1: false} {
		t.Run(fmt.Sprint(orders), func(t *testing.T) {
			files := &faultyDisk{FS: disk.OS()}
			r := newRig(t, 9*time.Hour, 0, func(o *Options) { o.FS, o.Settings.Strict = files, true })
			r.endsWith = exchange.ErrJournal
			var led, owed atomic.Bool
			require.NoError(t, r.Do(r.ctx, func(*exchange.Engine) {
				r.outlet.drain()
				led.Store(r.outlet.lead(&exchange.Output{}, nil, console.Taken{}))
				files.fault.Store(new(sync.OnceValue(func() error { owed.Store(r.outlet.lag.owed.Load()); return syscall.ENOSPC })))
				r.inbox.putNow(r.session.Load(), slices.Repeat([]order.Command{{Action: order.Cancel, ID: 1}}, orders))
			}))
			<-r.failed
			require.True(t, led.Load())
			require.Equal(t, overtake, owed.Load())
		})
	}
}
