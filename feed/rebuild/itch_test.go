package rebuild_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/itchtest"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/ouch"
)

const (
	itchDate   = spec.Date(20210)
	dated      = 202505020000000000 // Japannext's numbers begin with the date
	otherIssue = 20_000_000_000
)

func opened(t *testing.T, messages ...itch.Message) *rebuild.ITCH {
	r := rebuild.NewITCH(itchDate)
	for _, m := range append(itchtest.Opening(), messages...) {
		_, _, err := r.Apply(m.Append(nil))
		require.NoError(t, err)
	}
	return r
}

func snapshotOf(r *rebuild.ITCH) (messages [][]byte) {
	for message := range r.Snapshot() {
		messages = append(messages, slices.Clone(message))
	}
	return messages
}

func requireSnapshotRestores(t *testing.T, r *rebuild.ITCH) {
	restored, messages := rebuild.NewITCH(itchDate), snapshotOf(r)
	for _, message := range messages {
		_, _, err := restored.Apply(message)
		require.NoError(t, err)
	}
	require.Equal(t, messages, snapshotOf(restored))
	require.True(t, slices.EqualFunc(r.Books(), restored.Books(), (*book.Book).Equal))
}

func TestITCHReplacementKeepsItsPlaceOnlyIfItAsksForNoMore(t *testing.T) {
	for want, replacement := range map[string][2]uint32{"[3 2]": {60, 5000}, "[2 3]": {61, 5000}, "[2 3] lower": {10, 4999}} {
		r := opened(t, itchtest.Add(dated+1, 'B', 100, 5000), itchtest.Add(dated+2, 'B', 100, 5000), itchtest.Execute(dated+1, 40))
		m := itchtest.Replace(dated+1, dated+3, replacement[0], replacement[1])
		tx, b, err := r.Apply(m.Append(nil))
		require.NoError(t, err)
		var ids []uint32
		for order := range b.Orders(spec.Buy) {
			ids = append(ids, order.ID)
		}
		assert.Equal(t, want[:5], fmt.Sprint(ids))
		keeps := want == "[3 2]"
		assert.Equal(t, []book.Event{
			{Kind: book.Deleted, Side: spec.Buy, KeepsPriority: keeps, OrderID: 1, Price: 500 * spec.Yen, Quantity: 60},
			{Kind: book.Added, Side: spec.Buy, KeepsPriority: keeps, OrderID: 3, Price: ouch.Price(m.Price).Spec(), Quantity: int64(m.Quantity)},
		}, tx.Events)
	}
}

func TestITCHExecutionPastMidnight(t *testing.T) {
	r := opened(t, itchtest.Add(dated+1, 'S', 100, 5001), itchtest.Add(dated+2, 'B', 100, 4999), itchtest.Seconds(25*3600))
	fill := itchtest.Execute(dated+1, 40)
	fill.Nanos = 5
	tx, _, err := r.Apply(fill.Append(nil))
	require.NoError(t, err)
	assert.Equal(t, &book.Transaction{
		Issue: spec.MustIssueCode("130A"), Time: (itchDate + 1).At(time.Hour + 5), HasSummary: true,
		Summary: spec.Summary{Aggressor: spec.Buy, Volume: 40, LastPrice: 5_001_000, MatchID: 7, BestOffer: 5_001_000, BestBid: 4_999_000},
		Events:  []book.Event{{Kind: book.Executed, Side: spec.Sell, OrderID: 1, Price: 5_001_000, Quantity: 40, TradePrice: 5_001_000, MatchID: 7}},
	}, tx)
}

func TestITCHStatusFollowsEventsAndStates(t *testing.T) {
	r := opened(t)
	var got []string
	for _, m := range []itch.Message{
		{Type: itch.TypeDirectory, Book: ouch.Book{0, 0, 0x1C, 0x23}, Group: [4]byte([]byte("NGHT"))},
		itchtest.State('Y', '1'), itchtest.State('Y', '1'), itchtest.State('H', 'V'), itchtest.State('H', 'T'),
		itchtest.State('S', 'M'), itchtest.State('S', 'E'), itchtest.State('S', '?'),
	} {
		tx, b, err := r.Apply(m.Append(nil))
		for require.NoError(t, err); tx != nil; tx, b = r.Next() {
			require.Equal(t, b.Status(), tx.Status)
			got = append(got, fmt.Sprint(tx.Issue, tx.Status))
		}
	}
	assert.Equal(t, []string{
		"7203 {afternoon-trading D0 false none 0}", "130A {morning-trading  true zaraba 0}", "130A {morning-trading D0 true none 0}",
		"130A {morning-trading  true zaraba 0}", "130A {morning-ended  true none 0}", "7203 {afternoon-ended D0 false none 0}",
	}, got)
}

