package orderentry

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
	"github.com/kehai/kehai/tcp/gateway"
)

const ptsDate spec.Date = 20032

func ledgerOfJ() *Ledger { return NewPTSLedger(ptsDate, dayGroup, [4]byte([]byte("NGHT"))) }

func TestLoadedLedgerStaysThePTSs(t *testing.T) {
	stored, err := usedLedger(t).MarshalBinary()
	require.NoError(t, err)
	l := ledgerOfJ()
	require.NoError(t, l.UnmarshalBinary(stored))
	assert.False(t, l.Admit(request(t, 1, &ouch.Enter{Token: 9})))
	want := ouch.SystemEvent{Timestamp: uint64(30 * time.Hour), Event: ouch.EndOfDay}
	assert.Equal(t, want.Append(nil), l.AppendEndOfDay(nil, ptsDate.At(30*time.Hour)))
}

func TestPlainClientsTermsComeBack(t *testing.T) {
	for _, condition := range []spec.Condition{spec.Day, spec.IOC, spec.FOK, spec.PostOnly} {
		want := order.Notice{
			Event: order.Accepted, Time: ptsDate.At(25 * time.Hour), ID: 7, OrderNumber: 8, Issue: spec.MustIssueCode("25935"),
			Side: spec.Sell, Short: order.ShortSale, Condition: condition, Price: 9_905 * spec.Yen / 10, Quantity: 300, Open: 300,
		}
		packet := ouchwire.AppendEnter(nil, &order.Command{
			Action: order.New, ID: 7, Issue: want.Issue, Side: want.Side, Short: want.Short, Condition: condition, Price: want.Price, Quantity: 300,
		}, dayGroup)
		var c order.Command
		require.NoError(t, parsePTSRequest(&c, soup.Packet(packet).Payload()))
		require.Zero(t, c.Refusal)
		got, err := ouchwire.ReadPlain(ledgerOfJ().AppendNotice(nil, &want, &c), ptsDate)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

func TestPlainClientHasAnImpossibleQuantityRejected(t *testing.T) {
	for _, shares := range []int64{-100, 1 << 32} {
		packet := ouchwire.AppendReplace(nil, &order.Command{Action: order.Amend, ID: 1, NewID: 2, Changes: gateway.WholeReplace, Price: spec.Yen, Quantity: shares})
		var c order.Command
		require.NoError(t, parsePTSRequest(&c, soup.Packet(packet).Payload()))
		assert.Equal(t, order.QuantityTooLarge, c.Refusal, shares)
	}
}

// FuzzPTSMessages has any request meet any notice of the matcher's.
func FuzzPTSMessages(f *testing.F) {
	for _, m := range []interface{ Append([]byte) []byte }{
		&ouch.Enter{Token: 1, Group: dayGroup}, &ouch.Replace{NewToken: 1}, &ouch.Cancel{}, &ouch.ExtEnter{Token: 1}, &ouch.SystemEvent{},
		&ouch.Accepted{State: ouch.Dead, Quantity: 1}, &ouch.Replaced{}, &ouch.Executed{}, &ouch.Canceled{}, &ouch.SelfTrade{}, &ouch.Rejected{},
	} {
		for event := order.Accepted; event <= order.Invalidated; event++ {
			f.Add(m.Append(nil), byte(event), byte(order.OffTick), false)
		}
	}
	f.Fuzz(func(t *testing.T, message []byte, event, reason byte, flag bool) {
		var c order.Command
		l := ledgerOfJ()
		if parsePTSRequest(&c, message) != nil || !l.Admit(&c) {
			return
		}
		require.True(t, c.Action.IsOrder(), "a client can never act as the operator")
		l.CheckGroup(&c, flag)
		journalled := c
		l.CheckGroup(&c, flag)
		require.Equal(t, journalled, c, "a replay judges it again")

		n := order.Notice{Event: order.Event(event), Reason: order.Reason(reason), Dead: flag, Time: ptsDate.At(0)}
		if answer := l.AppendNotice(nil, &n, &c); len(answer) > 0 {
			require.Contains(t, "AUCDEJ", string(answer[0]))
			got, err := ouchwire.ReadPlain(answer, ptsDate)
			require.NoError(t, err)
			require.NotZero(t, got.Event)
		}
	})
}
