package send_test

import (
	"context"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/gatewaytest"
	"github.com/kehai/kehai/internal/orderentry"
	"github.com/kehai/kehai/internal/send"
	"github.com/kehai/kehai/spec"
)

// replica is one of two gateways to the same exchange. The first leads until it has taken
// orders, whose notices it never sends. Neither takes logins until a few have been refused.
type replica struct {
	*gatewaytest.Exchange
	leadsFirst bool
	election   *election
}

type election struct {
	begun   atomic.Bool
	refused atomic.Int32
}

func (r replica) Sessions(account order.Account) []orderentry.Session {
	if begun := r.election.begun.Load(); begun == r.leadsFirst || begun && r.election.refused.Add(1) < 3 {
		return nil
	}
	return r.Exchange.Sessions(account)
}

func (r replica) Submit(ctx context.Context, session string, commands []order.Command) error {
	if r.leadsFirst && commands[0].Action == order.New {
		if !r.election.begun.Swap(true) {
			_ = r.Exchange.Submit(ctx, session, commands[:1])
		}
		return net.ErrClosed
	}
	return r.Exchange.Submit(ctx, session, commands)
}

func TestOrdersAreExecutedOnceAcrossAFailover(t *testing.T) {
	exchange, options := start(t)
	paused, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer func() { _ = paused.Close() }()
	addresses, votes := []string{paused.Addr().String()}, new(election)
	for _, leadsFirst := range []bool{true, false} {
		_, address := gatewaytest.Serve(t, replica{exchange, leadsFirst, votes}, orderentry.Config{})
		addresses = append(addresses, address)
	}
	options.Address = strings.Join(addresses, ",")
	var p printer
	summary, err := send.Run(t.Context(), script(enter(0, 1, spec.Buy, 990), enter(0, 2, spec.Buy, 991)), &p, options)
	require.NoError(t, err)
	assert.Equal(t, []string{"0/1 accepted 100 ", "0/2 accepted 100 "}, p.rows)
	assert.Equal(t, send.Summary{Sent: 2, Answered: 2, Reconnects: 1}, summary)
	assert.Equal(t, 2, exchange.Resting())
}

func TestRenamedOrderStaysWithItsPart(t *testing.T) {
	first, options := start(t)
	second, other := start(t)
	stray := enter(0, 5, spec.Buy, 990)
	stray.Issue = spec.MustIssueCode("9999")
	scripts := script(
		enter(1, 9, spec.Buy, 990), enter(1, 8, spec.Buy, 990), stray,
		order.Command{Action: order.Amend, Account: 1, ID: 9, NewID: 3, Changes: order.ChangePrice, Price: 992 * spec.Yen},
		order.Command{Action: order.Cancel, Account: 1, ID: 3},
	).Split(2, func(code spec.IssueCode) int { return map[string]int{"7203": 1}[code.String()] })
	var p printer
	summary, err := send.RunParts(t.Context(), scripts, []string{options.Address, other.Address}, &p, options)
	require.NoError(t, err)
	assert.ElementsMatch(t, []string{
		"1/9 accepted 100 ", "1/8 accepted 100 ", "0/5 rejected 100 unknown-issue", "1/3 amended 100 ", "1/3 cancelled 100 ",
	}, p.rows)
	assert.Equal(t, send.Summary{Sent: 5, Answered: 5, Rejected: 1}, summary)
	assert.Equal(t, [2]int{0, 1}, [2]int{first.Resting(), second.Resting()})
}
