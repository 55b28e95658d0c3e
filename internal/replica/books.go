package replica

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica/raftlog"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

const (
	entryVersion     = 1
	entryHeaderBytes = 14
	readBytes        = 1 << 20
	// mostUnsent bounds the batches that are kept to be multicast again.
	mostUnsent = 16
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// position names a batch by its record in its day's journal, from 1.
type position struct {
	date   spec.Date
	record uint64
}

func (p position) compare(other position) int {
	return cmp.Or(cmp.Compare(p.date, other.date), cmp.Compare(p.record, other.record))
}

// batch is what an entry holds, unless it is Raft's own.
type batch struct {
	position
	unsent uint8 // how many batches before it its leader may not have multicast yet
	input  []byte
}

func (b *batch) encode() []byte {
	data := append(make([]byte, 0, entryHeaderBytes+len(b.input)), entryVersion, b.unsent)
	return append(le.AppendUint64(le.AppendUint32(data, uint32(b.date)), b.record), b.input...)
}

func batchIn(entry *pb.Entry) (b batch, found bool, err error) {
	data := entry.GetData()
	if entry.GetType() != pb.EntryNormal || len(data) == 0 {
		return b, false, nil
	}
	if len(data) < entryHeaderBytes || data[0] != entryVersion {
		return b, false, fmt.Errorf("entry %d of the replica's log was not written by this release or an earlier one", entry.GetIndex())
	}
	return batch{position{spec.Date(le.Uint32(data[2:])), le.Uint64(data[6:])}, data[1], data[entryHeaderBytes:]}, true, nil
}

// Books applies committed entries to this replica's own Engine and journal. One goroutine uses it.
type Books struct {
	log     *raftlog.Log
	options exchange.Options
	engine  *exchange.Engine
	at      position
	applied uint64 // the index of the last entry
	ahead   []*pb.Entry
	input   exchange.Input
	unsent  [][]recovery.Run // the latest batches' packets, oldest first
	lead    *Lead
}

// Applied is what one entry led to.
type Applied struct {
	Index  uint64
	Digest uint32
	Output *exchange.Output // nil unless it held a batch
	// Refused says why the batch's operation was left out, if it was.
	Refused error
	// Unfiled says why the day that the batch ended may lack files. Nothing is lost.
	Unfiled error

	bytes int
}

// OpenBooks opens the latest day of the data folder in options, if there is one. The log gives options.Day.
func OpenBooks(log *raftlog.Log, options exchange.Options) (*Books, error) {
	options.Store.Durability = recovery.Write // the log is the record
	b := &Books{log: log, options: options}
	dates, err := recovery.Dates(options.Store.FS, options.Store.Dir)
	if err != nil || len(dates) == 0 {
		return b, err
	}
	if err := b.open(&exchange.Day{Date: dates[len(dates)-1]}); err != nil {
		return nil, err
	}
	if b.applied, err = b.find(b.at); err != nil {
		return nil, errors.Join(err, b.Close())
	}
	return b, nil
}

func (b *Books) open(day *exchange.Day) (err error) {
	options := b.options
	options.Day = *day
	b.at, b.unsent = position{date: day.Date}, nil
	if b.engine, err = exchange.OpenAgreed(options); b.engine != nil {
		b.at.record = b.engine.Report().Records
	}
	return err
}

// find returns the index of the last batch in the log that is not after a position, or else of the log's base.
func (b *Books) find(p position) (uint64, error) {
	found, _, _ := b.log.Base()
	last, _ := b.log.LastIndex()
	for low, high := found+1, last+1; low < high; {
		middle := low + (high-low)/2
		index, next, err := b.nextBatch(middle, high)
		if err != nil {
			return 0, err
		}
		if index < high && next.compare(p) <= 0 {
			found, low = index, index+1
		} else {
			high = middle
		}
	}
	return found, nil
}

// nextBatch returns the first entry in a range that holds a batch, or the range's end.
func (b *Books) nextBatch(from, to uint64) (uint64, position, error) {
	for ; from < to; from++ {
		entries, err := b.log.Entries(from, from+1, 0)
		if err != nil {
			return 0, position{}, err
		}
		if next, found, err := batchIn(entries[0]); found || err != nil {
			return from, next.position, err
		}
	}
	return to, position{}, nil
}

// Engine returns the current day's, or nil before the first. A day's first batch replaces it.
func (b *Books) Engine() *exchange.Engine { return b.engine }

// Index returns the index of the last entry applied.
func (b *Books) Index() uint64 { return b.applied }

// Next applies the next entry, if that is not beyond View.Committed, and otherwise
// returns nil. Tell the Node of it. After an error the replica must stop.
func (b *Books) Next(committed uint64) (*Applied, error) {
	for len(b.ahead) == 0 {
		base, _, _ := b.log.Base()
		if b.applied = max(b.applied, base); b.applied >= committed {
			return nil, nil
		}
		var err error
		if b.ahead, err = b.log.Entries(b.applied+1, committed+1, readBytes); err != nil && !errors.Is(err, raft.ErrCompacted) {
			return nil, err
		}
	}
	entry := b.ahead[0]
	b.ahead = b.ahead[1:]
	applied := &Applied{Index: entry.GetIndex(), bytes: len(entry.GetData())}
	next, found, err := batchIn(entry)
	if found {
		err = b.apply(&next, applied)
	}
	if err != nil {
		return nil, err
	}
	b.applied = applied.Index
	return applied, nil
}

func (b *Books) apply(next *batch, applied *Applied) (err error) {
	switch {
	case next.compare(b.at) <= 0: // the journal that the cluster was founded on
		applied.Index, err = b.find(b.at)
		b.ahead = nil
		return err
	case next.record == 1:
		if err := b.beginDay(next, applied); err != nil {
			return err
		}
	case next.position != position{b.at.date, b.at.record + 1}:
		return fmt.Errorf("the cluster's batch %d of %v does not follow this replica's batch %d of %v: "+
			"move its data folder away and start it again", next.record, next.date, b.at.record, b.at.date)
	}
	if applied.Output, applied.Refused, err = b.engine.Apply(next.input, &b.input); err != nil {
		return err
	}
	b.at = next.position
	for i := range applied.Output.Runs {
		run := &applied.Output.Runs[i]
		applied.Digest = crc32.Update(applied.Digest+uint32(run.First)+uint32(run.Stream.Index)<<16, castagnoli, run.Data)
	}
	if b.lead == nil {
		b.keepUnsent(applied.Output.Multicast, min(int(next.unsent), mostUnsent))
	} else if next.record == 1 {
		b.lead.Proposer = b.engine.NewProposer()
	}
	return nil
}

// beginDay keeps the log of the day that ends, so that a replica which is a little behind can finish it.
func (b *Books) beginDay(first *batch, applied *Applied) error {
	day, err := exchange.DayIn(first.input)
	if err != nil {
		return err
	}
	if ended := b.engine; ended != nil {
		applied.Unfiled, b.engine = ended.Leave(), nil
		if err := ended.Close(); err != nil {
			return err
		}
		before, err := b.find(position{date: b.at.date})
		if err == nil {
			err = b.log.Compact(before)
		}
		if err != nil && !errors.Is(err, raft.ErrCompacted) && !errors.Is(err, raft.ErrUnavailable) { // Raft changed it meanwhile
			return err
		}
	}
	return b.open(day)
}

// keepUnsent keeps a batch's packets, and those of so many before it.
func (b *Books) keepUnsent(runs []recovery.Run, before int) {
	var kept []recovery.Run
	if sent := len(b.unsent) - before; sent > 0 {
		kept = b.unsent[0] // for its memory
		b.unsent = slices.Delete(b.unsent, 0, sent)
	}
	b.unsent = append(b.unsent, exchange.CopyRuns(kept, runs, nil))
}

// Close closes the Engine.
func (b *Books) Close() error {
	if b.engine == nil {
		return nil
	}
	return b.engine.Close()
}
