package orderentry_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/gatewaytest"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/spec/ouch"
)

func TestPlainClientsTrade(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	seller, buyer := v.logIn("1"), v.logIn("2")
	sell := enter(1, ouch.SellShortExempt, 1000, 1001)
	seller.send(sell)
	number := seller.expectAccepted(sell)

	bid := enter(1, ouch.Buy, 400, 1002)
	buyer.send(bid)
	buyer.expectAccepted(bid)
	var fill ouch.Executed
	require.NoError(t, fill.Decode([]byte(buyer.packet()[1:])))
	assert.Equal(t, ouch.Executed{Timestamp: tenAM, Token: 1, Quantity: 400, Price: 10010, Liquidity: ouch.Removed, MatchNumber: fill.MatchNumber}, fill)
	fill.Liquidity = ouch.Added
	seller.expect(&fill)

	// A replacement's quantity counts the 400 filled.
	seller.send(replace(1, 2, 700, 1003), &ouch.Cancel{Token: 2})
	seller.expect(&ouch.Replaced{
		Timestamp: tenAM, Token: 2, Side: ouch.SellShortExempt, Quantity: 300, Book: sell.Book, Group: group, Price: 10030,
		TimeInForce: ouch.Day, Display: ' ', OrderNumber: number, State: ouch.Live, PreviousToken: 1,
	}, canceled(2, 300, ouch.ReasonUser))
}

func TestPlainReplaceDownToTheFillsEndsTheOrder(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	seller, buyer := v.logIn("1"), v.logIn("2")
	sell := enter(1, ouch.Sell, 1000, 1000)
	seller.send(sell)
	seller.expectAccepted(sell)
	buyer.send(enter(1, ouch.Buy, 400, 1000))
	require.Equal(t, "SE", seller.packet()[:2])
	seller.send(replace(1, 2, 400, 1000))
	seller.expect(canceled(1, 600, ouch.ReasonUser))
	assert.Zero(t, v.Resting())
}

func TestPlainRejections(t *testing.T) {
	p := newVenue(t, orderentry.Config{}).logIn("1")
	for i, c := range []struct {
		reason byte
		spoil  func(*ouch.Enter)
	}{
		{'c', func(e *ouch.Enter) { e.Group = [4]byte([]byte("NGHT")) }},
		{'O', func(e *ouch.Enter) { e.Side = 'Q' }},
		{'O', func(e *ouch.Enter) { e.Capacity = 0 }},
		{'O', func(e *ouch.Enter) { e.Class = '2' }},
		{'G', func(e *ouch.Enter) { e.Margin = '9' }},
		{'Y', func(e *ouch.Enter) { e.TimeInForce = 60 }},
		{'D', func(e *ouch.Enter) { e.Display = 'P' }},
		{'N', func(e *ouch.Enter) { e.MinQuantity = 100 }},
		{'X', func(e *ouch.Enter) { e.Price = 0 }},
		{'X', func(e *ouch.Enter) { e.Price = 1<<32 - 1 }},
		{'X', func(e *ouch.Enter) { e.Price = 9995 }},
		{'X', func(e *ouch.Enter) { e.Price = 50000 }},
		{'Z', func(e *ouch.Enter) { e.Quantity = 150 }},
		{'Z', func(e *ouch.Enter) { e.Quantity = 4_000_000_000 }},
		{'S', func(e *ouch.Enter) { e.Book = ouch.Book([]byte("9999")) }},
	} {
		e := enter(uint32(i+1), ouch.Buy, 100, 990)
		c.spoil(e)
		p.send(e)
		p.expect(rejected(e.Token, c.reason))
	}
}

func TestPlainTokenRules(t *testing.T) {
	p := newVenue(t, orderentry.Config{}).logIn("1")
	first, second := enter(5, ouch.Buy, 200, 990), enter(7, ouch.Buy, 100, 990)
	p.send(
		first, first, enter(4, ouch.Buy, 100, 990), replace(5, 5, 100, 990), // resent or out of sequence
		replace(5, 6, 200, 9000), replace(5, 6, 100, 990), // a bad amendment uses its token and leaves the order
		&ouch.Cancel{Token: 6}, replace(6, 7, 100, 990), // no such order: 7 stays unused
		second, &ouch.Cancel{Token: 5}, &ouch.Cancel{Token: 5}, &ouch.Cancel{Token: 7},
	)
	p.expectAccepted(first)
	p.expect(rejected(6, ouch.ReasonPrice))
	p.expectAccepted(second)
	p.expect(canceled(5, 200, ouch.ReasonUser), canceled(7, 100, ouch.ReasonUser))
}

