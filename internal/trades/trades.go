// Package trades is the day's stored record of executions, from which the
// end-of-day files are computed. It is a stream of the archive, a message a record.
package trades

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/spec"
)

// Stream is where the records are kept.
var Stream = recovery.Stream{Kind: recovery.Trades}

// Fill is one side of a trade. A trade's buys and its sells each add up to its volume.
type Fill struct {
	order.Notice      // of the execution
	Afternoon    bool // the session
}

// Each record begins with a letter that gives its kind and its version.
const (
	fillRecord = 'F'
	fillBytes  = 80
)

var le = binary.LittleEndian

// Append appends the fill's record.
func (f *Fill) Append(dst []byte) []byte {
	dst = append(dst, fillRecord, byte(f.Side), byte(f.Short), flag(f.Aggressor)|flag(f.Afternoon)<<1)
	dst = append(le.AppendUint16(le.AppendUint16(dst, uint16(f.Account)), uint16(f.Participant)), f.Issue[:]...)
	dst = le.AppendUint32(dst, f.MatchID)
	for _, field := range [...]uint64{uint64(f.Time), f.ID, uint64(f.Price), uint64(f.Quantity), uint64(f.Open), f.OrderNumber, f.MatchNumber} {
		dst = le.AppendUint64(dst, field)
	}
	return dst
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}

func (f *Fill) decode(record []byte) {
	field := func(i int) uint64 { return le.Uint64(record[24+8*i:]) }
	*f = Fill{Afternoon: record[3]&2 != 0, Notice: order.Notice{
		Event: order.Executed, Side: spec.Side(record[1]), Short: order.Short(record[2]), Aggressor: record[3]&1 != 0,
		Account: order.Account(le.Uint16(record[4:])), Participant: order.Participant(le.Uint16(record[6:])),
		Issue: spec.IssueCode(record[8:20]), MatchID: le.Uint32(record[20:]),
		Time: spec.Time(field(0)), ID: field(1), Price: spec.Price(field(2)), Quantity: int64(field(3)), Open: int64(field(4)),
		OrderNumber: field(5), MatchNumber: field(6),
	}}
}

// Visitor takes the records in the order in which they were made. What it is
// given is valid only during the call.
type Visitor struct {
	Fill func(*Fill) error
}

// Log is a day's records, wherever they are read from.
type Log func(Visitor) error

// FromArchive returns the records that an archive holds when the Log is called.
func FromArchive(archive *recovery.Archive) Log {
	return func(v Visitor) error { return archive.Read(Stream, 1, math.MaxInt, v.reader()) }
}

func (v Visitor) reader() func(record []byte) error {
	var fill Fill
	return func(record []byte) error {
		if len(record) != fillBytes || record[0] != fillRecord {
			return fmt.Errorf("a stored trade record of %d bytes is of no kind that this release knows", len(record))
		}
		fill.decode(record)
		return v.Fill(&fill)
	}
}
