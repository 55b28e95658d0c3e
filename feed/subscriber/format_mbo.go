package subscriber

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
)

type mboFormat struct {
	stats        *GroupStats
	handler      *Handler
	live, staged *rebuild.MBO
	over         bool
	seconds      mbo.Seconds // of the latest packet that had any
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
	return positionOf(packet), nil
}

func positionOf(packet mbo.Packet) position {
	return position{uint32(packet.Reboots()), uint64(packet.Sequence())}
}

var errUnnumbered = errors.New("the packet has no sequence number")

func (f *mboFormat) unnumbered(time.Duration, feed.Line, []byte) error { return errUnnumbered }

func (f *mboFormat) inspect(packet []byte) clues {
	c := clues{aboutIssue: mbo.Packet(packet).IssueInPlace() != nil}
	if seconds, found := secondsOf(packet); found {
		c.timed, c.date, c.backwards = true, seconds.Time(0).Date(), seconds < f.seconds
	}
	return c
}

// secondsOf returns the T tag with which a transaction begins.
func secondsOf(packet mbo.Packet) (seconds mbo.Seconds, found bool) {
	if tag := mbo.Tag(packet[min(mbo.HeaderBytes+1, len(packet)):]); len(tag) > 0 && tag.Type() == mbo.TypeSeconds {
		return tag.Seconds(), true
	}
	return 0, false
}

func (f *mboFormat) apply(packet []byte, quiet bool) (replaced bool, err error) {
	if seconds, found := secondsOf(packet); found {
		f.seconds = seconds
	}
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
	f.live, f.staged, f.over, f.seconds = f.staged, nil, false, 0
}

func (f *mboFormat) announce() {
	if f.handler.Replaced != nil {
		f.handler.Replaced(f.stats.Group, f.live.Books())
	}
}

func (f *mboFormat) books() []*book.Book                 { return f.live.Books() }
func (f *mboFormat) book(code spec.IssueCode) *book.Book { return f.live.Book(code) }

func (f *mboFormat) discard()          { f.staged = nil }
func (f *mboFormat) resetting() bool   { return f.live.Resetting() }
func (f *mboFormat) ended() bool       { return f.over }
func (f *mboFormat) lastEpoch() uint32 { return math.MaxUint8 }
