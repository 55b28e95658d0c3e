package orderentry_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

// poller counts what goes through Poll.
type poller struct {
	*venue
	orders, notices atomic.Int64
	paused          atomic.Bool
}

func (p *poller) Take(session string, commands []order.Command) error {
	p.orders.Add(int64(len(commands)))
	return p.Submit(context.Background(), session, commands)
}

func (p *poller) Ready(account order.Account, session string, from uint64, emit func([]byte) error) error {
	over, cancel := context.WithCancel(context.Background())
	cancel()
	err := p.Notices(over, account, session, from, func(message []byte) error { p.notices.Add(1); return emit(message) })
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func TestPolledConnectionKeepsItsOrder(t *testing.T) {
	v := &poller{venue: newVenue(t, orderentry.Config{Polled: true})}
	go func() {
		for ; t.Context().Err() == nil; time.Sleep(50 * time.Microsecond) {
			if !v.paused.Load() {
				v.server.Poll(v)
			}
		}
	}()
	p, token := v.logIn("1"), uint32(0)
	trade := func(count int, write func([]byte)) {
		var orders []*ouch.Enter
		var packets []byte
		for range count {
			token++
			orders = append(orders, enter(token, ouch.Buy, 100, 990))
			packets = append(packets, frame(orders[len(orders)-1])...)
		}
		write(packets)
		for _, e := range orders {
			p.expectAccepted(e)
		}
	}
	untilPolled := func() {
		for orders, notices := v.orders.Load(), v.notices.Load(); v.orders.Load() == orders || v.notices.Load() == notices; {
			trade(1, p.write)
		}
	}
	untilPolled()
	trade(3, func(packets []byte) {
		for _, b := range packets {
			p.write([]byte{b})
		}
	})
	untilPolled()
	trade(500, p.write)
	untilPolled()
	v.paused.Store(true)
	trade(1, p.write)
	v.paused.Store(false)
	untilPolled()
	p.write(soup.Append(nil, soup.TypeLogout, nil))
	assert.Equal(t, "closed", p.packet())
	assert.Equal(t, [2]uint64{uint64(token), uint64(token)}, [2]uint64{v.server.Stats().Requests, uint64(v.Resting())})
}
