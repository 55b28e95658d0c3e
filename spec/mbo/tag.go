package mbo

import (
	"errors"
	"fmt"
	"time"

	"github.com/kehai/kehai/spec"
)

// The type letters of the tags.
const (
	TypeSeconds       = 'T'
	TypeStatus        = 'O'
	TypeSummary       = 'K'
	TypeAdd           = 'A'
	TypeExecuted      = 'E'
	TypeExecutedPrice = 'C'
	TypeDelete        = 'D'
	TypeReset         = 'R'
	TypeControl       = 'L'
)

// MaxQuantity is the most shares that a tag's six bytes can carry.
const MaxQuantity = 1<<48 - 1

// Sizes count the type letter, but not the length byte before it.
const (
	secondsBytes       = 5
	statusBytes        = 18
	summaryV11Bytes    = 46
	summaryBytes       = 55
	addBytes           = 26
	executedBytes      = 20
	executedPriceBytes = 29
	deleteBytes        = 11
	resetBytes         = 2
	controlBytes       = 3

	microsPerSecond = 1_000_000
	sideOffset      = 9
	addPriceOffset  = 16
	priceBytes      = 8
)

var isSide = [256]bool{spec.Buy: true, spec.Sell: true}

var leastBytes = [256]uint8{
	TypeSeconds: secondsBytes, TypeStatus: statusBytes, TypeSummary: summaryV11Bytes, TypeAdd: addBytes,
	TypeExecuted: executedBytes, TypeExecutedPrice: executedPriceBytes, TypeDelete: deleteBytes,
	TypeReset: resetBytes, TypeControl: controlBytes,
}

// Prices are unsigned on the wire, and the largest would turn negative in a spec.Price.
var priceOffsets = [256][]int{TypeStatus: {10}, TypeSummary: {18, 30, 38, 47}, TypeAdd: {addPriceOffset}, TypeExecutedPrice: {20}}

// Tag is a view of one tag of a Packet, from its type letter on. Call the
// decoding method that goes with its Type.
type Tag []byte

// Type returns the type letter.
func (t Tag) Type() byte { return t[0] }

// isUsual is a short cut of check, for the three tags that make up most of a feed.
func (t Tag) isUsual() bool {
	if len(t) < deleteBytes {
		return len(t) == secondsBytes && t[0] == TypeSeconds
	}
	return isSide[t[sideOffset]] && t.micros() < microsPerSecond &&
		(t[0] == TypeDelete || t[0] == TypeAdd && len(t) >= addBytes && t[addPriceOffset] < 0x80)
}

func (t Tag) check() error {
	if len(t) == 0 {
		return errors.New("tag is empty")
	}
	if least := int(leastBytes[t[0]]); len(t) < least {
		return fmt.Errorf("%c tag has %d bytes and needs %d", t[0], len(t), least)
	}
	switch t[0] {
	case TypeAdd, TypeExecuted, TypeExecutedPrice, TypeDelete:
		if !isSide[t[sideOffset]] {
			return fmt.Errorf("%c tag has side %q, not B or S", t[0], t[sideOffset])
		}
		fallthrough
	case TypeStatus, TypeSummary:
		if t.micros() >= microsPerSecond {
			return fmt.Errorf("%c tag has %d microseconds, a second or more", t[0], t.micros())
		}
	}
	for _, offset := range priceOffsets[t[0]] {
		// K of version 1.1 lacks its last price.
		if offset+priceBytes <= len(t) && t.price(offset) < spec.Market {
			return fmt.Errorf("%c tag has price %#x, which is out of range", t[0], uint64(t.price(offset)))
		}
	}
	return nil
}

func (t Tag) micros() uint32              { return be.Uint32(t[1:]) }
func (t Tag) price(offset int) spec.Price { return spec.Price(be.Uint64(t[offset:])) }

func (t Tag) quantity(offset int) int64 {
	return int64(be.Uint16(t[offset:]))<<32 | int64(be.Uint32(t[offset+2:]))
}

func appendPrice(dst []byte, p spec.Price) []byte { return be.AppendUint64(dst, uint64(p)) }

func appendQuantity(dst []byte, shares int64) []byte {
	return be.AppendUint32(be.AppendUint16(dst, uint16(shares>>32)), uint32(shares))
}

