package orderentry_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/gatewaytest"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

// exchange sends commands and returns every notice up to the sync after them.
func exchange(t *testing.T, client *gateway.Client, commands ...*order.Command) (notices []gateway.Message) {
	for _, command := range commands {
		require.NoError(t, client.Send(command))
	}
	require.NoError(t, client.Sync(client.Sequence()))
	require.NoError(t, client.Flush())
	for nonce := client.Sequence(); ; {
		var m gateway.Message
		require.NoError(t, client.Receive(&m))
		if m.Kind == gateway.KindSynced && m.Nonce == nonce {
			return notices
		}
		if m.Kind == gateway.KindNotice {
			m.Bytes = nil
			notices = append(notices, m)
		}
	}
}

func TestExtensionAnswersEveryRequest(t *testing.T) {
	client := newVenue(t, orderentry.Config{}).dial(gateway.Login{User: "demo1", Password: "kehai1"})
	long := spec.MustIssueCode("25935")
	type row struct {
		event          order.Event
		id             uint64
		price          spec.Price
		quantity, open int64
		reason         order.Reason
		answer         bool
	}
	const yen = spec.Yen
	var got []row
	for _, m := range exchange(t, client,
		&order.Command{Action: order.New, ID: 1, Issue: long, Side: spec.Sell, Price: 1001 * yen, Quantity: 500},
		&order.Command{Action: order.Amend, ID: 1, Changes: order.ChangeQuantity, Quantity: 300},
		&order.Command{Action: order.Amend, ID: 1, NewID: 2, Changes: order.ChangePrice, Price: 1002 * yen},
		&order.Command{Action: order.Amend, ID: 2, Changes: order.ChangePrice, Price: 1002*yen + 1},
		&order.Command{Action: order.New, ID: 3, Issue: long, Side: spec.Buy, Price: spec.Market, Quantity: 100, Condition: spec.OnClose},
		&order.Command{Action: order.Cancel, ID: 3},
		&order.Command{Action: order.Cancel, ID: 3},
		&order.Command{Action: order.Amend, ID: 1, Changes: order.ChangeQuantity, Quantity: 100},
		&order.Command{Action: order.New, ID: 3, Issue: long, Side: spec.Buy, Price: 990 * yen, Quantity: 100}, // a resend
		&order.Command{Action: order.New, ID: 4, Issue: long, Side: spec.Buy, Price: 990 * yen, Quantity: 100, Condition: spec.IOC},
		&order.Command{Action: order.New, ID: 5, Issue: long, Side: spec.Buy, Price: 990 * yen, Quantity: 100, Short: order.ShortSale},
	) {
		n := m.Notice
		got = append(got, row{n.Event, n.ID, n.Price, n.Quantity, n.Open, n.Reason, m.Answer})
		if n.Event == order.Rejected { // what a rejection echoes is the matcher's choice
			got[len(got)-1] = row{event: n.Event, id: n.ID, reason: n.Reason, answer: m.Answer}
		}
	}
	assert.Equal(t, []row{
		{order.Accepted, 1, 1001 * yen, 500, 500, 0, true},
		{order.Amended, 1, 1001 * yen, 300, 300, 0, true},
		{order.Amended, 2, 1002 * yen, 300, 300, 0, true},
		{order.Rejected, 2, 0, 0, 0, order.OffTick, true},
		{order.Accepted, 3, spec.Market, 100, 100, 0, true},
		{order.Cancelled, 3, spec.Market, 100, 0, 0, true},
		{order.Rejected, 3, 0, 0, 0, order.UnknownOrder, true},
		{order.Rejected, 1, 0, 0, 0, order.UnknownOrder, true},
		{order.Accepted, 4, 990 * yen, 100, 100, 0, true},
		{order.Expired, 4, 990 * yen, 100, 0, order.NotImmediate, false},
		{order.Rejected, 5, 0, 0, 0, order.BadField, true},
	}, got)
	assert.EqualError(t, client.Send(&order.Command{Action: order.Halt}), "the gateway takes new, amend and cancel, not halt")
}

