package book_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/spec"
)

var toyota = spec.MustIssueCode("7203")

func buy(id uint32, shares int64, yen spec.Price) book.Event {
	return book.Event{Kind: book.Added, Side: spec.Buy, OrderID: id, Quantity: shares, Price: yen * spec.Yen}
}

func fill(id uint32, shares int64) book.Event {
	return book.Event{Kind: book.Executed, OrderID: id, Quantity: shares}
}

func cancel(id uint32) book.Event { return book.Event{Kind: book.Deleted, OrderID: id} }

func keeping(event book.Event) book.Event {
	event.KeepsPriority = true
	return event
}

func apply(t testing.TB, b *book.Book, events ...book.Event) []book.Event {
	t.Helper()
	require.NoError(t, b.Apply(&book.Transaction{Events: events}))
	return events
}

func TestPartFilledOrderMovesToAnotherPrice(t *testing.T) {
	b := book.New(toyota)
	events := apply(t, b, buy(1, 1000, 500), fill(1, 400), cancel(1), buy(2, 600, 499))
	assert.Equal(t, []book.Event{
		{Kind: book.Executed, Side: spec.Buy, OrderID: 1, Price: 500 * spec.Yen, Quantity: 400, TradePrice: 500 * spec.Yen},
		{Kind: book.Deleted, Side: spec.Buy, OrderID: 1, Price: 500 * spec.Yen, Quantity: 600},
	}, events[1:3])
	assert.Equal(t, []book.Level{{Price: 499 * spec.Yen, Quantity: 600, Orders: 1}}, slices.Collect(b.Levels(spec.Buy)))
	apply(t, b, cancel(2))
	assert.Empty(t, slices.Collect(b.Levels(spec.Buy)))
	assert.Zero(t, b.Len())
}

func TestReducedOrderKeepsItsPlace(t *testing.T) {
	b := book.New(toyota)
	apply(t, b, buy(1, 1000, 500), buy(2, 100, 500), fill(1, 400))
	events := apply(t, b, keeping(cancel(1)), keeping(buy(3, 300, 500)))
	assert.EqualValues(t, 600, events[0].Quantity)
	apply(t, b, keeping(buy(4, 100, 500))) // no place to take
	want := book.New(toyota)
	apply(t, want, buy(3, 300, 500), buy(2, 100, 500), buy(4, 100, 500))
	assert.True(t, b.Equal(want))
	apply(t, want, cancel(3), buy(3, 300, 500))
	assert.False(t, b.Equal(want), "queue order counts")
}

func TestEventThatDoesNotFitChangesNothing(t *testing.T) {
	for message, events := range map[string][]book.Event{
		"deleted order 9 is not on the book":                       {keeping(cancel(9)), keeping(buy(3, 1, 500))},
		"executed order 9 is not on the book":                      {fill(9, 1)},
		"added order 1 is already on the book":                     {buy(1, 1, 400)},
		"added order 2 is already on the book":                     {keeping(cancel(1)), keeping(buy(2, 1, 500))},
		"executed order 1 has 100 shares open and cannot fill 101": {fill(1, 101)},
		"executed order 1 has 100 shares open and cannot fill -1":  {fill(1, -1)},
		"deleted order 1 is on the other side":                     {{Kind: book.Deleted, OrderID: 1, Side: spec.Sell}},
		"added order 3 has a quantity of 0":                        {buy(3, 0, 500)},
		"added order 3 has a price of 0":                           {buy(3, 1, 0)},
		"added order 3 has no side":                                {{Kind: book.Added, OrderID: 3}},
		"unknown order 1 is in no known kind of event":             {{OrderID: 1}},
	} {
		b := book.New(toyota)
		apply(t, b, buy(1, 100, 500), buy(2, 100, 500))
		before := b.Clone()
		require.EqualError(t, b.Apply(&book.Transaction{Update: 7, Events: events}), "issue 7203, update 7: "+message)
		assert.True(t, b.Equal(before), message)
	}
}

func TestSnapshotHasTheTimeOfTheStatus(t *testing.T) {
	b, status := book.New(toyota), spec.Status{Phase: spec.MorningTrading}
	sell := book.Event{Kind: book.Added, Side: spec.Sell, OrderID: 2, Quantity: 1, Price: spec.Market, Condition: spec.OnOpen}
	require.NoError(t, b.Apply(&book.Transaction{Time: 10, Update: 1, HasStatus: true, Status: status}))
	require.NoError(t, b.Apply(&book.Transaction{Time: 20, Update: 2, Events: []book.Event{buy(1, 1, 1), sell}}))
	tx := book.Transaction{HasSummary: true, Events: []book.Event{cancel(5)}}
	b.Snapshot(&tx)
	assert.Equal(t, book.Transaction{
		Issue: toyota, Time: 10, Update: 2, HasStatus: true, Status: status, Events: []book.Event{sell, buy(1, 1, 1)},
	}, tx)
}

