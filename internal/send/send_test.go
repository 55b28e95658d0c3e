package send_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/gatewaytest"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/internal/send"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

type printer struct {
	rows    []string
	printed func() error
}

func (p *printer) Flush() error { return nil }

func (p *printer) Print(n *order.Notice, name send.Name) error {
	p.rows = append(p.rows, fmt.Sprintf("%d/%d %s %d %s", name.Account, name.ID, n.Event, n.Quantity, n.Reason))
	if p.printed != nil {
		return p.printed()
	}
	return nil
}

func (p *printer) Market(m gateway.MarketMessage) error {
	p.rows = append(p.rows, m.Action.String())
	return nil
}

func (p *printer) InDoubt(request *order.Command, name send.Name) error {
	p.rows = append(p.rows, fmt.Sprintf("%d/%d %s in doubt", name.Account, name.ID, request.Action))
	return nil
}

func script(commands ...order.Command) *send.Script {
	s := send.NewScript(0)
	for _, command := range commands {
		s.Add(command)
	}
	return s
}

func enter(account order.Account, id uint64, side spec.Side, yen spec.Price) order.Command {
	return order.Command{Action: order.New, Account: account, ID: id, Issue: spec.MustIssueCode("7203"), Side: side, Price: yen * spec.Yen, Quantity: 100}
}

func start(t *testing.T) (*gatewaytest.Exchange, send.Options) {
	exchange := gatewaytest.New(t)
	_, address := gatewaytest.Serve(t, exchange, orderentry.Config{})
	return exchange, send.Options{Address: address, User: "demo1", Password: "kehai1", Retry: 10 * time.Second}
}

func TestFileIDsBehaveAsAtTheMatcherOnEveryRun(t *testing.T) {
	exchange, options := start(t)
	s := script(
		enter(0, 9, spec.Buy, 990),
		enter(1, 9, spec.Buy, 1000), // another participant's 9
		enter(0, 9, spec.Buy, 991),
		order.Command{Action: order.Halt},
		order.Command{Action: order.Amend, ID: 9, NewID: 3, Changes: order.ChangePrice, Price: 992 * spec.Yen},
		order.Command{Action: order.Cancel, ID: 9},
		order.Command{Action: order.Amend, ID: 50, NewID: 51, Changes: order.ChangePrice, Price: 992 * spec.Yen},
		enter(0, 9, spec.Sell, 1000), // free again, and its fills come after the last answer
	)
	for run := 1; run <= 2; run++ {
		var p printer
		summary, err := send.Run(t.Context(), s, &p, options)
		require.NoError(t, err)
		assert.Equal(t, []string{
			"0/9 accepted 100 ", "1/9 accepted 100 ", "0/9 rejected 100 duplicate-id", "0/3 amended 100 ",
			"0/9 rejected 0 unknown-order", "0/50 rejected 0 unknown-order",
			"0/9 accepted 100 ", "1/9 executed 100 ", "0/9 executed 100 ",
		}, p.rows)
		assert.Equal(t, send.Summary{Sent: 7, Answered: 7, Rejected: 3}, summary)
		assert.Equal(t, run, exchange.Resting())
	}
	assert.Equal(t, 1, s.Skipped)

	summary, err := send.Run(t.Context(), script(enter(0, 1, spec.Sell, 992)), &printer{}, options)
	require.NoError(t, err)
	assert.Equal(t, send.Summary{Sent: 1, Answered: 1, Foreign: 1}, summary)
}

// breaking relays so many connections, cutting each after a seeded number of bytes in either direction.
func breaking(t *testing.T, address string, connections int) string {
	listener, err := (&net.ListenConfig{}).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	var relays sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); relays.Wait() })
	relay := func(to, from net.Conn, limit int64) {
		relays.Go(func() { _, _ = io.CopyN(to, from, limit); _ = to.Close() })
	}
	relays.Go(func() {
		defer func() { _ = listener.Close() }()
		random := rand.New(rand.NewPCG(1, 2))
		for range connections {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := (&net.Dialer{}).DialContext(t.Context(), "tcp", address)
			if !assert.NoError(t, err) {
				return
			}
			relay(far, near, 100+random.Int64N(30_000))
			relay(near, far, 100+random.Int64N(60_000))
		}
	})
	return listener.Addr().String()
}

func busyScript() *send.Script {
	s, random := send.NewScript(0), rand.New(rand.NewPCG(3, 4))
	for id := range uint64(1500) {
		s.Add(enter(0, id, []spec.Side{spec.Buy, spec.Sell}[random.IntN(2)], spec.Price(997+random.IntN(7))))
		if id%3 == 0 {
			s.Add(order.Command{Action: order.Cancel, ID: random.Uint64N(id + 1)})
		}
	}
	return s
}