func TestClientResumes(t *testing.T) {
	v := newVenue(t, orderentry.Config{})
	login := gateway.Login{User: "demo1", Password: "kehai1"}
	client := v.dial(login)
	first := exchange(t, client, buy(1), buy(2), buy(7))
	require.Len(t, first, 3)
	require.NoError(t, client.Close())

	login.Session, login.Sequence = client.Session(), first[1].Sequence
	client = v.dial(login)
	var m gateway.Message
	for _, want := range first[1:] {
		require.NoError(t, client.Receive(&m))
		m.Bytes = nil
		assert.Equal(t, want, m)
	}
	require.NoError(t, client.Receive(&m))
	assert.Equal(t, [2]uint64{uint64(gateway.KindSynced), 7}, [2]uint64{uint64(m.Kind), m.Token})
	assert.Empty(t, exchange(t, client, buy(2), buy(7)))
	assert.Equal(t, 3, v.Resting())
}

// accepting accepts every order without a matcher, and allocates nothing.
type accepting struct {
	ledger      *orderentry.Ledger
	full, empty chan []byte
}

func (*accepting) Sessions(order.Account) []orderentry.Session {
	return []orderentry.Session{{Name: "bench", First: 1, Next: 1}}
}

func (a *accepting) Submit(ctx context.Context, _ string, commands []order.Command) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case messages := <-a.empty:
		for i := range commands {
			if c := &commands[i]; a.ledger.Admit(c) {
				start := len(messages)
				messages = a.ledger.AppendNotice(append(messages, 0), &order.Notice{Event: order.Accepted, Account: c.Account, ID: c.ID}, c)
				messages[start] = byte(len(messages) - start)
			}
		}
		a.full <- messages
		return nil
	}
}

func (a *accepting) Notices(ctx context.Context, _ order.Account, _ string, _ uint64, emit func([]byte) error) (err error) {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case messages := <-a.full:
		for rest := messages; len(rest) > 0 && err == nil; rest = rest[rest[0]:] {
			err = emit(rest[1:rest[0]])
		}
		a.empty <- messages[:0]
		return err
	}
}

// newRoundTrip returns a function that sends orders over TCP and receives their answers.
func newRoundTrip(tb testing.TB) func(orders int) {
	a := &accepting{orderentry.NewLedger(), make(chan []byte, 4), make(chan []byte, 4)}
	for range cap(a.empty) {
		a.empty <- make([]byte, 0, 1<<18)
	}
	v := &venue{tb: tb}
	v.server, v.address = gatewaytest.Serve(tb, a, orderentry.Config{
		Accounts: []orderentry.Account{{User: "u", Password: "p", OrdersPerSecond: 1e9}},
	})
	client, command := v.dial(gateway.Login{User: "u", Password: "p"}), buy(0)
	var m gateway.Message
	return func(orders int) {
		check := func(err error) {
			if err != nil {
				tb.Fatal(err)
			}
		}
		for range orders {
			command.ID++
			check(client.Send(command))
		}
		check(client.Flush())
		for m.Token != command.ID {
			check(client.Receive(&m))
		}
	}
}

func TestOrdersAllocateNothing(t *testing.T) {
	roundTrip := newRoundTrip(t)
	roundTrip(1000)
	assert.Zero(t, testing.AllocsPerRun(100, func() { roundTrip(500) }))
}

func BenchmarkOrdersInBatches(b *testing.B) {
	const batch = 1000
	roundTrip := newRoundTrip(b)
	b.ReportAllocs()
	for b.Loop() {
		roundTrip(batch)
	}
	b.ReportMetric(float64(b.N*batch)/b.Elapsed().Seconds(), "orders/s")
}

func BenchmarkOneOrderRoundTrip(b *testing.B) {
	roundTrip := newRoundTrip(b)
	b.ReportAllocs()
	for b.Loop() {
		roundTrip(1)
	}
}
