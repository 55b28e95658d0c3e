package subscriber

import (
	"fmt"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Handler holds the application's callbacks. Any may be nil. They are called
// one at a time, and what they are given is valid only until they return.
// Nothing is received while one runs.
type Handler struct {
	// Transaction gets each transaction once and in its group's order, with the
	// issue's book after it.
	Transaction func(group uint8, tx *book.Transaction, b *book.Book)
	// Replaced gets all of a group's books, sorted by code, when they have changed
	// other than by transactions: by a snapshot, a reset of the feed or a new day.
	// An issue that is not among them has no book any more.
	Replaced func(group uint8, books []*book.Book)

	// Board gets each numbered message of a Standard group once and in order, as
	// the board after it and the parts that it carried.
	Board func(group uint8, b *standard.Board, changes standard.Changes)
	// BoardsReplaced is Replaced for a Standard group.
	BoardsReplaced func(group uint8, boards []*standard.Board)
	// Unnumbered gets each standard.Backup and standard.AllDay message once, as a
	// board of its own, which may be older than the issue's. One that both lines lose is lost.
	Unnumbered func(group uint8, kind standard.Type, b *standard.Board)

	// Message gets each message of feed.IndexGroup and feed.ToSTNeTGroup once and in order, but for
	// control messages. Name those groups in the Config. The indices begin from now, and ToSTNeT with its day.
	Message func(group uint8, m standard.Message)

	// Reference gets a day's whole reference data, the next day's too, and gets it
	// again whenever it has changed. It may be kept, but not changed.
	Reference func(*spec.Reference)
	// Day is told the exchange's business day, as soon as it is known and whenever it changes.
	Day func(spec.Date)
	// Trust is told when a group's books become trusted or cease to be, when the
	// cause changes, and when packets were skipped. Every group begins as Joining.
	Trust func(Trust)
	// Line is told when a line falls silent while the other one delivers, and when it is back.
	Line func(group uint8, line feed.Line, silent bool)
}

// Trust says whether a group's books are the exchange's, and if not, why.
type Trust struct {
	Group uint8
	State State
	// Err is what did not fit the books, or why recovery last failed. It is nil when InSync.
	Err error
	// Skipped is set once, to packets whose transactions will not be delivered:
	// a snapshot stood in for them, or a reset came and TCP could not bring them.
	Skipped Range
	// NewDay says that a Reset is no reboot: the exchange has begun another day, or started afresh.
	NewDay bool
}

// Trusted reports whether the books are the exchange's, as far as can be known.
func (t Trust) Trusted() bool { return t.State == InSync }

func (t Trust) String() string {
	text := fmt.Sprintf("group %d: %s", t.Group, t.State)
	if t.Skipped.Count > 0 {
		text += fmt.Sprintf(", skipped packets %d to %d", t.Skipped.First, t.Skipped.end()-1)
	}
	if t.Err != nil {
		text += ": " + t.Err.Error()
	}
	return text
}

// State is how a group's books stand.
type State uint8

// The states. Only InSync is to be trusted; the subscriber leaves the others by itself.
const (
	Joining      State = iota // there are no books yet
	InSync                    // every packet known to exist has been applied
	Gap                       // both lines lost packets: the books are whole, but late
	TooFarBehind              // a snapshot is on its way, in place of more than MaxGap packets
	Inconsistent              // a packet did not fit the books or their digest was wrong, and a snapshot is on its way
	Reset                     // the exchange has reset the feed or begun a day, and the new books are not yet whole
	Stale                     // not even a health check has come for StaleAfter
)

func (s State) String() string {
	names := [...]string{"joining", "in-sync", "gap", "too-far-behind", "inconsistent", "reset", "stale"}
	if int(s) >= len(names) {
		return "unknown"
	}
	return names[s]
}

// Range is a run of one group's packets.
type Range struct {
	Epoch uint32 // within which sequence numbers are unique: the reboot count, and 0 in Standard
	First uint64
	Count uint64
}

func (r Range) end() uint64 { return r.First + r.Count }

// GroupStats is one group's state and counters. In ITCH each message counts as a packet.
type GroupStats struct {
	Trust
	Epoch uint32    // the reboot count. Another venue's ITCH sessions count from 256
	Date  spec.Date // that the books are of; zero until it is known
	Next  uint64    // the sequence number awaited
	Held  int       // packets waiting behind a gap or for a snapshot

	Packets      uint64 // applied in order
	Transactions uint64 // delivered; in Standard, boards
	Recovered    uint64 // of Packets, those that TCP brought first
	Missed       uint64 // packets skipped since the first books
	Requests     uint64 // over TCP, of every kind
	Failures     uint64 // requests that failed
	Snapshots    uint64 // completed
	Resets       uint64 // times that the numbering began again
	Mismatches   uint64 // packets that did not fit the books
	Overflows    uint64 // held packets let go for lack of room, to be fetched again
	Strays       uint64 // packets whose numbers the server denied

	Digests DigestStats
	Lines   [2]LineStats // by feed.Line
}

// LineStats is one line's share of a group.
type LineStats struct {
	Datagrams  uint64
	Lost       uint64 // applied packets that this line has not brought; falls when one comes after all
	Duplicates uint64 // packets that this line brought more than once
	Old        uint64 // packets from before a reset or a snapshot, or too late to tell
	Malformed  uint64 // not a packet, or another group's
	// BufferDrops is how often the kernel found the socket full: the callbacks are too slow, or
	// the buffer too small. A Subscriber on Linux sets it.
	BufferDrops uint64

	Lag     time.Duration // how long after the first copy the latest packet came
	MaxLag  time.Duration
	Silence time.Duration // since the latest packet, or since the start
	Silent  bool          // the other line delivers and this one does not
}
