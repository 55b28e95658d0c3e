package server

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
	"github.com/kehai/kehai/tcp/gateway"
)

// faultyDisk has every write end in fault, once that is set.
type faultyDisk struct {
	disk.FS
	fault atomic.Pointer[func() error]
}

type faultyFile struct {
	disk.File
	disk *faultyDisk
}

func (d *faultyDisk) Create(path string) (disk.File, error) {
	file, err := d.FS.Create(path)
	return faultyFile{file, d}, err
}

func (f faultyFile) WriteAt(data []byte, offset int64) (int, error) {
	if fault := f.disk.fault.Load(); fault != nil {
		return 0, (*fault)()
	}
	return f.File.WriteAt(data, offset)
}

func (r *rig) buy(client *gateway.Client, id uint64) {
	r.t.Helper()
	issue := r.options.Day.Issues[0]
	lowest, _ := r.options.Day.Market.Limits(issue)
	buy := order.Command{Action: order.New, ID: id, Issue: issue.Code, Side: spec.Buy, Price: lowest, Quantity: issue.Unit}
	require.NoError(r.t, errors.Join(client.Send(&buy), client.Flush()))
}

// story reads a client's messages to the end of its session, or up to a count.
func (r *rig) story(client *gateway.Client, most int) (lines []string) {
	for m := (gateway.Message{}); len(lines) < most; {
		switch err := client.Receive(&m); {
		case err != nil:
			return append(lines, err.Error())
		case m.Kind == gateway.KindNotice:
			lines = append(lines, strings.TrimSpace(fmt.Sprintf("%d: order %d %v %v", m.Sequence, m.Notice.ID, m.Notice.Event, m.Notice.Reason)))
		case m.Kind == gateway.KindMarket:
			lines = append(lines, fmt.Sprintf("%d: %v", m.Sequence, m.Market.Action))
		}
	}
	return lines
}

func TestStoppingNeedsNoDisk(t *testing.T) {
	for name, fault := range map[string]func(*testing.T) error{
		"full":    func(*testing.T) error { return syscall.ENOSPC },
		"hanging": func(t *testing.T) error { <-t.Context().Done(); return syscall.EIO },
	} {
		t.Run(name, func(t *testing.T) {
			files := &faultyDisk{FS: disk.OS()}
			r := newRig(t, 9*time.Hour, 5, func(o *Options) {
				o.FS, o.Settings.Strict, o.Settings.DiskTimeoutMS = files, true, 2000 // strict, so that only the order is written
			})
			r.endsWith = exchange.ErrJournal
			vendor := r.subscribe(subscriber.Config{}, subscriber.Handler{})
			r.playUntil(friday.At(9*time.Hour + 5*time.Minute))
			client := r.logIn(gateway.Login{})
			r.buy(client, 1)
			require.Equal(t, []string{"2: order 1 accepted"}, r.story(client, 1))
			stored, err := r.Books(r.ctx)
			require.NoError(t, err)
			resting := r.Status(r.ctx).RestingOrders

			files.fault.Store(new(func() error { return fault(t) }))
			r.buy(client, 2)
			require.Equal(t, []string{"the session has ended"}, r.story(client, 9))
			client = r.logIn(gateway.Login{Sequence: 1})
			r.buy(client, 2) // in doubt, so never rejected
			r.buy(client, 3)
			require.Equal(t, []string{"2: refuse-orders", "3: order 3 rejected storage-failed"}, r.story(client, 2))

			for _, b := range stored {
				tx := book.Transaction{Issue: b.Issue(), HasStatus: true, Status: b.Status()}
				tx.Status.Flag = spec.OrdersRefused
				require.NoError(t, b.Apply(&tx))
			}
			for _, vendor := range []*subscriber.Subscriber{vendor, r.subscribe(subscriber.Config{}, subscriber.Handler{})} {
				require.Eventually(t, func() bool {
					return vendor.CatchUp(r.ctx) == nil && exchange.CompareBooks(stored, vendor.Books()) == nil &&
						!slices.ContainsFunc(vendor.Boards(), func(b standard.Board) bool { return b.Status.Flag != spec.OrdersRefused })
				}, time.Minute, 10*time.Millisecond)
				require.Len(t, vendor.Boards(), len(stored))
			}
			require.Equal(t, [2]uint64{1, 100_000}, [2]uint64{uint64(r.Status(r.ctx).Reboots), r.LastNumber(1) / 100 * 100})
			require.Contains(t, r.Status(r.ctx).Failure, "the journal has failed")
			require.Equal(t, resting, r.Status(r.ctx).RestingOrders)
			r.do(exchange.Operation{Action: "refuse-orders"})
			_, err = r.Operate(r.ctx, &exchange.Operation{Action: "resume"})
			require.ErrorContains(t, err, "resume needs the journal")
			health := httptest.NewRecorder()
			r.routes().ServeHTTP(health, httptest.NewRequest(http.MethodGet, "http://localhost/healthz", nil))
			require.Equal(t, http.StatusServiceUnavailable, health.Code)
		})
	}
}

