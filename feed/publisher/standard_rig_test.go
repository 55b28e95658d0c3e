package publisher_test

import (
	"cmp"
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed/publisher"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/internal/rules"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const date spec.Date = 20032 // 2024-11-05

func configOf(issues []rules.Issue, groups ...uint8) publisher.StandardConfig {
	config, market := publisher.StandardConfig{Groups: groups, Test: true}, rules.TSE()
	for i, is := range issues {
		l := spec.Listing{Code: is.Code, BasePrice: is.BasePrice, StandardGroup: groups[i%len(groups)]}
		l.LowerLimit, l.UpperLimit = market.Limits(is)
		config.Listings = append(config.Listings, l)
	}
	return config
}

// rig joins the real matcher, the feed and a vendor. It keeps MBO's books and
// the participants' totals beside them, to judge the vendor's boards by.
type rig struct {
	t       testing.TB
	issues  []rules.Issue
	config  publisher.StandardConfig
	matcher *match.Matcher
	feed    *publisher.Standard
	vendor  *rebuild.Standard
	books   []*book.Book
	totals  map[spec.IssueCode]*totals

	afterTransaction func(issue int, tx *book.Transaction)
	onMessage        func(m standard.Message, b *standard.Board, c standard.Changes)
}

type totals struct{ shares, value big.Int }

func newRig(t testing.TB, issues []rules.Issue, groups ...uint8) *rig {
	r := &rig{t: t, issues: issues, config: configOf(issues, groups...), vendor: rebuild.NewStandard()}
	var err error
	r.feed, err = publisher.NewStandard(r.config)
	require.NoError(t, err)
	r.startDay()
	return r
}

func (r *rig) startDay() {
	var err error
	r.matcher, err = match.New(match.Config{Market: rules.TSE(), Date: date, Issues: r.issues}, r)
	require.NoError(r.t, err)
	r.books, r.totals = nil, map[spec.IssueCode]*totals{}
	for _, is := range r.issues {
		r.books, r.totals[is.Code] = append(r.books, book.New(is.Code)), &totals{}
	}
}

func (r *rig) Notice(n *order.Notice) {
	if n.Event == order.Executed && n.Side == spec.Buy {
		sum, shares := r.totals[n.Issue], big.NewInt(n.Quantity)
		sum.shares.Add(&sum.shares, shares)
		sum.value.Add(&sum.value, shares.Mul(shares, big.NewInt(int64(n.Price))))
	}
}

func (r *rig) Transaction(issue int, tx *book.Transaction) {
	r.feed.Publish(issue, tx)
	must(r.t, r.books[issue].Apply(tx))
	if r.afterTransaction != nil {
		r.afterTransaction(issue, tx)
	}
}

// must is require.NoError for hot loops.
func must(t testing.TB, err error) {
	if err != nil {
		t.Fatal(err)
	}
}

// deliver ends the batch, and gives it to the vendor.
func (r *rig) deliver() []recovery.Run {
	runs := r.feed.Flush(nil)
	apply(r.t, r.vendor, runs, r.onMessage)
	return runs
}

func apply(t testing.TB, vendor *rebuild.Standard, runs []recovery.Run, each func(standard.Message, *standard.Board, standard.Changes)) {
	for _, run := range runs {
		for data := range run.Messages() {
			m, err := standard.Parse(data)
			must(t, err)
			b, changes, err := vendor.Apply(m)
			must(t, err)
			if each != nil {
				each(m, b, changes)
			}
		}
	}
}

func (r *rig) requireBoards(vendor *rebuild.Standard) {
	for i, is := range r.issues {
		if got, want := *cmp.Or(vendor.Board(is.Code), &standard.Board{}), r.feed.Board(i); want.Update > 0 && got != want {
			require.Equal(r.t, want, got)
		}
	}
}

// requireTotals compares a board with the sum of the buyers' notices.
func (r *rig) requireTotals(b *standard.Board) {
	sum := r.totals[b.Issue]
	want := [3]int64{sum.shares.Int64(), new(big.Int).Quo(&sum.value, big.NewInt(int64(spec.Yen))).Int64()}
	if want[0] > 0 {
		rounded, _ := new(big.Int).SetString(new(big.Rat).SetFrac(&sum.value, &sum.shares).FloatString(0), 10)
		want[2] = rounded.Int64()
	}
	if got := [3]int64{b.Volume.Value, b.Turnover.Value, int64(b.VWAP.Price)}; got != want {
		require.Equal(r.t, want, got, "volume, turnover and VWAP of %v", b.Issue)
	}
}

// quotes is a side without its times and flags.
type quotes struct {
	Market, Beyond int64
	Levels         [standard.Depth][2]int64
}

func quotesOf(side *standard.Side) quotes {
	q := quotes{Market: side.Market.Value, Beyond: side.Beyond.Value}
	for i, level := range side.Levels {
		q.Levels[i] = [2]int64{int64(level.Price), level.Quantity}
	}
	return q
}

// shownLevels returns the levels of a book that the board should count, market orders first.
func shownLevels(b *book.Book, side spec.Side) (levels []book.Level) {
	if b.Status().Phase != spec.PreClosing {
		for level := range b.Levels(side) {
			if level.Quantity -= level.OnClose; level.Quantity > 0 {
				levels = append(levels, level)
			}
		}
		return levels
	}
	for o := range b.Orders(side) {
		if o.Condition == spec.Funari {
			o.Price = spec.Market
		}
		at := slices.IndexFunc(levels, func(l book.Level) bool { return l.Price == o.Price })
		switch {
		case at >= 0:
			levels[at].Quantity += o.Quantity
		case o.Price == spec.Market:
			levels = slices.Insert(levels, 0, book.Level{Price: o.Price, Quantity: o.Quantity})
		default:
			levels = append(levels, book.Level{Price: o.Price, Quantity: o.Quantity})
		}
	}
	return levels
}

// wantedQuotes cuts levels down to a board's side. Those at gatherAt or better, if it is set, become one.
func wantedQuotes(levels []book.Level, side spec.Side, gatherAt spec.Price) (q quotes) {
	if len(levels) > 0 && levels[0].Price == spec.Market {
		q.Market = levels[0].Quantity
	}
	count := 0
	for _, level := range levels {
		switch {
		case gatherAt != 0 && trades(level, side, gatherAt):
			q.Levels[0], count = [2]int64{int64(gatherAt), q.Levels[0][1] + level.Quantity}, 1
		case level.Price == spec.Market:
		case count < standard.Depth:
			q.Levels[count] = [2]int64{int64(level.Price), level.Quantity}
			count++
		default:
			q.Beyond += level.Quantity
		}
	}
	return q
}

func trades(level book.Level, side spec.Side, at spec.Price) bool {
	return level.Price == spec.Market || side == spec.Buy && level.Price >= at || side == spec.Sell && level.Price <= at
}
