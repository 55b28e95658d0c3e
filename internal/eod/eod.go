// Package eod computes a day's corrected figures from its stored trades, and
// says where and why the feed's last word differs from them.
package eod

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/spec"
)

// Day is the corrected whole day.
type Day struct {
	Issues    []Issue     // sorted by code
	Indices   []Index     // set by AddIndices
	Cancelled []trades.ID // the trades that were taken out, sorted
	Unknown   []trades.ID // cancellations that name no trade of the day, sorted

	Settlement Settlement // zero unless the market is a PTS; Compute leaves it to its caller
}

// Issue is one issue's corrected figures.
type Issue struct {
	Code                      spec.IssueCode
	Whole, Morning, Afternoon Figures
	Differences               []Difference // in the order of Fields
}

// Whole returns an issue's corrected figures of the whole day, which are zero if no trade of it stands.
func (d *Day) Whole(code spec.IssueCode) Figures {
	i, found := slices.BinarySearchFunc(d.Issues, code, func(issue Issue, code spec.IssueCode) int { return issue.Code.Compare(code) })
	if !found {
		return Figures{}
	}
	return d.Issues[i].Whole
}

// Compute returns the figures of every issue that is listed or has traded. The
// trades in cancelled are taken out, as are those that the log itself cancels.
func Compute(log trades.Log, listed []spec.IssueCode, cancelled ...trades.ID) (*Day, error) {
	r := reader{cancelled: map[trades.ID]bool{}}
	for _, id := range cancelled {
		r.cancelled[id] = false
	}
	// A high cannot be taken back without the trades below it. Instead of keeping
	// those, the log is read again once its cancellations are known.
	for known := -1; known < len(r.cancelled); {
		known = len(r.cancelled)
		r.issues, r.multicastOff = make(map[spec.IssueCode]*tally, len(listed)), false
		for _, code := range listed {
			r.issues[code] = new(tally)
		}
		if err := log(trades.Visitor{Fill: r.fill, Event: r.event}); err != nil {
			return nil, err
		}
	}
	return r.day(), nil
}

type reader struct {
	issues       map[spec.IssueCode]*tally
	cancelled    map[trades.ID]bool // true once the trade has been met
	multicastOff bool
	fills        uint64
}

func (r *reader) fill(fill *trades.Fill) error {
	if fill.Side != spec.Buy { // the sells are the same shares again
		return nil
	}
	t := r.issues[fill.Issue]
	if t == nil {
		t = new(tally)
		r.issues[fill.Issue] = t
	}
	if fill.Price <= 0 || fill.Quantity <= 0 || fill.Quantity > math.MaxInt64-t.shares {
		return fmt.Errorf("stored trade %d of %s is impossible: %d shares at %s", fill.MatchID, fill.Issue, fill.Quantity, fill.Price)
	}
	t.shares += fill.Quantity
	r.fills++
	one := Figures{
		Open: fill.Price, High: fill.Price, Low: fill.Price, Close: fill.Price,
		Volume: fill.Quantity, Value: amountOf(fill.Price, fill.Quantity), first: r.fills, last: r.fills,
	}
	into := &t.sent
	if r.multicastOff {
		into = &t.unsent
	}
	id := trades.ID{Issue: fill.Issue, MatchID: fill.MatchID}
	if _, cancelled := r.cancelled[id]; cancelled {
		r.cancelled[id] = true
		into.cancelled.add(&one)
		return nil
	}
	into.standing.add(&one)
	if fill.Afternoon {
		t.afternoon.add(&one)
	} else {
		t.morning.add(&one)
	}
	return nil
}

func (r *reader) event(event trades.Event) error {
	switch event.Kind {
	case trades.Cancelled:
		if _, known := r.cancelled[event.Trade]; !known {
			r.cancelled[event.Trade] = false
		}
	case trades.MulticastOff:
		r.multicastOff = true
	case trades.MulticastOn:
		r.multicastOff = false
		for _, t := range r.issues {
			t.publish()
		}
	case trades.Reboot:
		for _, t := range r.issues {
			t.reboot()
		}
	}
	return nil
}

func (r *reader) day() *Day {
	day := &Day{Issues: make([]Issue, 0, len(r.issues))}
	for _, code := range slices.SortedFunc(maps.Keys(r.issues), spec.IssueCode.Compare) {
		t := r.issues[code]
		t.abandonUnsent()
		day.Issues = append(day.Issues, Issue{code, t.figures(allCauses), t.morning, t.afternoon, t.differences()})
	}
	byTrade := func(a, b trades.ID) int { return cmp.Or(a.Issue.Compare(b.Issue), cmp.Compare(a.MatchID, b.MatchID)) }
	for _, id := range slices.SortedFunc(maps.Keys(r.cancelled), byTrade) {
		if r.cancelled[id] {
			day.Cancelled = append(day.Cancelled, id)
		} else {
			day.Unknown = append(day.Unknown, id)
		}
	}
	return day
}