func TestEveryWayToStopOrders(t *testing.T) {
	r := newRig(t, 7*time.Hour, 0)
	client, id := r.logIn(gateway.Login{}), uint64(0)
	try := func(op exchange.Operation, want ...string) {
		t.Helper()
		r.do(op)
		id++
		r.buy(client, id)
		require.Equal(t, want, r.story(client, len(want)))
	}
	r.do(exchange.Operation{Action: "delay-open", OrdersFrom: "08:30"})
	r.playUntil(friday.At(8*time.Hour + 29*time.Minute))
	try(exchange.Operation{Action: "backup"}, "2: delay-open", "3: order 1 rejected market-closed")
	r.playUntil(friday.At(8*time.Hour + 30*time.Minute))
	try(exchange.Operation{Action: "ban", Participant: "A"}, "4: order 2 accepted")
	try(exchange.Operation{Action: "ban", Participant: "B"}, "5: order 3 rejected banned")
	try(exchange.Operation{Action: "unban", Participant: "B"}, "6: order 4 accepted")
	try(exchange.Operation{Action: "ban", Login: "DEMO2"}, "7: order 5 rejected banned")
	require.Equal(t, []string{"A", "demo2"}, r.Status(r.ctx).Banned)
	r.do(exchange.Operation{Action: "unban", Login: "demo2"})
	try(exchange.Operation{Action: "refuse-orders"}, "8: refuse-orders", "9: order 6 rejected orders-refused")
	try(exchange.Operation{Action: "outside-hours"}, "10: outside-hours", "11: order 7 rejected market-closed")
	try(exchange.Operation{Action: "resume"}, "12: resume", "13: order 8 accepted")

	r.do(exchange.Operation{Action: "disconnect"})
	require.Error(t, client.Receive(new(gateway.Message)))
	_, err := gateway.Dial(r.ctx, r.address(config.Orders), gateway.Login{User: "demo2", Password: "kehai2"})
	require.ErrorIs(t, err, gateway.ErrSessionUnavailable)
	r.do(exchange.Operation{Action: "reconnect"})
	client = r.logIn(gateway.Login{})
	try(exchange.Operation{Action: "backup"}, "14: order 9 accepted")
}

func TestVendorsAndOwnersFollowEveryReset(t *testing.T) {
	r := newRig(t, 12*time.Hour+30*time.Minute, 2)
	vendor := r.subscribe(subscriber.Config{}, subscriber.Handler{})
	client := r.logIn(gateway.Login{})
	r.buy(client, 1)
	require.Equal(t, []string{"2: order 1 accepted"}, r.story(client, 1))
	now := r.options.Start
	for _, op := range []exchange.Operation{
		{Action: "reset-feed"}, {Action: "multicast-off"}, {Action: "multicast-on"}, {Action: "reboot"}, {Action: "reboot", WithholdClearing: true},
	} {
		r.do(op)
		sent := r.Lines().Stats(feed.LineA).Datagrams
		now = now.Add(31 * time.Minute)
		r.playUntil(now)
		require.Equal(t, op.Action == "multicast-off", sent == r.Lines().Stats(feed.LineA).Datagrams)
		r.requireAgrees(vendor)
		require.Greater(t, r.Status(r.ctx).RestingOrders, 100)
	}
	require.Equal(t, []string{"3: reboot", "4: order 1 invalidated reboot", "the session has ended"}, r.story(client, 9))

	client = r.logIn(gateway.Login{Sequence: 1})
	r.buy(client, 1)
	require.Equal(t, []string{"50000002: reboot", "50000003: order 1 accepted"}, r.story(client, 2))
}

func TestStoredOrderIsNotRejectedWhenARebootFails(t *testing.T) {
	files := &faultyDisk{FS: disk.OS()}
	r := newRig(t, 9*time.Hour, 0, func(o *Options) { o.FS, o.Settings.Strict = files, true })
	r.endsWith = exchange.ErrJournal
	client := r.logIn(gateway.Login{})
	r.buy(client, 1)
	require.Equal(t, []string{"2: order 1 accepted"}, r.story(client, 1))
	require.NoError(t, r.Do(r.ctx, func(e *exchange.Engine) {
		files.fault.Store(new(func() error { return syscall.ENOSPC }))
		assert.NoError(t, e.Operate(&exchange.Operation{Action: "reboot"}))
	}))
	require.Equal(t, []string{"the session has ended"}, r.story(client, 9))
	client = r.logIn(gateway.Login{Sequence: 1})
	r.buy(client, 1)
	r.buy(client, 2)
	require.Equal(t, []string{"2: refuse-orders", "3: order 2 rejected storage-failed"}, r.story(client, 2))
}
