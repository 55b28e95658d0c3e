// Package itch reads and writes Japannext's ITCH 1.6 and 1.7, and the end of a
// GLIMPSE snapshot. docs/formats/itch.md has the layouts.
package itch

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/kehai/kehai/spec/ouch"
)

// The types of message.
const (
	TypeSeconds         = 'T'
	TypeSystemEvent     = 'S'
	TypeTickSize        = 'L'
	TypeDirectory       = 'R'
	TypeTradingState    = 'H'
	TypeShortState      = 'Y'
	TypeAdded           = 'A'
	TypeAddedAttributed = 'F'
	TypeExecuted        = 'E'
	TypeDeleted         = 'D'
	TypeReplaced        = 'U'
	TypeEndOfSnapshot   = 'G'
)

// The States of a system event, in the order of a day.
const (
	MessagesStart  = 'O'
	OrdersAccepted = 'S'
	SessionStarts  = 'Q'
	SessionEnds    = 'M'
	OrdersRefused  = 'E'
	MessagesEnd    = 'C'
)

// SystemEvents has those States, in that order.
const SystemEvents = "OSQMEC"

// The States of a book.
const (
	Trading         = 'T'
	Suspended       = 'V'
	ShortFree       = '0'
	ShortRestricted = '1'
)

// NoPrice is the reference price of a book that has none.
const NoPrice = 0x7FFFFFFF

// ErrUnknownType marks a message that a later version may have brought.
var ErrUnknownType = errors.New("unknown type of ITCH message")

// Message is any message. Each field names the types that have it. Prices are in tenths of a yen.
type Message struct {
	Type    byte
	Seconds uint32 // T: since the midnight before the session began
	Nanos   uint32 // all but T and G: since the latest T

	Book  ouch.Book // R H Y A F: a number in 1.6, text in 1.7
	Group [4]byte   // S R H Y A F; in S, spaces stand for the whole system
	State byte      // S H Y

	Order    uint64 // A F E D U; in A, zero makes Price the book's reference price
	NewOrder uint64 // U
	Match    uint64 // E
	Side     byte   // A F
	Quantity uint32 // A F E U
	Price    uint32 // A F U; in L, the bottom of the band

	Table uint32 // L R
	Tick  uint32 // L

	ISIN                   [12]byte // R
	RoundLot               uint32   // R
	PriceDecimals          uint32   // R
	UpperLimit, LowerLimit uint32   // R

	Attribution [4]byte // F
	OrderType   byte    // F

	Sequence uint64 // G: the next ITCH message to apply
}

var sizes = [256]uint8{
	TypeSeconds: 5, TypeSystemEvent: 10, TypeTickSize: 17, TypeDirectory: 45, TypeTradingState: 14, TypeShortState: 14,
	TypeAdded: 30, TypeAddedAttributed: 35, TypeExecuted: 25, TypeDeleted: 13, TypeReplaced: 29, TypeEndOfSnapshot: 9,
}

var be = binary.BigEndian

