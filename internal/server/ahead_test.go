package server

import (
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// rush submits enough buys, from an ID on, to fill some batches.
func (r *rig) rush(firstID uint64, batches int) (orders int) {
	var account exchange.Account
	var err error
	require.NoError(r.t, r.Do(r.ctx, func(e *exchange.Engine) { account, err = e.Account(exchange.Flow, "rush", "rush") }))
	require.NoError(r.t, err)
	commands := make([]order.Command, batches*maxStandardBatchCommands)
	for i := range commands {
		issue := r.options.Day.Issues[i%len(r.options.Day.Issues)]
		lowest, _ := r.options.Day.Market.Limits(issue)
		commands[i] = order.Command{
			Action: order.New, ID: firstID + uint64(i), Account: account.Number, Participant: account.Participant,
			Issue: issue.Code, Side: spec.Buy, Price: lowest, Quantity: issue.Unit,
		}
	}
	require.NoError(r.t, r.Submit(r.ctx, commands))
	return len(commands)
}

func TestRushIsStoredWholeBetweenCheckpoints(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, func(o *Options) { o.Settings.CheckpointKiB = 2048 })
	vendor := r.subscribe(subscriber.Config{}, subscriber.Handler{})
	orders := r.rush(1, 8)
	require.NoError(t, r.Drain(r.ctx))
	require.EqualValues(t, orders, r.Answered())
	r.requireAgrees(vendor)
	require.NoError(t, r.Crash())
	require.NoError(t, r.Restart(r.ctx))
	require.Equal(t, orders, r.Status(r.ctx).RestingOrders)
}

func TestBatchesMatchedAheadOfAFailedWriteAreNeverPublished(t *testing.T) {
	for name, fault := range map[string]func(*testing.T) error{
		"full":    func(*testing.T) error { return syscall.ENOSPC },
		"hanging": func(t *testing.T) error { <-t.Context().Done(); return syscall.EIO },
	} {
		t.Run(name, func(t *testing.T) {
			files := &faultyDisk{FS: disk.OS()}
			r := newRig(t, 9*time.Hour, 0, func(o *Options) { o.FS, o.Settings.Strict, o.Settings.DiskTimeoutMS = files, true, 2000 })
			r.endsWith = exchange.ErrJournal
			orders := r.rush(1, 2)
			require.NoError(t, r.Drain(r.ctx))
			stored, err := r.Books(r.ctx)
			require.NoError(t, err)
			vendor := r.subscribe(subscriber.Config{}, subscriber.Handler{})
			r.requireAgrees(vendor)

			var overlapped atomic.Bool
			files.fault.Store(new(func() error {
				for r.inbox.taken.Load() < uint64(2*orders) && r.Failure() == nil {
					runtime.Gosched()
				}
				overlapped.CompareAndSwap(false, r.Failure() == nil)
				return fault(t)
			}))
			sent := r.Lines().Stats(feed.LineA).Datagrams
			r.rush(uint64(orders)+1, 2)
			<-r.failed
			require.True(t, overlapped.Load(), "the second batch is taken while the first is written")
			require.Equal(t, orders, r.Status(r.ctx).RestingOrders)

			for _, b := range stored {
				tx := book.Transaction{Issue: b.Issue(), HasStatus: true, Status: b.Status()}
				tx.Status.Flag = spec.OrdersRefused
				require.NoError(t, b.Apply(&tx))
			}
			require.Eventually(t, func() bool {
				return vendor.CatchUp(r.ctx) == nil && exchange.CompareBooks(stored, vendor.Books()) == nil
			}, time.Minute, 10*time.Millisecond)
			require.Less(t, r.Lines().Stats(feed.LineA).Datagrams-sent, uint64(maxStandardBatchCommands), "only the reset is sent")
		})
	}
}