// Seconds is the T tag: Unix time at the matching engine.
type Seconds uint32

// SplitTime gives t as a T tag and the microseconds for the tags after it.
func SplitTime(t spec.Time) (seconds Seconds, micros uint32) {
	total := uint64(t) / uint64(time.Microsecond)
	return Seconds(total / microsPerSecond), uint32(total % microsPerSecond)
}

// Time joins s with the microseconds of a later tag.
func (s Seconds) Time(micros uint32) spec.Time {
	return spec.Time(time.Duration(s)*time.Second + time.Duration(micros)*time.Microsecond)
}

// Seconds decodes a T tag.
func (t Tag) Seconds() Seconds { return Seconds(be.Uint32(t[1:])) }

// Append appends the tag, after its length byte.
func (s Seconds) Append(dst []byte) []byte {
	return be.AppendUint32(append(dst, secondsBytes, TypeSeconds), uint32(s))
}

// Status is the O tag.
type Status struct {
	Micros uint32
	spec.Status
}

// Status decodes an O tag.
func (t Tag) Status() Status {
	return Status{t.micros(), spec.Status{
		Phase: spec.Phase(t[5]), Flag: spec.FlagOf([2]byte(t[6:8])), ShortRestricted: t[8] == 1,
		Method: spec.Method(t[9]), CentrePrice: t.price(10),
	}}
}

// Append appends the tag, after its length byte.
func (s Status) Append(dst []byte) []byte {
	flag := s.Flag.Letters()
	dst = be.AppendUint32(append(dst, statusBytes, TypeStatus), s.Micros)
	dst = append(dst, byte(s.Phase), flag[0], flag[1], flagByte(s.ShortRestricted), byte(s.Method))
	return appendPrice(dst, s.CentrePrice)
}

// Summary is the K tag.
type Summary struct {
	Micros uint32
	spec.Summary
	V11 bool // the shorter form of version 1.1, without Direction and Anchor
}

// Summary decodes a K tag of either version.
func (t Tag) Summary() Summary {
	s := Summary{Micros: t.micros(), V11: len(t) < summaryBytes, Summary: spec.Summary{
		Volume: t.quantity(6), Invalidated: t.quantity(12), LastPrice: t.price(18),
		MatchID: be.Uint32(t[26:]), BestOffer: t.price(30), BestBid: t.price(38),
	}}
	if t[5] != ' ' {
		s.Aggressor = spec.Side(t[5])
	}
	if !s.V11 {
		s.Direction, s.Anchor = spec.Direction(t[46]), t.price(47)
	}
	return s
}

// Append appends the tag, after its length byte.
func (s Summary) Append(dst []byte) []byte {
	size, aggressor := byte(summaryBytes), byte(s.Aggressor)
	if s.V11 {
		size = summaryV11Bytes
	}
	if aggressor == 0 {
		aggressor = ' '
	}
	dst = append(be.AppendUint32(append(dst, size, TypeSummary), s.Micros), aggressor)
	dst = appendQuantity(appendQuantity(dst, s.Volume), s.Invalidated)
	dst = be.AppendUint32(appendPrice(dst, s.LastPrice), s.MatchID)
	dst = appendPrice(appendPrice(dst, s.BestOffer), s.BestBid)
	if s.V11 {
		return dst
	}
	return appendPrice(append(dst, byte(s.Direction)), s.Anchor)
}

// Add is the A tag: an order placed on the book.
type Add struct {
	Micros        uint32
	OrderID       uint32
	Side          spec.Side
	Quantity      int64
	Price         spec.Price
	Condition     spec.Condition
	KeepsPriority bool // takes the queue place of the order deleted just before it
}

// Add decodes an A tag.
func (t Tag) Add() (a Add) {
	a.Decode(t)
	return a
}

// Decode is Tag.Add without a copy, which stalls the processor.
func (a *Add) Decode(t Tag) {
	t = t[:addBytes:len(t)]
	a.Micros, a.OrderID, a.Side = t.micros(), be.Uint32(t[5:]), spec.Side(t[sideOffset])
	a.Quantity, a.Price, a.Condition, a.KeepsPriority = t.quantity(10), t.price(addPriceOffset), spec.Condition(t[24]), t[25] == 1
}