func TestITCHMessageThatDoesNotFitChangesNothing(t *testing.T) {
	bytesOf := func(m itch.Message) []byte { return m.Append(nil) }
	for want, message := range map[string][]byte{
		"":                         []byte("Z from a later version"),
		"an ITCH message is empty": nil,
		"an ITCH message of type 'D' has 2 bytes, not 13":                                                          []byte("D1"),
		"deleted order 9 is not on any book":                                                                       bytesOf(itchtest.Delete(9)),
		"issue 130A: executed order 1 has 100 shares open and cannot fill 101":                                     bytesOf(itchtest.Execute(1, 101)),
		"issue 130A: added order 1 is already on a book":                                                           bytesOf(itchtest.Add(1, 'B', 1, 1)),
		"issue 130A: added order 3 has a side of 'T'":                                                              bytesOf(itchtest.Add(3, 'T', 1, 1)),
		"issue 130A: added order 3 has a quantity of 0":                                                            bytesOf(itchtest.Replace(1, 3, 0, 1)),
		"issue 130A: added order 3 has a price of 0":                                                               bytesOf(itchtest.Replace(1, 3, 1, 0)),
		"issue 130A: added order 0 has the number of a reference price":                                            bytesOf(itchtest.Replace(1, 0, 1, 1)),
		"issue 130A: added order 20000000002 ends in the same ten digits as another on the book":                   bytesOf(itchtest.Replace(1, otherIssue+2, 1, 5000)),
		"issue 130A: added order 4294967296 ends in ten digits above 4294967295, the highest ID that a book holds": bytesOf(itchtest.Add(1<<32, 'B', 1, 1)),
		"issue 130A: order 3 is one more than the 2 that a group may hold":                                         bytesOf(itchtest.Add(3, 'B', 1, 1)),
		"issue 130A: 'X' is not a state of message H":                                                              bytesOf(itchtest.State('H', 'X')),
	} {
		r := opened(t, itchtest.Add(1, 'B', 100, 5000), itchtest.Add(2, 'B', 100, 5000))
		r.HoldAtMost(2)
		before := snapshotOf(r)
		tx, _, err := r.Apply(message)
		if assert.Nil(t, tx); want == "" {
			assert.NoError(t, err)
		} else {
			assert.EqualError(t, err, want)
		}
		assert.Equal(t, before, snapshotOf(r), want)
	}
}

func TestITCHSnapshotHasGlimpsesOrder(t *testing.T) {
	attributed := itchtest.Add(dated+2, 'B', 100, 5000)
	attributed.Type, attributed.OrderType = itch.TypeAddedAttributed, 'Q'
	sell, better := itchtest.Add(dated+3, 'S', 100, 5010), itchtest.Add(dated+4, 'B', 100, 5001)
	r := opened(t, itchtest.Add(dated+1, 'B', 100, 5000), attributed, sell, better, itchtest.Replace(dated+1, dated+5, 50, 5000), itchtest.State('Y', '1'))
	var want [][]byte
	for _, m := range append(slices.Insert(itchtest.Opening(), 6, itchtest.State('Y', '1')), sell, better, itchtest.Add(dated+5, 'B', 50, 5000), attributed) {
		want = append(want, m.Append(nil))
	}
	assert.Equal(t, want, snapshotOf(r))
}

func TestITCHSnapshotRestoresAnyState(t *testing.T) {
	random, r := rand.New(rand.NewPCG(1, 2)), rebuild.NewITCH(itchDate)
	number := func() uint64 { return random.Uint64N(2)*otherIssue + random.Uint64N(12) }
	for range 1000 {
		m := itch.Message{
			Type: "TSLRHYAAAFEDUU"[random.IntN(14)], Seconds: random.Uint32N(90_000), Nanos: random.Uint32N(1000), State: "OSQMECTV01"[random.IntN(10)],
			Book: ouch.Book{0, 0, 0, byte(random.IntN(3))}, Group: itchtest.Group, Order: number(), NewOrder: number(),
			Side: "BS"[random.IntN(2)], Quantity: random.Uint32N(4), Price: random.Uint32N(4),
		}
		_, _, _ = r.Apply(m.Append(nil)) // many do not fit
		requireSnapshotRestores(t, r)
	}
}

func FuzzITCH(f *testing.F) {
	var seed []byte
	for _, m := range append(itchtest.Opening(), itchtest.Add(1, 'B', 9, 5), itchtest.Execute(1, 2), itchtest.Replace(1, 2, 3, 5), itchtest.Delete(2)) {
		seed = m.Append(seed)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		r := rebuild.NewITCH(itchDate)
		for len(data) > 0 {
			size := min(max((&itch.Message{Type: data[0]}).Size(), 1), len(data))
			_, _, _ = r.Apply(data[:size])
			data = data[size:]
		}
		requireSnapshotRestores(t, r)
	})
}