// The model is a list in order of arrival, sorted when it is read.
func TestAgreesWithAPlainList(t *testing.T) {
	for seed := range uint64(20) {
		dice, b := rand.New(rand.NewPCG(seed, 0)), book.New(toyota)
		var model []book.Order
		var prefetcher book.Prefetcher
		for step := range 2000 {
			o := book.Order{
				ID: dice.Uint32(), Side: []spec.Side{spec.Buy, spec.Sell}[dice.IntN(2)], Condition: spec.Condition(2 * dice.IntN(4)),
				Price: cmp.Or(spec.Price(dice.IntN(30)), spec.Market), Quantity: 1 + dice.Int64N(3),
			}
			added := func() book.Event {
				return book.Event{Kind: book.Added, OrderID: o.ID, Side: o.Side, Condition: o.Condition, Price: o.Price, Quantity: o.Quantity}
			}
			prefetcher.ExpectAdd(b, o.ID, o.Side, o.Price)
			prefetcher.ExpectRemoval(b, o.ID) // which is not there
			for _, resting := range model[:min(len(model), 2)] {
				prefetcher.ExpectRemoval(b, resting.ID)
			}
			prefetcher.Fetch()
			switch i, choice := dice.IntN(len(model)+1), dice.IntN(5-step/1000); {
			case i == len(model) || choice > 2:
				apply(t, b, added())
				model = append(model, o)
			case choice == 0:
				apply(t, b, cancel(model[i].ID))
				model[i].Quantity = 0
			case choice == 1:
				apply(t, b, fill(model[i].ID, 1))
				model[i].Quantity--
			default:
				o.Side, o.Price = model[i].Side, model[i].Price
				apply(t, b, keeping(cancel(model[i].ID)), keeping(added()))
				model[i] = o
			}
			if model = slices.DeleteFunc(model, func(o book.Order) bool { return o.Quantity == 0 }); step%50 == 0 {
				requireModel(t, model, b, seed)
			}
		}
	}
}

func requireModel(t *testing.T, model []book.Order, b *book.Book, seed uint64) {
	require.Equal(t, len(model), b.Len(), "seed %d", seed)
	for side, sign := range map[spec.Side]spec.Price{spec.Buy: -1, spec.Sell: 1} {
		key := func(o book.Order) spec.Price {
			if o.Price == spec.Market {
				return math.MinInt64
			}
			return sign * o.Price
		}
		var orders []book.Order
		var levels []book.Level
		for _, o := range slices.SortedStableFunc(slices.Values(model), func(a, b book.Order) int { return cmp.Compare(key(a), key(b)) }) {
			if o.Side != side {
				continue
			}
			if orders = append(orders, o); len(levels) == 0 || levels[len(levels)-1].Price != o.Price {
				levels = append(levels, book.Level{Price: o.Price})
			}
			level := &levels[len(levels)-1]
			level.Quantity, level.Orders = level.Quantity+o.Quantity, level.Orders+1
			if o.Condition == spec.OnClose {
				level.OnClose += o.Quantity
			}
		}
		require.Equal(t, orders, slices.Collect(b.Orders(side)), "seed %d", seed)
		require.Equal(t, levels, slices.Collect(b.Levels(side)), "seed %d", seed)
	}
}

const ordersPerBook = 228 // a million over 4,400 books

// churn fills books, and returns a function that replaces the oldest order of one of them.
func churn(tb testing.TB, count int) func() {
	dice, books, next := rand.New(rand.NewPCG(1, 0)), make([]*book.Book, count), make([]uint32, count)
	tx := book.Transaction{Events: make([]book.Event, 2)}
	change := func(i int) {
		tx.Events = append(tx.Events[:0], buy(next[i], 100, spec.Price(1+dice.IntN(40))))
		if next[i] >= ordersPerBook {
			tx.Events = append(tx.Events, cancel(next[i]-ordersPerBook))
		}
		next[i]++
		if err := books[i].Apply(&tx); err != nil {
			tb.Fatal(err)
		}
	}
	for i := range books {
		books[i] = book.New(toyota)
		for range 2 * ordersPerBook {
			change(i)
		}
	}
	return func() { change(dice.IntN(count)) }
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	assert.Zero(t, testing.AllocsPerRun(10_000, churn(t, 1)))
}

func BenchmarkAddAndCancelAmongAMillion(b *testing.B) {
	const books = 4400
	change := churn(b, books)
	var memory runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&memory)
	b.ReportAllocs()
	for b.Loop() {
		change()
	}
	b.ReportMetric(float64(memory.HeapAlloc)/(books*ordersPerBook), "bytes/order")
}
