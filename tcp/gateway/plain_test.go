package gateway

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
)

const ptsDate spec.Date = 20032

func TestPlainClientRefusesWhatOUCHCannotNumber(t *testing.T) {
	client := Client{plainOn: ptsDate}
	require.ErrorContains(t, client.Send(&order.Command{Action: order.New, ID: 1 << 32}), "32 bits")
	require.ErrorContains(t, client.Send(&order.Command{Action: order.Amend, ID: 1, NewID: 2, Changes: order.ChangePrice}), "WholeReplace")
	require.ErrorContains(t, client.Send(&order.Command{Action: order.Amend, ID: 1, Changes: WholeReplace}), "NewID")
	require.ErrorIs(t, client.Sync(1), errNoSync)
	assert.Empty(t, client.out)
}

func TestPlainAcceptanceAnswersItsToken(t *testing.T) {
	accepted := ouch.Accepted{Timestamp: uint64(25 * time.Hour), Token: 7, Side: ouch.Buy, Quantity: 300, Book: ouch.Book([]byte("7203")), Price: 9_900, TimeInForce: ouch.Day, OrderNumber: 8}
	m := Message{Bytes: accepted.Append(nil)}
	require.NoError(t, m.decodePlain(dateOfSession("2024110500")))
	assert.Equal(t, Message{Kind: KindNotice, Answer: true, Token: 7, Bytes: m.Bytes, Notice: order.Notice{
		Event: order.Accepted, Time: ptsDate.At(25 * time.Hour), ID: 7, OrderNumber: 8, Issue: spec.MustIssueCode("7203"),
		Side: spec.Buy, Price: 990 * spec.Yen, Quantity: 300, Open: 300,
	}}, m)
}

func FuzzMessages(f *testing.F) {
	for _, m := range []interface{ Append([]byte) []byte }{
		&ouch.Accepted{State: ouch.Dead, Quantity: 1}, &ouch.Replaced{}, &ouch.Executed{}, &ouch.Canceled{}, &ouch.SelfTrade{}, &ouch.Rejected{},
		&ouch.SystemEvent{}, &ouch.ExtNotice{}, &ouch.ExtCopy{}, &ouch.ExtMarket{}, &ouch.ExtStatus{}, &ouch.ExtSession{}, &ouch.ExtSynced{}, &ouch.ExtAnswered{},
	} {
		f.Add(m.Append(nil))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		if len(message) == 0 {
			return
		}
		_ = (&Message{Bytes: message}).decodeAnswer()
		if m := (Message{Bytes: message}); m.decodePlain(ptsDate) == nil && m.Answer {
			require.Contains(t, []Kind{KindNotice, KindCopy}, m.Kind)
		}
	})
}
