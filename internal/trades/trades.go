// Package trades is the day's stored record of executions, from which the
// end-of-day files are computed. It is a stream of the archive, a message a record.
package trades

import (
	"encoding/binary"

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

// ID names a trade within its day.
type ID struct {
	Issue   spec.IssueCode `json:"code"`
	MatchID uint32         `json:"match_id"`
}

// Event is something other than a fill that bears on the day's figures.
type Event struct {
	Kind  Kind
	Time  spec.Time
	Trade ID // Cancelled only
}

// Kind says what an Event is.
type Kind byte

// The kinds of event. The values are stored.
const (
	// Reboot leaves earlier trades standing, but the feed's prices, volume and value restart.
	// It does not turn multicast on.
	Reboot Kind = 'R'
	// Cancelled treats a trade as never made.
	Cancelled Kind = 'C'
	// MulticastOff begins a time whose trades are never published, unless
	// MulticastOn follows before a reboot or the end of the day.
	MulticastOff Kind = 'X'
	MulticastOn  Kind = 'O'
)

// Each record begins with a letter that gives its kind and its version.
const (
	fillRecord = 'F'
	fillBytes  = 80
	eventBytes = 25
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

// Append appends the event's record.
func (e Event) Append(dst []byte) []byte {
	dst = le.AppendUint64(append(dst, byte(e.Kind)), uint64(e.Time))
	return le.AppendUint32(append(dst, e.Trade.Issue[:]...), e.Trade.MatchID)
}

func decodeEvent(record []byte) (e Event, ok bool) {
	if len(record) != eventBytes {
		return e, false
	}
	e = Event{Kind(record[0]), spec.Time(le.Uint64(record[1:])), ID{spec.IssueCode(record[9:21]), le.Uint32(record[21:])}}
	return e, e.Kind == Reboot || e.Kind == Cancelled || e.Kind == MulticastOff || e.Kind == MulticastOn
}
