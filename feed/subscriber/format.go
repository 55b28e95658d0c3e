package subscriber

import (
	"cmp"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/spec"
)

// position names a packet within its group. Each epoch is numbered from 1, and
// begins with empty books. Standard has one epoch a day.
type position struct {
	epoch    uint32
	sequence uint64
}

func (p position) compare(other position) int {
	if p.epoch != other.epoch {
		return cmp.Compare(p.epoch, other.epoch)
	}
	return cmp.Compare(p.sequence, other.sequence)
}

// format is all that arbitration and recovery know of a group's wire format and books.
type format interface {
	// locate checks a packet and says which it is. One that is meant to have no number has zero.
	locate(datagram []byte) (position, error)
	// unnumbered takes such a packet.
	unnumbered(now time.Duration, line feed.Line, packet []byte) error
	// inspect reads a packet that locate has passed, and changes nothing.
	inspect(packet []byte) clues
	// apply takes the next packet, which locate has passed, and delivers it unless
	// quiet. It reports whether the books were replaced rather than changed.
	apply(packet []byte, quiet bool) (replaced bool, err error)
	resetting() bool // the books are being resent
	ended() bool     // the last packet said that no more will come
	lastEpoch() uint32

	// stage adds a packet to a snapshot, which discard forgets and adopt makes
	// the books. With nothing staged, adopt empties them.
	stage(packet []byte) error
	discard()
	adopt()
	// announce tells the application that the books were replaced.
	announce()
}

// bookFormat is a format that carries every order: MBO or ITCH.
type bookFormat interface {
	format
	books() []*book.Book // sorted by code
	book(spec.IssueCode) *book.Book
}

// clues is what a packet betrays of the day that it belongs to.
type clues struct {
	aboutIssue bool // others, such as health checks, may be the same bytes every day
	outOfStep  bool // it cannot be the next of these books
	timeClues
}

// timeClues stands apart because the compiler keeps no struct of over four fields in registers.
type timeClues struct {
	timed     bool      // it has a date
	backwards bool      // its time is before that of the last packet applied
	date      spec.Date // if it is timed
}
