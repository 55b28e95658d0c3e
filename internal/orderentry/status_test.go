package orderentry_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/gatewaytest"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/tcp/gateway"
)

func TestStatusOfPlainOrdersFromAnEarlierSession(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	enter := func(token uint32, side byte, quantity uint32) *ouch.Enter {
		return &ouch.Enter{
			Token: token, Side: side, Quantity: quantity, Book: ouch.Book([]byte("7203")), Group: group, Price: 10000,
			TimeInForce: ouch.Day, Display: ' ', Capacity: 'A', Class: '1', Margin: '1',
		}
	}
	p := v.logIn("1")
	p.send(enter(1, ouch.Buy, 500), enter(2, ouch.Sell, 100),
		&ouch.Replace{Token: 1, NewToken: 3, Quantity: 400, Price: 9990, TimeInForce: ouch.Day, Display: ' '},
		enter(4, ouch.Buy, 100), &ouch.Cancel{Token: 4})
	for range 7 {
		p.packet()
	}
	v.StartSession(1)

	ask := func(id uint64) (found []gateway.OrderStatus) {
		require.NoError(t, gateway.Orders(t.Context(), v.address, gateway.Login{User: "demo1", Password: "kehai1"}, id,
			func(_ string, status *gateway.OrderStatus) error { found = append(found, *status); return nil }))
		return found
	}
	require.Equal(t, []gateway.OrderStatus{{
		Time: gatewaytest.Now, Event: order.Amended, ID: 3, OrderNumber: 10_000_000_003, Issue: toyota, Side: spec.Buy,
		Price: 999 * spec.Yen, Open: 300, Executed: 100,
	}}, ask(0))
	require.Equal(t, order.Cancelled, ask(4)[0].Event)
	require.Empty(t, ask(5))
}
