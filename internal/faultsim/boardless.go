package faultsim

import (
	"fmt"
	"slices"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/subscriber"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec/standard"
)

// tradeOnToSTNeT asks for a new trade, or for one of the latest again, as a participant does who has had no answer.
func (w *world) tradeOnToSTNeT() {
	if asked := w.tostnetTrades; len(asked) > 0 && w.chance(0.3) {
		op := oneOf(w.dice, asked[max(len(asked)-4, 0):]...)
		w.venue.perform(&op)
		return
	}
	issue := oneOf(w.dice, w.day.Issues...)
	op := exchange.Operation{Action: exchange.ToSTNeTTrade, Issue: issue.Code, Shares: issue.Unit * (1 + w.Int64N(100))}
	op.ID, op.Price = fmt.Sprint("T", len(w.tostnetTrades)), issue.BasePrice.String()
	w.tostnetTrades = append(w.tostnetTrades, op)
	oneOf(w.dice, w.venue.hosts()...).mayArm(0.1, 4)
	w.venue.perform(&op)
}

// checkToSTNeT finds every trade there that the journal has, once and in order.
func (t *tradeWitness) checkToSTNeT(files disk.FS) {
	var want []string
	made := map[string]bool{}
	for _, b := range t.batches {
		switch op := b.tostnet; {
		case op == nil:
		case made[op.ID]:
			t.result.Counts["ToSTNeT trade repeated"]++
		default:
			made[op.ID], want = true, append(want, fmt.Sprintf("%v,%s,%d", op.Issue, op.Price, op.Shares))
		}
	}
	if got := t.columns(files, dayfiles.ToSTNeTName, "code", "price", "volume"); !slices.Equal(got, want) {
		t.fail(EndOfDay, "%s has the trades\n%q, and not\n%q", dayfiles.ToSTNeTName, got, want)
	}
}

// takeMessage is given what an index or ToSTNeT has published, which must come once and in order.
func (v *vendor) takeMessage(group uint8, message standard.Message) {
	handed := v.handed[group]
	if v.feeds.resent(group, message); len(handed) > 0 && message.Sequence() <= handed[len(handed)-1] {
		v.fail(Numbers, "%s is handed message %d of group %d after %d", v.name, message.Sequence(), group, handed[len(handed)-1])
	}
	v.handed[group] = append(handed, message.Sequence())
	v.result.Counts[fmt.Sprint("message of group ", group)]++
}

// checkToSTNeT lets a vendor lack a stored message only if it was told that it skipped it.
func (v *vendor) checkToSTNeT(archive *recovery.Archive) {
	last, _ := archive.Latest(recovery.Standard, feed.ToSTNeTGroup)
	for stream := (recovery.Stream{Kind: last.Kind, Index: last.Index}); stream.Epoch <= last.Epoch; stream.Epoch++ {
		first, next := archive.Range(stream)
		v.must(Kept, archive.Read(stream, first, int(next-first), func(content []byte) error {
			message := standard.Message(content)
			if message.Type().IsControl() {
				return nil
			}
			sequence := uint64(message.Sequence())
			if _, has := slices.BinarySearch(v.handed[feed.ToSTNeTGroup], message.Sequence()); has {
				v.result.Counts["ToSTNeT message found at a vendor"]++
			} else if !slices.ContainsFunc(v.skipped[feed.ToSTNeTGroup], func(r subscriber.Range) bool { return r.First <= sequence && sequence < r.First+r.Count }) {
				v.fail(Books, "%s was neither handed message %d of ToSTNeT, nor told that it skipped it", v.name, sequence)
			}
			return nil
		}))
	}
}
