package server

import (
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/send"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

// comeBack stops the exchange and starts it on the same ports: after a crash, with its folder as it was while it ran.
func (r *rig) comeBack(crash bool) {
	options := r.options
	if crash {
		options.Settings.Data = r.t.TempDir()
		require.NoError(r.t, r.Do(r.ctx, func(*exchange.Engine) {
			assert.NoError(r.t, os.CopyFS(options.Settings.Data, os.DirFS(r.options.Settings.Data)))
		}))
	}
	r.cancel()
	require.NoError(r.t, <-r.ended)
	var err error
	r.Server, err = Open(options)
	require.NoError(r.t, err)
	require.NoError(r.t, r.Start(r.ctx))
}

func TestEarlierSessionsOutlastARestart(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, withDropCopy)
	client := r.logIn(gateway.Login{})
	r.request(client, r.newOrder(1, spec.Buy, 1))
	r.do(exchange.Operation{Action: "reboot"})
	old := r.readToEnd(client)
	require.Len(t, old, 1)
	require.Contains(t, old[0], "#1 invalidated")

	r.comeBack(true)
	sessions, err := gateway.Sessions(r.ctx, r.address(config.Orders), gateway.Login{User: "demo2", Password: "kehai2"})
	require.NoError(t, err)
	require.Len(t, sessions, 2)
	require.Equal(t, gateway.Session{Name: client.Session(), First: 1, Next: client.Sequence()}, sessions[0])
	require.EqualValues(t, 50_000_001, sessions[1].First)

	current, earlier := r.logIn(gateway.Login{}), r.logIn(gateway.Login{Session: client.Session(), Sequence: 2})
	buy := r.newOrder(2, spec.Buy, 1)
	require.NoError(t, errors.Join(earlier.Send(&buy), earlier.Flush()))
	require.Equal(t, []string{"2 #1 accepted", old[0]}, r.readToEnd(earlier))
	require.NoError(t, errors.Join(current.Sync(1), current.Flush()))
	synced := r.receive(current)
	require.Equal(t, [2]uint64{1, 0}, [2]uint64{synced.Nonce, synced.Token}, "nothing was ordered, and the login stays")
	require.Equal(t, []string{"demo2#1 invalidated open 0 executed 0"}, r.statuses("copy", 1))
}

// transcript takes what send prints, and has something happen after the first notice.
type transcript struct {
	rows   []string
	happen func()
}

func (p *transcript) Flush() error { return nil }

func (p *transcript) Print(n *order.Notice, name send.Name) error {
	if p.rows = append(p.rows, fmt.Sprintf("#%d %s %s", name.ID, n.Event, n.Reason)); len(p.rows) == 1 {
		p.happen()
	}
	return nil
}

func (p *transcript) Market(m gateway.MarketMessage) error {
	p.rows = append(p.rows, fmt.Sprintf("%s %.5s %.5s", m.Action, m.OrdersFrom, m.TradingFrom))
	return nil
}

func (p *transcript) InDoubt(_ *order.Command, name send.Name) error {
	p.rows = append(p.rows, fmt.Sprintf("#%d in doubt", name.ID))
	return nil
}

func TestSendGoesOnWhateverHappens(t *testing.T) {
	for name, c := range map[string]struct {
		happen func(*rig)
		want   []string
	}{
		"restart": {func(r *rig) { r.comeBack(false) }, []string{"#1 accepted ", "#2 accepted "}},
		"crash":   {func(r *rig) { r.comeBack(true) }, []string{"#1 accepted ", "#2 accepted "}},
		"new day": {func(r *rig) { r.playUntil((friday + 4).At(9 * time.Hour)) }, []string{"#1 accepted ", "#1 expired day-over", "#2 accepted "}},
		"reboot": {
			func(r *rig) { r.do(exchange.Operation{Action: "reboot"}); r.playUntil(friday.At(10 * time.Hour)) },
			[]string{"#1 accepted ", "reboot 09:15 09:30", "#1 invalidated reboot", "#2 accepted "},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, script := newRig(t, 9*time.Hour, 0), send.NewScript(2)
			script.Add(r.newOrder(1, spec.Buy, 1))
			script.Add(r.newOrder(2, spec.Buy, 1))
			p := transcript{happen: func() { c.happen(r) }}
			// The second order is an hour off, unless the connection is made anew.
			options := send.Options{Address: r.address(config.Orders), User: "demo2", Password: "kehai2", Rate: 1.0 / 3600, Retry: 30 * time.Second}
			_, err := send.Run(r.ctx, script, &p, options)
			require.NoError(t, err)
			require.Equal(t, c.want, p.rows)
		})
	}
}
