package subscriber

import (
	"errors"
	"math"
	"time"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/itch"
	"github.com/kehai/kehai/spec/mold"
)

// usualITCHBytes holds a packet with any one message of ITCH 1.7.
const usualITCHBytes = 72

// itchFormat reads MoldUDP64 packets of one message each, as mold.go makes them.
type itchFormat struct {
	stats        *GroupStats
	handler      *Handler
	live, staged itchBooks
	names        sessionNames
	beats        beatCount
	message      itch.Message
	single       []byte // the message in hand of a packet that has several
}

type itchBooks struct {
	*rebuild.ITCH // nil until a message has come, as only that tells the date
	seconds       uint32
	over          bool
	listed        bool // a message has named a book
}

func (f *itchFormat) locate(packet []byte) (position, error) {
	// MoldUDP64 allows an empty message, and a later ITCH may bring new ones. Both take a number.
	if message := mold.Packet(packet).First(); len(message) > 0 {
		if err := f.message.Decode(message); err != nil && !errors.Is(err, itch.ErrUnknownType) {
			return position{}, err
		}
	}
	header := mold.Packet(packet).Header()
	return position{f.names.origin(header.Session, 0).epoch, header.Sequence}, nil
}

func (f *itchFormat) unnumbered(time.Duration, feed.Line, []byte) error { return errUnnumbered }

func (f *itchFormat) inspect(packet []byte) clues {
	var c clues
	c.timed, c.date = true, f.names.dateOf(mold.Packet(packet).Header().Session)
	if message := mold.Packet(packet).First(); len(message) > 0 {
		switch message[0] {
		case itch.TypeSeconds:
			c.backwards = f.message.Decode(message) == nil && f.message.Seconds < f.live.seconds
		case itch.TypeSystemEvent, itch.TypeTickSize:
		default:
			c.aboutIssue = true
		}
	}
	return c
}

func (f *itchFormat) applyTo(books *itchBooks, packet []byte) (*book.Transaction, *book.Book, error) {
	message := mold.Packet(packet).First()
	if len(message) == 0 {
		return nil, nil, nil
	}
	if books.ITCH == nil {
		books.ITCH = rebuild.NewITCH(f.names.dateOf(mold.Packet(packet).Header().Session))
	}
	books.over = false
	switch m := &f.message; {
	case message[0] == itch.TypeSeconds && m.Decode(message) == nil:
		books.seconds = m.Seconds
	case message[0] == itch.TypeSystemEvent && m.Decode(message) == nil:
		books.over = m.State == itch.MessagesEnd
	}
	books.listed = books.listed || message[0] == itch.TypeDirectory || message[0] == itch.TypeAdded
	return books.Apply(message)
}

func (f *itchFormat) apply(packet []byte, quiet bool) (replaced bool, err error) {
	tx, b, err := f.applyTo(&f.live, packet)
	for ; tx != nil && !quiet; tx, b = f.live.Next() {
		f.stats.Transactions++
		if f.handler.Transaction != nil {
			f.handler.Transaction(f.stats.Group, tx, b)
		}
	}
	return false, err
}

func (f *itchFormat) stage(packet []byte) error {
	if message := mold.Packet(packet).First(); len(message) > 0 && message[0] == itch.TypeEndOfSnapshot {
		return nil
	}
	_, _, err := f.applyTo(&f.staged, packet)
	return err
}

func (f *itchFormat) announce() {
	if f.handler.Replaced != nil {
		f.handler.Replaced(f.stats.Group, f.books())
	}
}

func (f *itchFormat) books() []*book.Book {
	if f.live.ITCH == nil {
		return nil
	}
	return f.live.Books()
}

func (f *itchFormat) book(code spec.IssueCode) *book.Book {
	if f.live.ITCH == nil {
		return nil
	}
	return f.live.Book(code)
}

func (f *itchFormat) adopt()            { f.live, f.staged = f.staged, itchBooks{} }
func (f *itchFormat) hasBooks() bool    { return f.live.listed }
func (f *itchFormat) discard()          { f.staged = itchBooks{} }
func (f *itchFormat) resetting() bool   { return false }
func (f *itchFormat) ended() bool       { return f.live.over }
func (f *itchFormat) lastEpoch() uint32 { return math.MaxUint32 }