func TestBrokenConnectionsChangeNothing(t *testing.T) {
	var want, got printer
	calm, options := start(t)
	_, err := send.Run(t.Context(), busyScript(), &want, options)
	require.NoError(t, err)

	rough, options := start(t)
	options.Address = breaking(t, options.Address, 1000)
	summary, err := send.Run(t.Context(), busyScript(), &got, options)
	require.NoError(t, err)
	assert.Greater(t, summary.Reconnects, 4)
	assert.Equal(t, want.rows, got.rows)
	assert.Equal(t, calm.Resting(), rough.Resting())
}

func TestGivesUpWhenTheGatewayStaysAway(t *testing.T) {
	_, options := start(t)
	options.Address, options.Retry = breaking(t, options.Address, 1), 100*time.Millisecond
	summary, err := send.Run(t.Context(), busyScript(), &printer{}, options)
	require.ErrorContains(t, err, "gave up reconnecting after 100ms")
	assert.Greater(t, summary.Sent, summary.Answered)
}

func TestStopsHalfway(t *testing.T) {
	later := enter(0, 2, spec.Buy, 990)
	later.Time = later.Time.Add(time.Hour)
	for want, interrupt := range map[string]func(*gatewaytest.Exchange, send.Options, context.CancelFunc) error{
		"a newer login": func(_ *gatewaytest.Exchange, o send.Options, _ context.CancelFunc) error {
			_, err := send.Run(t.Context(), script(), &printer{}, o)
			return err
		},
		"context canceled": func(_ *gatewaytest.Exchange, _ send.Options, cancel context.CancelFunc) error { cancel(); return nil },
		"disk full":        func(*gatewaytest.Exchange, send.Options, context.CancelFunc) error { return errors.New("disk full") },
	} {
		for _, timed := range []bool{true, false} { // either way the second order is an hour off
			exchange, options := start(t)
			if options.Timed = timed; !timed {
				options.Rate = 1.0 / 3600
			}
			ctx, cancel := context.WithCancel(t.Context())
			p := printer{printed: func() error { return interrupt(exchange, options, cancel) }}
			summary, err := send.Run(ctx, script(enter(0, 1, spec.Buy, 990), later), &p, options)
			cancel()
			require.ErrorContains(t, err, want)
			assert.Equal(t, send.Summary{Sent: 1, Answered: 1}, summary)
		}
	}
}

// failing has something happen in place of the submission of the order with a price.
type failing struct {
	*gatewaytest.Exchange
	at     spec.Price
	happen func(submit func())
}

func (f *failing) Submit(ctx context.Context, session string, commands []order.Command) error {
	for i := range commands {
		submit := func() { _ = f.Exchange.Submit(ctx, session, commands[i:i+1]) } // it never fails
		if commands[i].Price == f.at {
			f.happen(submit)
		} else {
			submit()
		}
	}
	return nil
}

func TestNothingIsResentInANewSession(t *testing.T) {
	for name, c := range map[string]struct {
		happen   func(submit func())
		rows     []string
		answered int
		doubt    string
	}{
		"dropped": {
			func(func()) {},
			[]string{"0/1 accepted 100 ", "0/2 new in doubt", "0/3 new in doubt"}, 1, "2 of the requests got no answer",
		},
		"answered at the last moment": {
			func(submit func()) { submit() },
			[]string{"0/1 accepted 100 ", "0/2 accepted 100 ", "0/3 new in doubt"}, 2, "1 of the requests got no answer",
		},
	} {
		t.Run(name, func(t *testing.T) {
			e := gatewaytest.New(t)
			_, address := gatewaytest.Serve(t, &failing{e, 991 * spec.Yen, func(submit func()) {
				c.happen(submit)
				e.StartSession(50_000_001)
			}}, orderentry.Config{})
			var p printer
			s := script(enter(0, 1, spec.Buy, 990), enter(0, 2, spec.Buy, 991), enter(0, 3, spec.Buy, 992))
			summary, err := send.Run(t.Context(), s, &p, send.Options{Address: address, User: "demo1", Password: "kehai1", Retry: 10 * time.Second})
			require.ErrorIs(t, err, send.ErrInDoubt)
			require.ErrorContains(t, err, c.doubt)
			assert.Equal(t, c.rows, p.rows)
			assert.Equal(t, send.Summary{Sent: 3, Answered: c.answered, Reconnects: 1}, summary)
			assert.Equal(t, c.answered, e.Resting())
		})
	}
}
