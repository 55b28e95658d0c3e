package match_test

import (
	"testing"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/match"
	"github.com/kehai/kehai/spec"
)

// watcher checks what must hold whichever matcher is right: shares are conserved,
// trades keep to the limits and ranges, and continuous trading leaves no book crossed.
type watcher struct {
	t         *testing.T
	cfg       match.Config
	seed      uint64
	open      map[uint64]int64 // by order number
	reference []spec.Price     // as the feed shows it
	snapshot  book.Transaction
}

func newWatcher(t *testing.T, cfg match.Config, seed uint64) *watcher {
	return &watcher{t: t, cfg: cfg, seed: seed, open: map[uint64]int64{}, reference: make([]spec.Price, len(cfg.Issues))}
}

func (w *watcher) require(holds bool, property string) {
	if !holds {
		w.t.Fatalf("seed %d: it is not true that %s", w.seed, property)
	}
}

// check takes the output of one command.
func (w *watcher) check(outputs []output, m *match.Matcher) {
	bought := map[uint64]int64{}
	for i := range outputs {
		if o := &outputs[i]; o.notice.Event != 0 {
			w.notice(&o.notice, bought)
		} else if o.event.Kind == 0 {
			w.transaction(&o.head, outputs[i+1:], m)
		}
	}
	for _, shares := range bought {
		w.require(shares == 0, "a trade's buyers get what its sellers give")
	}
	var unaccounted int64
	for _, shares := range w.open {
		unaccounted += shares
	}
	for i := range w.cfg.Issues {
		m.Snapshot(i, &w.snapshot)
		unaccounted -= w.checkBook()
	}
	w.require(unaccounted == 0, "the books hold the shares that the notices leave open")
}

func (w *watcher) notice(n *order.Notice, bought map[uint64]int64) {
	switch before := w.open[n.OrderNumber]; n.Event {
	case order.Rejected:
		return
	case order.Accepted:
		w.require(before == 0 && n.Open == n.Quantity, "an order is accepted once, whole")
	case order.Amended:
		w.require(n.Open <= before, "an amendment adds no shares")
	default:
		w.require(n.Quantity > 0 && n.Open == before-n.Quantity, "an order loses the shares that its notice names")
	}
	if w.open[n.OrderNumber] = n.Open; n.Open == 0 {
		delete(w.open, n.OrderNumber)
	}
	if n.Event == order.Executed && n.Side == spec.Buy {
		bought[n.MatchNumber] += n.Quantity
	} else if n.Event == order.Executed {
		bought[n.MatchNumber] -= n.Quantity
	}
}

func (w *watcher) transaction(head *transactionHead, rest []output, m *match.Matcher) {
	market, reference := w.cfg.Market, &w.reference[head.index]
	ticks, intervals := market.Ticks[w.cfg.Issues[head.index].TickTable], spec.Price(1)
	if head.hasStatus && head.status.Phase == spec.AfternoonEnded {
		intervals = 2
	}
	_, lower, upper := m.Limits(head.index)
	var matchID uint32
	for i := 0; i < len(rest) && rest[i].event.Kind != 0; i++ {
		e := &rest[i].event
		if !e.Kind.IsExecution() || e.MatchID == matchID {
			continue
		}
		reach := intervals * market.Interval(*reference)
		w.require(lower <= e.TradePrice && e.TradePrice <= upper && ticks.OnGrid(e.TradePrice), "a trade is on a tick within the limits")
		w.require(*reference-reach <= e.TradePrice && e.TradePrice <= ticks.RoundUp(*reference+reach), "a trade is within the allowed range")
		*reference, matchID = e.TradePrice, e.MatchID
	}
	if head.hasStatus && head.status.CentrePrice != 0 {
		*reference = head.status.CentrePrice
	}
}

// checkBook returns the shares in the snapshot.
func (w *watcher) checkBook() (shares int64) {
	var bid, offer *book.Event
	continuous := w.snapshot.Status.Method == spec.Zaraba
	for i := range w.snapshot.Events {
		e := &w.snapshot.Events[i]
		if shares += e.Quantity; !continuous || e.Condition == spec.OnClose {
			continue
		}
		w.require(e.Price != spec.Market, "no market order rests without a quote")
		if e.Side == spec.Buy && bid == nil {
			bid = e
		} else if e.Side == spec.Sell && offer == nil {
			offer = e
		}
	}
	w.require(bid == nil || offer == nil || bid.Price < offer.Price, "no book is crossed without a quote")
	return shares
}
