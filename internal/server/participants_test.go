package server

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/gateway"
)

func withDropCopy(o *Options) {
	o.Settings.Accounts = append(o.Settings.Accounts,
		config.Account{User: "copy", Password: "kehai2", Participant: "B", DropCopy: true},
		config.Account{User: "desk", Password: "kehai2", Participant: "B"},
		config.Account{User: "rival", Password: "kehai2", Participant: "Z"})
}

func (r *rig) logInAs(user string, login gateway.Login) *gateway.Client {
	r.t.Helper()
	login.User, login.Password = user, "kehai2"
	client, err := gateway.Dial(r.ctx, r.address(config.Orders), login)
	require.NoError(r.t, err)
	r.t.Cleanup(func() { _ = client.Close() })
	return client
}

// newOrder is for so many units of the first issue, at its base price.
func (r *rig) newOrder(id uint64, side spec.Side, units int64) order.Command {
	issue := r.options.Day.Issues[0]
	return order.Command{Action: order.New, ID: id, Issue: issue.Code, Side: side, Price: issue.BasePrice, Quantity: units * issue.Unit}
}

// request returns once all that the commands caused has been received.
func (r *rig) request(client *gateway.Client, commands ...order.Command) {
	r.t.Helper()
	for i := range commands {
		require.NoError(r.t, client.Send(&commands[i]))
	}
	require.NoError(r.t, errors.Join(client.Sync(1), client.Flush()))
	for kind := gateway.KindOther; kind != gateway.KindSynced; {
		kind = r.receive(client).Kind
	}
}

// readToEnd returns the notices and copies up to the end of the session.
func (r *rig) readToEnd(client *gateway.Client) (notices []string) {
	r.t.Helper()
	for {
		var m gateway.Message
		if err := client.Receive(&m); err != nil {
			require.ErrorIs(r.t, err, gateway.ErrSessionEnded)
			return notices
		}
		if m.Kind == gateway.KindNotice || m.Kind == gateway.KindCopy {
			notices = append(notices, fmt.Sprintf("%d %s#%d %s", m.Sequence, m.User, m.Notice.ID, m.Notice.Event))
		}
	}
}

func (r *rig) statuses(user string, id uint64) (orders []string) {
	r.t.Helper()
	unit := r.options.Day.Issues[0].Unit
	require.NoError(r.t, gateway.Orders(r.ctx, r.address(config.Orders), gateway.Login{User: user, Password: "kehai2"}, id,
		func(user string, s *gateway.OrderStatus) error {
			orders = append(orders, fmt.Sprintf("%s#%d %s open %d executed %d", user, s.ID, s.Event, s.Open/unit, s.Executed/unit))
			return nil
		}))
	return orders
}

func TestDropCopyAndInquiriesSeeOneParticipant(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0, withDropCopy)
	trader, copies := r.logIn(gateway.Login{}), r.logInAs("copy", gateway.Login{})
	rename := order.Command{Action: order.Amend, ID: 1, NewID: 3, Changes: order.ChangeQuantity, Quantity: r.newOrder(0, 0, 4).Quantity}
	r.request(trader, r.newOrder(1, spec.Buy, 5), r.newOrder(2, spec.Buy, 1), order.Command{Action: order.Cancel, ID: 2}, rename)
	r.request(r.logInAs("rival", gateway.Login{}), r.newOrder(1, spec.Sell, 1))
	r.request(r.logInAs("desk", gateway.Login{}), r.newOrder(3, spec.Buy, 2), r.newOrder(4, spec.Buy, 0))

	require.Equal(t, []string{"demo2#3 executed open 3 executed 1"}, r.statuses("demo2", 0))
	require.Equal(t, []string{"demo2#2 cancelled open 0 executed 0"}, r.statuses("demo2", 2))
	require.Equal(t, r.statuses("demo2", 0), r.statuses("demo2", 1), "under its old number")
	require.Empty(t, r.statuses("desk", 4))
	require.Equal(t, []string{"demo2#3 executed open 3 executed 1", "desk#3 accepted open 2 executed 0"}, r.statuses("copy", 0))
	r.request(trader, order.Command{Action: order.Cancel, ID: 3}) // the inquiries have not replaced it

	r.playUntil((friday + 4).At(9 * time.Hour))
	want := []string{
		"2 demo2#1 accepted", "3 demo2#2 accepted", "4 demo2#2 cancelled", "5 demo2#3 amended", "6 demo2#3 executed",
		"7 desk#3 accepted", "8 desk#4 rejected", "9 demo2#3 cancelled", "10 desk#3 expired",
	}
	require.Equal(t, want, r.readToEnd(copies))
	require.Equal(t, want[2:], r.readToEnd(r.logInAs("copy", gateway.Login{Session: copies.Session(), Sequence: 4})))
	require.Empty(t, r.statuses("demo2", 2), "on the next day")

	for user, session := range map[string]string{"copy": "", "demo2": gateway.InquirySession} {
		client, buy := r.logInAs(user, gateway.Login{Session: session}), r.newOrder(9, spec.Buy, 1)
		require.NoError(t, errors.Join(client.Send(&buy), client.Flush()))
		require.ErrorIs(t, client.Receive(new(gateway.Message)), gateway.ErrCannotOrder)
	}
	require.Empty(t, r.statuses("copy", 0))
}

func TestSlowClientGetsAllOfADayThatHasEnded(t *testing.T) {
	const orders = 70_000 // more than the sockets hold, or one scan of the journal
	r := newRig(t, 9*time.Hour, 0)
	client, buys := r.logIn(gateway.Login{}), make([]order.Command, orders)
	for i := range buys {
		buys[i] = r.newOrder(uint64(i+1), spec.Buy, 1)
		buys[i].Account = r.day.Load().logins[1].Number
	}
	require.NoError(t, errors.Join(r.Submit(r.ctx, buys), r.Drain(r.ctx)))
	r.playUntil((friday + 4).At(7 * time.Hour))
	notices := r.readToEnd(client)
	require.Len(t, notices, 2*orders)
	for i, notice := range notices[:orders] {
		require.Equal(t, fmt.Sprintf("%d #%d accepted", i+2, i+1), notice)
	}
}

func TestDisconnectEndsConnectionsAndRefusesLogins(t *testing.T) {
	r := newRig(t, 9*time.Hour, 0)
	client := r.logIn(gateway.Login{})
	r.disconnected.Store(true)
	r.gateway.Disconnect()
	require.ErrorContains(t, client.Receive(new(gateway.Message)), "the operator has disconnected")
	_, err := gateway.Dial(r.ctx, r.address(config.Orders), gateway.Login{User: "demo2", Password: "kehai2"})
	require.ErrorIs(t, err, gateway.ErrSessionUnavailable)
	r.disconnected.Store(false)
	require.Equal(t, exchange.Session{}.Name(friday), r.logIn(gateway.Login{}).Session())
}
