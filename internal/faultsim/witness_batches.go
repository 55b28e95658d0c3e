package faultsim

import (
	"bytes"
	"hash/maphash"
	"slices"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
)

// batchWitness holds every replica to the first that applied each batch. That counts as
// its acknowledgement, as even a follower shows vendors what it has applied.
type batchWitness struct {
	*world
	offered map[int][]proposal // by record, from 1
	agreed  []agreedBatch
}

type proposal struct {
	entry []byte
	op    *exchange.Operation
}

type agreedBatch struct {
	entry   []byte
	notices []order.Notice
	output  uint64 // a digest; zero until a replica has outlived the batch
	after   numbering
}

type numbering struct {
	reboots uint8
	session exchange.Session
}

func numberingOf(engine *exchange.Engine) numbering {
	return numbering{engine.Reboots(), engine.Session()}
}

func newBatchWitness(w *world) *batchWitness {
	return &batchWitness{world: w, offered: map[int][]proposal{}}
}

func (b *batchWitness) offer(record int, entry []byte, op *exchange.Operation) {
	b.offered[record] = append(b.offered[record], proposal{entry, op})
}

// take is given the next batch that a replica has applied, with no output if its journal failed.
func (b *batchWitness) take(m *member, entry []byte, out *exchange.Output) {
	if m.records++; m.records > len(b.agreed) {
		b.agree(m, entry)
	} else {
		b.result.Counts["batch compared"]++
	}
	first := &b.agreed[m.records-1]
	if !bytes.Equal(entry, first.entry) {
		b.fail(Kept, "replica %s has applied another batch in the place of batch %d", m.name, m.records)
	}
	if !slices.Equal(m.notices, first.notices) {
		b.fail(Same, "batch %d gives replica %s the notices\n%+v, and not\n%+v", m.records, m.name, m.notices, first.notices)
	}
	if b.checkState(m); out == nil {
		return
	}
	b.feeds.take(out.Runs, true)
	if output := b.digestOf(out.Runs) + uint64(len(out.Multicast)); first.output == 0 {
		first.output = output
	} else if output != first.output {
		b.fail(Same, "batch %d gives replica %s other output", m.records, m.name)
	}
	if b.chance(0.03) {
		b.feeds.compare(m.engine)
	}
}

func (b *batchWitness) agree(m *member, entry []byte) {
	offered := b.offered[m.records]
	at := slices.IndexFunc(offered, func(p proposal) bool { return bytes.Equal(p.entry, entry) })
	if at < 0 {
		b.fail(Same, "no leader has proposed what replica %s applies as batch %d", m.name, m.records)
	}
	b.result.Counts["batch dropped"] += len(offered) - 1
	op, after := offered[at].op, numberingOf(m.engine)
	if len(b.agreed) > 0 {
		b.checkNumbering(b.agreed[len(b.agreed)-1].after, after, op)
	}
	b.agreed = append(b.agreed, agreedBatch{entry: entry, notices: m.notices, after: after})
	b.trades.begin(op)
	for i := range m.notices {
		b.trades.notice(&m.notices[i])
	}
	b.trades.acknowledge(true)
}

func (b *batchWitness) checkNumbering(before, after numbering, op *exchange.Operation) {
	allowed := before
	if op != nil {
		switch op.Action {
		case order.Reboot.String():
			allowed = after
		case order.ResetFeed.String(), order.MulticastOn.String():
			allowed.reboots = after.reboots
		}
	}
	if after != allowed || after.reboots > before.reboots+1 {
		b.fail(Seamless, "batch %d, with the action %v, goes from %+v to %+v", len(b.agreed)+1, op, before, after)
	}
}

// checkState holds a replica's reboot count and session to those that its last batch was agreed to leave.
func (b *batchWitness) checkState(m *member) {
	if m.records > len(b.agreed) {
		b.fail(Same, "replica %s has %d batches, and %d were agreed", m.name, m.records, len(b.agreed))
	}
	if got, want := numberingOf(m.engine), b.agreed[m.records-1].after; got != want {
		b.fail(Seamless, "after batch %d replica %s has %+v, and not %+v", m.records, m.name, got, want)
	}
}

func (b *batchWitness) digestOf(runs []recovery.Run) uint64 {
	var h maphash.Hash
	h.SetSeed(b.feeds.hashSeed)
	for i := range runs {
		maphash.WriteComparable(&h, number{runs[i].Stream, runs[i].First})
		_, _ = h.Write(runs[i].Data) // it cannot fail
	}
	return h.Sum64()
}

// compareFiles holds two replicas to the same tables, for today and the next day.
func (w *world) compareFiles(one, other *host) {
	second := dayfiles.DifferencesName
	if w.day.IsPTS() {
		second = dayfiles.SettlementName
	}
	for _, path := range []string{
		dayFile(date, dayfiles.OHLCName), dayFile(date, second),
		dayFile(date, dayfiles.IssuesName), dayFile(date, dayfiles.BasePricesName),
		dayFile(w.day.NextDate, dayfiles.IssuesName), dayFile(w.day.NextDate, dayfiles.BasePricesName),
	} {
		want, err := disk.ReadFile(one.disk, path)
		w.must(Same, err)
		got, err := disk.ReadFile(other.disk, path)
		if w.must(Same, err); !bytes.Equal(got, want) {
			w.fail(Same, "%s is at replica %s\n%sand at replica %s\n%s", path, one.name, want, other.name, got)
		}
		w.result.Counts["file compared"]++
	}
}