// Decode replaces m with the message that data is.
func (m *Message) Decode(data []byte) error {
	switch {
	case len(data) == 0:
		return errors.New("an ITCH message is empty")
	case sizes[data[0]] == 0:
		return fmt.Errorf("%w: %q", ErrUnknownType, data[0])
	case len(data) != int(sizes[data[0]]):
		return fmt.Errorf("an ITCH message of type %q has %d bytes, not %d", data[0], len(data), sizes[data[0]])
	}
	*m = Message{Type: data[0], Nanos: be.Uint32(data[1:])}
	switch m.Type {
	case TypeSeconds:
		m.Seconds, m.Nanos = m.Nanos, 0
	case TypeEndOfSnapshot:
		m.Sequence, m.Nanos = be.Uint64(data[1:]), 0
	case TypeSystemEvent:
		m.Group, m.State = [4]byte(data[5:]), data[9]
	case TypeTickSize:
		m.Table, m.Tick, m.Price = be.Uint32(data[5:]), be.Uint32(data[9:]), be.Uint32(data[13:])
	case TypeDirectory:
		m.Book, m.ISIN, m.Group = ouch.Book(data[5:]), [12]byte(data[9:]), [4]byte(data[21:])
		m.RoundLot, m.Table, m.PriceDecimals = be.Uint32(data[25:]), be.Uint32(data[29:]), be.Uint32(data[33:])
		m.UpperLimit, m.LowerLimit = be.Uint32(data[37:]), be.Uint32(data[41:])
	case TypeTradingState, TypeShortState:
		m.Book, m.Group, m.State = ouch.Book(data[5:]), [4]byte(data[9:]), data[13]
	case TypeAddedAttributed:
		m.Attribution, m.OrderType = [4]byte(data[30:]), data[34]
		fallthrough
	case TypeAdded:
		m.Order, m.Side, m.Quantity = be.Uint64(data[5:]), data[13], be.Uint32(data[14:])
		m.Book, m.Group, m.Price = ouch.Book(data[18:]), [4]byte(data[22:]), be.Uint32(data[26:])
	case TypeExecuted:
		m.Order, m.Quantity, m.Match = be.Uint64(data[5:]), be.Uint32(data[13:]), be.Uint64(data[17:])
	case TypeDeleted:
		m.Order = be.Uint64(data[5:])
	case TypeReplaced:
		m.Order, m.NewOrder = be.Uint64(data[5:]), be.Uint64(data[13:])
		m.Quantity, m.Price = be.Uint32(data[21:]), be.Uint32(data[25:])
	}
	return nil
}

// Size returns how many bytes Append adds.
func (m *Message) Size() int { return int(sizes[m.Type]) }

// Append appends the fields that m's type has. It appends nothing for an unknown type.
func (m *Message) Append(dst []byte) []byte {
	switch {
	case m.Size() == 0:
		return dst
	case m.Type == TypeSeconds:
		return be.AppendUint32(append(dst, m.Type), m.Seconds)
	case m.Type == TypeEndOfSnapshot:
		return be.AppendUint64(append(dst, m.Type), m.Sequence)
	}
	dst = be.AppendUint32(append(dst, m.Type), m.Nanos)
	switch m.Type {
	case TypeSystemEvent:
		return append(append(dst, m.Group[:]...), m.State)
	case TypeTickSize:
		return appendNumbers(dst, m.Table, m.Tick, m.Price)
	case TypeDirectory:
		dst = append(append(append(dst, m.Book[:]...), m.ISIN[:]...), m.Group[:]...)
		return appendNumbers(dst, m.RoundLot, m.Table, m.PriceDecimals, m.UpperLimit, m.LowerLimit)
	case TypeTradingState, TypeShortState:
		return append(append(append(dst, m.Book[:]...), m.Group[:]...), m.State)
	case TypeAdded:
		return m.appendAdded(dst)
	case TypeAddedAttributed:
		return append(append(m.appendAdded(dst), m.Attribution[:]...), m.OrderType)
	case TypeExecuted:
		return be.AppendUint64(be.AppendUint32(be.AppendUint64(dst, m.Order), m.Quantity), m.Match)
	case TypeReplaced:
		return appendNumbers(be.AppendUint64(be.AppendUint64(dst, m.Order), m.NewOrder), m.Quantity, m.Price)
	default:
		return be.AppendUint64(dst, m.Order)
	}
}

func (m *Message) appendAdded(dst []byte) []byte {
	dst = be.AppendUint32(append(be.AppendUint64(dst, m.Order), m.Side), m.Quantity)
	return be.AppendUint32(append(append(dst, m.Book[:]...), m.Group[:]...), m.Price)
}

func appendNumbers(dst []byte, numbers ...uint32) []byte {
	for _, number := range numbers {
		dst = be.AppendUint32(dst, number)
	}
	return dst
}
