// Package standard reads and writes FLEX Standard, the ten-level feed, and FLEX
// Issue Basic Information, which shares its framing. docs/formats/standard.md
// has the layouts.
//
// Parse checks a message's frame and header. What its tags say is read by
// Board.Apply, Message.Control or Message.Describe, according to its Type. Tags
// that are not known, and bytes past the known end of a tag, are passed over.
package standard

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"math/bits"
	"strings"

	"github.com/kehai/kehai/spec"
)

// The limits of the format.
const (
	// HeaderBytes is the length of all that precedes the first tag.
	HeaderBytes = 41
	// BoardBytes is the length of a message with a whole board, the longest that is written here.
	BoardBytes = 1392
	// MaxMessageBytes is the longest message that is read: a datagram holds no more.
	MaxMessageBytes = 65_507
	// MaxSequence is the highest sequence number, and the highest update number.
	MaxSequence = 99_999_999
)

const (
	dc1 = 0x11 // begins and ends a message
	dc2 = 0x12 // ends the header
	dc3 = 0x13 // stands between tags

	lengthAt         = 1
	groupAt          = 7
	sequenceAt       = 10
	typeAt           = 18
	exchangeAt       = 21
	sessionAt        = 22
	classificationAt = 24
	issueAt          = 28
)

// Type says what a message is for.
type Type uint16

// The message types.
const (
	Realtime         Type = 100
	Backup           Type = 101
	AllDay           Type = 102
	RegularReference Type = 400
	SpecialReference Type = 401

	CommunicationControl Type = 900
	IssuesControl        Type = 902
	AllDayControl        Type = 904
	HealthControl        Type = 905
	BasePricesControl    Type = 906
	BondPricesControl    Type = 907
	GroupsControl        Type = 908
	BackupControl        Type = 909
)

// IsBoard reports whether messages of this type are for Board.Apply.
func (t Type) IsBoard() bool { return Realtime <= t && t <= AllDay }

// IsReference reports whether messages of this type are for Message.Describe.
func (t Type) IsReference() bool { return t == RegularReference || t == SpecialReference }

// IsControl reports whether messages of this type are for Message.Control.
func (t Type) IsControl() bool { return CommunicationControl <= t && t <= BackupControl }

// Tokyo is the Tokyo Stock Exchange in Header.Exchange.
const Tokyo = '1'

// Session is the part of the day that a message belongs to. Zero is none, as in a control message.
type Session uint8

// The sessions.
const (
	OutsideService Session = 1 + iota
	Morning
	Afternoon
)

// String gives the two digits on the wire, or nothing.
func (s Session) String() string {
	if s == 0 {
		return ""
	}
	return fmt.Sprintf("%02d", s-1)
}

// Classification is an issue's kind and market, such as 0111. The zero value is none.
type Classification [4]byte

// String gives the four characters, escaped if they are not printable, or nothing.
func (c Classification) String() string {
	var text spec.IssueCode
	copy(text[:], c[:])
	return text.String()
}

// Header is what precedes a message's tags. A zero field is spaces on the wire.
type Header struct {
	Group          uint8
	Sequence       uint32 // zero in backup, all-day and issue basic messages
	Type           Type
	Exchange       byte
	Session        Session
	Classification Classification
	Issue          spec.IssueCode
}

// begin appends the header, with the length left for end to fill in.
func (h *Header) begin(dst []byte) []byte {
	dst = append(dst, "\x11      000        000                   \x12"...)
	m := dst[len(dst)-HeaderBytes:]
	putNumber(m[groupAt:sequenceAt], uint64(h.Group))
	if h.Sequence != 0 {
		Message(m).SetSequence(h.Sequence)
	}
	putNumber(m[typeAt:exchangeAt], uint64(h.Type))
	putLetter(&m[exchangeAt], h.Exchange)
	if h.Session != 0 {
		putPair(m[sessionAt:], uint64(h.Session-1))
	}
	if h.Classification != (Classification{}) {
		*(*Classification)(m[classificationAt:]) = h.Classification
	}
	length := codeLength(&h.Issue)
	copy(m[HeaderBytes-1-max(length, stockCodeBytes)+max(0, stockCodeBytes-1-length):], h.Issue[:length])
	return dst
}

// AppendMessage appends a message of this header and one or more tags.
func (h *Header) AppendMessage(dst []byte, tags ...Tag) []byte {
	start := len(dst)
	dst = h.begin(dst)
	for _, tag := range tags {
		dst = append(append(dst, tag...), dc3)
	}
	return end(dst, start)
}

// stockCodeBytes is a code of four characters and its suffix, which is a space for an ordinary share.
const stockCodeBytes = 5

func codeLength(code *spec.IssueCode) (length int) {
	for length < len(code) && code[length] > ' ' {
		length++
	}
	return length
}

// addTag appends a tag of spaces and its separator, and returns the tag too.
func addTag(dst []byte, id string, length int) (longer, tag []byte) {
	dst = append(dst, spaces[:length+1]...)
	tag = dst[len(dst)-length-1:]
	tag[0], tag[1], tag[length] = id[0], id[1], dc3
	return dst, tag
}

// end closes the message that begins at start.
func end(dst []byte, start int) []byte {
	dst[len(dst)-1] = dc1
	putNumber(dst[start+lengthAt:start+groupAt], uint64(len(dst)-start))
	return dst
}