func TestPlainOrdersThatEndUnasked(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	p := v.logIn("1")
	immediate := enter(1, ouch.Buy, 100, 990)
	immediate.TimeInForce = ouch.Immediate
	p.send(immediate)
	p.expectAccepted(immediate)
	p.expect(canceled(1, 100, ouch.ReasonImmediate))

	numbered := enter(2, ouch.Buy, 200, 990)
	numbered.Book = ouch.Book{0, 0, 0x65, 0x4f} // 25935, as OUCH 1.11 has it
	p.send(numbered)
	p.expectAccepted(numbered)
	require.NoError(t, v.Submit(t.Context(), "", []order.Command{{Action: order.CancelAll}}))
	p.expect(canceled(2, 200, ouch.ReasonSupervisor))

	lettered := enter(3, ouch.Buy, 300, 990)
	lettered.Book = ouch.Book([]byte("130A"))
	p.send(lettered)
	p.expectAccepted(lettered)
	const dayEnd = 15*time.Hour + 30*time.Minute
	v.Advance(gatewaytest.Date.At(dayEnd))
	p.expect(&ouch.Canceled{Timestamp: uint64(dayEnd), Token: 3, Quantity: 300, Reason: ouch.ReasonNotNow})
}

func TestEachOrderKeepsItsForm(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	p := v.logIn("1")
	extended := func(token uint64) appender {
		return &ouch.ExtEnter{Token: token, Order: token, Issue: toyota, Side: ouch.Buy, Price: buy(0).Price, Quantity: 100}
	}
	types := func() (letters string) {
		for range 4 {
			letters += p.packet()[1:2]
		}
		return letters
	}
	p.send(enter(1, ouch.Buy, 100, 990), extended(2), enter(3, ouch.Buy, 100, 990), extended(4))
	assert.Equal(t, "AnAn", types())
	require.NoError(t, v.Submit(t.Context(), "", []order.Command{{Action: order.CancelAll}}))
	assert.Equal(t, "CnCn", types())
}

func TestThrottleRefusesOrdersButNotCancels(t *testing.T) {
	v := newVenue(t, orderentry.Config{Accounts: []orderentry.Account{{User: "demo1", Password: "kehai1", Account: 1, OrdersPerSecond: 1}}})
	p := v.logIn("1")
	first := enter(1, ouch.Buy, 200, 990)
	p.send(first, enter(2, ouch.Buy, 100, 990), replace(1, 3, 100, 990), &ouch.Cancel{Token: 1})
	p.expectAccepted(first)
	p.expect(rejected(2, ouch.ReasonThrottled), rejected(3, ouch.ReasonThrottled), canceled(1, 200, ouch.ReasonUser))
	assert.EqualValues(t, 2, v.server.Stats().Throttled)
}

func TestLimitRateHoldsALoginThatHasNoLimitOfItsOwn(t *testing.T) {
	v := newVenue(t, orderentry.Config{Accounts: []orderentry.Account{{User: "demo1", Password: "kehai1", Account: 1}}})
	p := v.logIn("1")
	v.server.LimitRate(1)
	first := enter(1, ouch.Buy, 200, 990)
	p.send(first, enter(2, ouch.Buy, 100, 990), &ouch.Cancel{Token: 1})
	p.expectAccepted(first)
	p.expect(rejected(2, ouch.ReasonThrottled), canceled(1, 200, ouch.ReasonUser))

	v.server.LimitRate(0)
	third, fourth := enter(3, ouch.Buy, 100, 990), enter(4, ouch.Buy, 100, 990)
	p.send(third, fourth)
	p.expectAccepted(third)
	p.expectAccepted(fourth)
}
