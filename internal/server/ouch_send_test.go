package server

import (
	"context"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/internal/send"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

// sentRows is a send.Printer.
type sentRows struct {
	rows    []string
	printed func(count int)
}

func (s *sentRows) Print(n *order.Notice, name send.Name) error {
	if s.rows = append(s.rows, strings.TrimSpace(fmt.Sprintf("%d %s %d %s", name.ID, n.Event, n.Quantity, n.Reason))); s.printed != nil {
		s.printed(len(s.rows))
	}
	return nil
}

func (s *sentRows) InDoubt(_ *order.Command, name send.Name) error {
	s.rows = append(s.rows, fmt.Sprintf("%d in doubt", name.ID))
	return nil
}

func (*sentRows) Market(m gateway.MarketMessage) error { return fmt.Errorf("the PTS sent %v", m) }
func (*sentRows) Flush() error                         { return nil }

func (r *rig) sendBuys(ctx context.Context, count uint64, stay bool, printed func(int)) ([]string, send.Summary, error) {
	script, printer := send.NewScript(0), &sentRows{printed: printed}
	for id := range count {
		script.Add(r.newOrder(id+1, spec.Buy, 1))
	}
	options := send.Options{Address: r.address(config.Orders), User: "demo2", Password: "kehai2", Retry: 10 * time.Second, Stay: stay}
	options.Group, options.NightGroup = exchange.OUCHGroups(config.PTSJ)
	summary, err := send.Run(ctx, script, printer, options)
	return printer.rows, summary, err
}

func TestSendToThePTSDoublesNothingOverBreaks(t *testing.T) {
	const orders = 10_000
	r := newRig(t, 18*time.Hour, 0, ouchMarket(rules.PTSJ()))
	rows, summary, err := r.sendBuys(r.ctx, orders, false, func(count int) {
		if count%3000 == 0 {
			r.gateway.Disconnect()
		}
	})
	require.NoError(t, err)
	var want []string
	for id := 1; id <= orders; id++ {
		want = append(want, fmt.Sprintf("%d accepted 100", id), fmt.Sprintf("%d invalidated 100 logged-off", id))
	}
	seen := map[string]int{}
	for _, row := range rows {
		seen[row]++
	}
	for _, row := range want {
		require.Equal(t, 1, seen[row], row)
	}
	assert.Len(t, rows, len(want))
	assert.Positive(t, summary.Reconnects)
	assert.Equal(t, send.Summary{Sent: orders, Answered: orders, Reconnects: summary.Reconnects}, summary)
	r.awaitResting(0)
}

func TestSendStaysOnThePTSUntilItsOrdersEnd(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, ouchMarket(rules.PTSJ()))
	for _, c := range []struct {
		end  func()
		want string
	}{
		{func() { r.ouchLogIn("demo2", 0) }, ""},
		{func() { r.playUntil(friday.At(17 * time.Hour)) }, "1 expired 100 day-over"},
		{func() { r.do(exchange.Operation{Action: "reboot"}) }, "1 invalidated 100 by-operator"},
	} {
		rows, summary, err := r.sendBuys(r.ctx, 1, true, func(count int) {
			if count == 1 {
				c.end()
			}
		})
		if c.want == "" {
			require.ErrorIs(t, err, gateway.ErrReplaced)
			continue
		}
		require.NoError(t, err)
		assert.Equal(t, []string{"1 accepted 100", c.want}, rows)
		assert.Zero(t, summary.Reconnects)
	}
	rows, _, err := r.sendBuys(r.ctx, 1, false, nil) // its tokens follow those of the session before
	require.NoError(t, err)
	assert.Equal(t, []string{"1 rejected 100 not-allowed-now"}, rows)
}

func TestSendToAPTSWhoseJournalFails(t *testing.T) {
	files := &faultyDisk{FS: disk.OS()}
	r := newRig(t, 9*time.Hour, 0, ouchMarket(rules.PTSJ()), func(o *Options) { o.FS, o.Settings.Strict = files, true })
	r.endsWith = exchange.ErrJournal
	rows, _, err := r.sendBuys(r.ctx, 2, false, func(int) { files.fault.Store(new(func() error { return syscall.ENOSPC })) })
	require.ErrorIs(t, err, send.ErrInDoubt)
	require.ErrorContains(t, err, "1 of the orders not known to have ended")
	assert.Equal(t, []string{"1 accepted 100", "2 in doubt"}, rows)

	p := r.ouchLogIn("demo2", 1)
	p.write(ouchReplace(1, 3, 200, 9900), ouchOrder(3, 'B', 100, 9900))
	p.expect("S S", "J 3 R")
}
