package orderentry

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/ouchwire"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
)

func request(tb testing.TB, account order.Account, m interface{ Append([]byte) []byte }) *order.Command {
	c := &order.Command{Account: account}
	require.NoError(tb, parseRequest(c, m.Append(nil)))
	return c
}

func usedLedger(tb testing.TB) *Ledger {
	l := NewLedger()
	require.True(tb, l.Admit(request(tb, 1, &ouch.Enter{Token: 5})))
	require.True(tb, l.Admit(request(tb, 1, &ouch.ExtCancel{Token: 9})))
	require.True(tb, l.Admit(request(tb, 3, &ouch.ExtEnter{Token: 1 << 40})))
	return l
}

func TestStoredLedger(t *testing.T) {
	stored, err := os.ReadFile("testdata/ledger-v1.bin")
	require.NoError(t, err)
	data, err := usedLedger(t).MarshalBinary()
	require.NoError(t, err)
	assert.Equal(t, stored, data)

	loaded := NewLedger()
	require.NoError(t, loaded.UnmarshalBinary(stored))
	require.Error(t, loaded.UnmarshalBinary(nil))
	require.Error(t, loaded.UnmarshalBinary(stored[:len(stored)-1]))
	require.ErrorContains(t, loaded.UnmarshalBinary([]byte{2}), "version 2")
	assert.Equal(t, usedLedger(t), loaded)
}

func TestCommandsFromElsewhereAreAlwaysAdmitted(t *testing.T) {
	l := usedLedger(t)
	assert.True(t, l.Admit(&order.Command{Action: order.New, Account: 1, ID: 5}))
	assert.True(t, l.Admit(&order.Command{Action: order.Halt}))
	assert.Equal(t, usedLedger(t), l)
}

func TestChangingFormIsBounded(t *testing.T) {
	l := NewLedger()
	const last = 3 * maxSwitches
	for token := uint32(1); token < last; token += 2 {
		l.Admit(request(t, 0, &ouch.Enter{Token: token}))
		l.Admit(request(t, 0, &ouch.ExtEnter{Token: uint64(token + 1)}))
	}
	account := l.account(0)
	assert.Len(t, account.switches, maxSwitches)
	assert.Equal(t, []bool{false, true, false}, []bool{account.isPlain(last - 2), account.isPlain(last - 1), account.isPlain(last)})
}

func TestEndOfDay(t *testing.T) {
	want := ouch.SystemEvent{Timestamp: uint64(16 * time.Hour), Event: 'E'}
	assert.Equal(t, want.Append(nil), NewLedger().AppendEndOfDay(nil, spec.Date(20000).At(16*time.Hour)))
}

func TestExtendedNoticeKeepsEveryField(t *testing.T) {
	n := order.Notice{
		Time: 1, ID: 2, PreviousID: 3, Price: 4, Quantity: 5, Open: 6, OrderNumber: 7, MatchNumber: 8, MatchID: 9,
		Issue: spec.MustIssueCode("ABCDEFGHIJKL"), Event: order.Invalidated, Side: spec.Sell, Condition: spec.Funari,
		Short: order.ShortExempt, Reason: order.Rebooted, Aggressor: true,
	}
	var m ouch.ExtNotice
	require.NoError(t, m.Decode(NewLedger().AppendNotice(nil, &n, nil)))
	var got order.Notice
	ouchwire.ReadExtended(&got, &m)
	assert.Equal(t, n, got)
}

func TestLedgerAllocatesNothingForPlainOrders(t *testing.T) {
	l, c, buffer := NewLedger(), request(t, 0, &ouch.Enter{}), make([]byte, 0, 128)
	message := (&ouch.Enter{}).Append(nil)
	token := uint32(0)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		token++
		be.PutUint32(message[1:], token)
		if parseRequest(c, message) != nil || !l.Admit(c) || len(l.AppendNotice(buffer, &order.Notice{Event: order.Accepted}, c)) != ouch.AcceptedBytes {
			t.Fatal("the order was not accepted")
		}
	}))
}

func FuzzStoredLedger(f *testing.F) {
	data, _ := usedLedger(f).MarshalBinary()
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		if l := NewLedger(); l.UnmarshalBinary(data) == nil {
			again, _ := l.MarshalBinary()
			require.Equal(t, data, again)
		}
	})
}

func FuzzMessages(f *testing.F) {
	for _, m := range []interface{ Append([]byte) []byte }{
		&ouch.Enter{Token: 1}, &ouch.Replace{NewToken: 1}, &ouch.Cancel{}, &ouch.ExtEnter{Token: 1}, &ouch.ExtAmend{},
		&ouch.ExtCancel{}, &ouch.ExtSync{}, &ouch.ExtNotice{}, &ouch.ExtSynced{}, &ouch.SystemEvent{},
		&ouch.ExtMarket{}, &ouch.ExtCopy{}, &ouch.ExtAskOrders{}, &ouch.ExtAskSessions{}, &ouch.ExtStatus{}, &ouch.ExtSession{}, &ouch.ExtAnswered{},
		&ouch.Accepted{}, &ouch.Replaced{}, &ouch.Executed{}, &ouch.Canceled{},
	} {
		f.Add(m.Append(nil))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		if isInquiry(message) {
			_, _ = parseInquiry(message)
		}
		orders := newTally("demo1", 1, 0)
		require.NoError(t, orders.take((&ouch.Accepted{Quantity: 100}).Append(nil)))
		_ = orders.take(message)
		for _, status := range orders.result() {
			require.Positive(t, status.Open)
		}
		var c order.Command
		l := NewLedger()
		if parseRequest(&c, message) != nil || !l.Admit(&c) {
			return
		}
		require.True(t, c.Action.IsOrder(), "a client can never act as the operator")
		answer := l.AppendNotice(nil, &order.Notice{Event: order.Rejected, Reason: order.BadField}, &c)
		if message[0] != ouch.TypeCancel {
			require.Equal(t, memoOf(&c).form().isPlain(), !slices.Contains([]byte("nz"), answer[0]))
		}
	})
}
