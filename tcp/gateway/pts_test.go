package gateway

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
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
		client := Client{plainOn: dateOfSession("2024110500"), group: dayGroup}
		require.NoError(t, client.Send(&order.Command{
			Action: order.New, ID: 7, Issue: want.Issue, Side: want.Side, Short: want.Short, Condition: condition, Price: want.Price, Quantity: 300,
		}))
		var c order.Command
		require.NoError(t, parsePTSRequest(&c, soup.Packet(client.out).Payload()))
		require.Zero(t, c.Refusal)
		m := Message{Bytes: ledgerOfJ().AppendNotice(nil, &want, &c)}
		require.NoError(t, m.decodePlain(client.plainOn))
		assert.Equal(t, Message{Kind: KindNotice, Answer: true, Token: 7, Notice: want, Bytes: m.Bytes}, m)
	}
}

func TestPlainClientRefusesWhatOUCHCannotNumber(t *testing.T) {
	client := Client{plainOn: ptsDate}
	require.ErrorContains(t, client.Send(&order.Command{Action: order.New, ID: 1 << 32}), "32 bits")
	require.ErrorContains(t, client.Send(&order.Command{Action: order.Amend, ID: 1, NewID: 2, Changes: order.ChangePrice}), "WholeReplace")
	require.ErrorContains(t, client.Send(&order.Command{Action: order.Amend, ID: 1, Changes: WholeReplace}), "NewID")
	require.ErrorIs(t, client.Sync(1), errNoSync)
	assert.Empty(t, client.out)
}

func TestPlainClientHasAnImpossibleQuantityRejected(t *testing.T) {
	for _, shares := range []int64{-100, 1 << 32} {
		client := Client{plainOn: ptsDate}
		require.NoError(t, client.Send(&order.Command{Action: order.Amend, ID: 1, NewID: 2, Changes: WholeReplace, Price: spec.Yen, Quantity: shares}))
		var c order.Command
		require.NoError(t, parsePTSRequest(&c, soup.Packet(client.out).Payload()))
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
		if len(message) > 0 {
			_ = (&Message{Bytes: message}).decodePlain(ptsDate)
		}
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
		if m := (Message{Bytes: l.AppendNotice(nil, &n, &c)}); len(m.Bytes) > 0 {
			require.Contains(t, "AUCDEJ", string(m.Bytes[0]))
			require.NoError(t, m.decodePlain(ptsDate))
			require.Equal(t, KindNotice, m.Kind)
		}
	})
}