// Message is a view of one message that Parse has accepted.
type Message []byte

// ErrCutShort says that data ends inside a message.
var ErrCutShort = errors.New("the Standard message is cut short")

// Begins reports whether data begins with a message's first byte, as no MBO packet and no capture does.
func Begins(data []byte) bool { return len(data) > 0 && data[0] == dc1 }

// Length returns the length that the message at the start of data claims.
func Length(data []byte) (int, error) {
	if len(data) > 0 && data[0] != dc1 {
		return 0, fmt.Errorf("a Standard message begins with byte 0x11, not %#02x", data[0])
	}
	if len(data) < groupAt {
		return 0, ErrCutShort
	}
	length, ok := readNumber(data[lengthAt:groupAt])
	if !ok || length <= HeaderBytes || length > MaxMessageBytes {
		return 0, fmt.Errorf("%q is not the length of a Standard message", data[lengthAt:groupAt])
	}
	return int(length), nil
}

// Split is a bufio.SplitFunc for messages that lie back to back, as in a
// historical file. Line ends and spaces between them are passed over. Give each to Parse.
func Split(data []byte, atEOF bool) (advance int, message []byte, err error) {
	for advance < len(data) && strings.IndexByte(" \t\r\n", data[advance]) >= 0 {
		advance++
	}
	data = data[advance:]
	length, err := Length(data)
	switch {
	case err == nil && length <= len(data):
		return advance + length, data[:length], nil
	case err != nil && !errors.Is(err, ErrCutShort):
		return 0, nil, err
	case atEOF && len(data) > 0:
		return 0, nil, ErrCutShort
	default:
		return advance, nil, nil
	}
}

// Parse checks that data is exactly one message, with a sound header.
func Parse(data []byte) (Message, error) {
	length, err := Length(data)
	switch {
	case err != nil:
		return nil, err
	case length > len(data):
		return nil, ErrCutShort
	case length < len(data):
		return nil, fmt.Errorf("a Standard message of %d bytes says that it has %d", len(data), length)
	case data[HeaderBytes-1] != dc2 || data[length-1] != dc1:
		return nil, errors.New("a Standard message needs byte 0x12 after its header and 0x11 at its end")
	}
	var r reader
	r.upTo(data[groupAt:sequenceAt], 255)
	r.eight(data[sequenceAt:typeAt])
	r.number(data[typeAt:exchangeAt])
	r.number(data[sessionAt:classificationAt])
	if r.bad != nil {
		return nil, fmt.Errorf("the header of a Standard message has %q where a number belongs", r.bad)
	}
	return data, nil
}

func (m Message) number(from, to int) uint64 {
	n, _ := readNumber(m[from:to]) // Parse has checked it
	return n
}

// Group returns the multicast group's number.
func (m Message) Group() uint8 { return uint8(m.number(groupAt, sequenceAt)) }

// Sequence returns the sequence number, or zero if the message has none.
func (m Message) Sequence() uint32 {
	n, _ := readEight(le.Uint64(m[sequenceAt:])) // Parse has checked it
	return uint32(n)
}

// SetSequence numbers the message, from 1 to MaxSequence.
func (m Message) SetSequence(sequence uint32) {
	le.PutUint64(m[sequenceAt:], digitsOf(uint64(sequence%1e8))|eightZeros)
}

// Type returns the message type.
func (m Message) Type() Type { return Type(m.number(typeAt, exchangeAt)) }

// Issue returns the issue's code, which is zero if the message names none.
func (m Message) Issue() (code spec.IssueCode) {
	field := m[issueAt : HeaderBytes-1]
	if last := le.Uint64(field[4:]); last != eightSpaces && string(field[:4]) == spaces[:4] { // any code of up to eight
		le.PutUint64(code[:], bits.RotateLeft64(last, -(bits.TrailingZeros64(last^eightSpaces)&^7)))
		copy(code[8:], "    ")
		return code
	}
	for len(field) > 0 && field[0] == ' ' {
		field = field[1:]
	}
	if len(field) > 0 {
		copy(code[copy(code[:], field):], spaces)
	}
	return code
}

// Header returns the whole header.
func (m Message) Header() Header {
	h := Header{Group: m.Group(), Sequence: m.Sequence(), Type: m.Type(), Exchange: letter(m[exchangeAt]), Issue: m.Issue()}
	if !isBlank(m[sessionAt:classificationAt]) {
		h.Session = Session(m.number(sessionAt, classificationAt) + 1)
	}
	if field := m[classificationAt:issueAt]; !isBlank(field) {
		h.Classification = Classification(field)
	}
	return h
}

// Tag is a view of one tag, from its ID on and without its separator.
type Tag []byte

// ID returns the tag's first two bytes, such as Q1.
func (t Tag) ID() (id [2]byte) {
	copy(id[:], t)
	return id
}

// Tags steps through the message's tags, known or not.
func (m Message) Tags() iter.Seq[Tag] {
	return func(yield func(Tag) bool) {
		for rest := m[HeaderBytes:]; len(rest) > 1; {
			length := bytes.IndexByte(rest, dc3)
			if length < 0 {
				length = len(rest) - 1
			}
			if !yield(Tag(rest[:length])) {
				return
			}
			rest = rest[length+1:]
		}
	}
}