// Append appends the tag, after its length byte.
func (a Add) Append(dst []byte) []byte {
	dst = appendOrder(append(dst, addBytes, TypeAdd), a.Micros, a.OrderID, a.Side)
	dst = appendPrice(appendQuantity(dst, a.Quantity), a.Price)
	return append(dst, byte(a.Condition), flagByte(a.KeepsPriority))
}

func appendOrder(dst []byte, micros, orderID uint32, side spec.Side) []byte {
	return append(be.AppendUint32(be.AppendUint32(dst, micros), orderID), byte(side))
}

// Executed is the E tag: a fill in continuous trading, at the order's own price.
type Executed struct {
	Micros  uint32
	OrderID uint32
	Side    spec.Side
	Volume  int64
	MatchID uint32
}

// Executed decodes an E tag.
func (t Tag) Executed() Executed {
	return Executed{t.micros(), be.Uint32(t[5:]), spec.Side(t[sideOffset]), t.quantity(10), be.Uint32(t[16:])}
}

// Append appends the tag, after its length byte.
func (e Executed) Append(dst []byte) []byte {
	return e.appendFields(append(dst, executedBytes, TypeExecuted))
}

func (e Executed) appendFields(dst []byte) []byte {
	dst = appendOrder(dst, e.Micros, e.OrderID, e.Side)
	return be.AppendUint32(appendQuantity(dst, e.Volume), e.MatchID)
}

// ExecutedPrice is the C tag: a fill at an auction's price.
type ExecutedPrice struct {
	Executed
	Price      spec.Price
	UnderQuote bool // made while a special or sequential trade quote was shown
}

const (
	byItayose  = 1
	underQuote = 2
)

// ExecutedPrice decodes a C tag.
func (t Tag) ExecutedPrice() ExecutedPrice {
	return ExecutedPrice{t.Executed(), t.price(20), t[28] == underQuote}
}

// Append appends the tag, after its length byte.
func (c ExecutedPrice) Append(dst []byte) []byte {
	dst = appendPrice(c.appendFields(append(dst, executedPriceBytes, TypeExecutedPrice)), c.Price)
	if c.UnderQuote {
		return append(dst, underQuote)
	}
	return append(dst, byItayose)
}

// Delete is the D tag: the whole remainder of an order leaves the book.
type Delete struct {
	Micros        uint32
	OrderID       uint32
	Side          spec.Side
	KeepsPriority bool // the A tag that follows takes its queue place
}

// Delete decodes a D tag.
func (t Tag) Delete() Delete {
	return Delete{t.micros(), be.Uint32(t[5:]), spec.Side(t[sideOffset]), t[10] == 1}
}

// Append appends the tag, after its length byte.
func (d Delete) Append(dst []byte) []byte {
	dst = appendOrder(append(dst, deleteBytes, TypeDelete), d.Micros, d.OrderID, d.Side)
	return append(dst, flagByte(d.KeepsPriority))
}

// Reset is the R tag, which brackets a resend of the group's books.
type Reset uint8

// The two ends of a resend.
const (
	ResetStart Reset = 1 // drop every order held
	ResetEnd   Reset = 2
)

// Reset decodes an R tag.
func (t Tag) Reset() Reset { return Reset(t[1]) }

// Append appends the tag, after its length byte.
func (r Reset) Append(dst []byte) []byte { return append(dst, resetBytes, TypeReset, byte(r)) }

// Control is the L tag.
type Control struct {
	Test   bool // not production
	Signal Signal
}

// Signal is what a Control tag says.
type Signal uint8

// The signals.
const (
	HealthCheck        Signal = 0
	CommunicationStart Signal = 1
	CommunicationEnd   Signal = 2
)

const (
	productionMode = 1
	testMode       = 2
)

// Control decodes an L tag.
func (t Tag) Control() Control { return Control{t[1] == testMode, Signal(t[2])} }

// Append appends the tag, after its length byte.
func (c Control) Append(dst []byte) []byte {
	mode := byte(productionMode)
	if c.Test {
		mode = testMode
	}
	return append(dst, controlBytes, TypeControl, mode, byte(c.Signal))
}
