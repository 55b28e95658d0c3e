package subscriber

import (
	"cmp"
	"fmt"
	"math"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

// position names a packet within its group. Each epoch is numbered from 1, and begins with empty books.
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
	// locate checks a numbered packet and says which it is.
	locate(datagram []byte) (position, error)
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
	books() shelf
}

type shelf interface {
	Books() []*book.Book
	Book(spec.IssueCode) *book.Book
}

type mboFormat struct {
	stats        *GroupStats
	handler      *Handler
	live, staged *rebuild.MBO
	over         bool
}

func newMBOFormat(stats *GroupStats, handler *Handler) *mboFormat {
	return &mboFormat{stats: stats, handler: handler, live: rebuild.NewMBO()}
}

func (f *mboFormat) parse(datagram []byte) (mbo.Packet, error) {
	packet, err := mbo.Parse(datagram)
	if err == nil && packet.Group() != f.stats.Group {
		err = fmt.Errorf("packet is of group %d, not %d", packet.Group(), f.stats.Group)
	}
	return packet, err
}

func (f *mboFormat) locate(datagram []byte) (position, error) {
	packet, err := f.parse(datagram)
	if err != nil {
		return position{}, err
	}
	if packet.Sequence() == 0 {
		return position{}, fmt.Errorf("packet of group %d has no sequence number", packet.Group())
	}
	return position{uint32(packet.Reboots()), uint64(packet.Sequence())}, nil
}

func (f *mboFormat) apply(packet []byte, quiet bool) (replaced bool, err error) {
	wasResetting := f.live.Resetting()
	tx, b, err := f.live.Apply(packet)
	f.over = tx == nil && saysEnd(packet)
	if tx != nil && !wasResetting && !quiet {
		f.stats.Transactions++
		if f.handler.Transaction != nil {
			f.handler.Transaction(f.stats.Group, tx, b)
		}
	}
	return wasResetting != f.live.Resetting(), err
}

func saysEnd(packet mbo.Packet) bool {
	for tag := range packet.Tags() {
		if tag.Type() == mbo.TypeControl && tag.Control().Signal == mbo.CommunicationEnd {
			return true
		}
	}
	return false
}

func (f *mboFormat) stage(datagram []byte) error {
	packet, err := f.parse(datagram)
	if err != nil {
		return err
	}
	if f.staged == nil {
		f.staged = rebuild.NewMBO()
	}
	_, _, err = f.staged.Apply(packet)
	return err
}

func (f *mboFormat) adopt() {
	if f.staged == nil {
		f.staged = rebuild.NewMBO()
	}
	f.live, f.staged, f.over = f.staged, nil, false
}

func (f *mboFormat) announce() {
	if f.handler.Replaced != nil {
		f.handler.Replaced(f.stats.Group, f.live.Books())
	}
}

func (f *mboFormat) discard()          { f.staged = nil }
func (f *mboFormat) resetting() bool   { return f.live.Resetting() }
func (f *mboFormat) ended() bool       { return f.over }
func (f *mboFormat) lastEpoch() uint32 { return math.MaxUint8 }
func (f *mboFormat) books() shelf      { return f.live }
