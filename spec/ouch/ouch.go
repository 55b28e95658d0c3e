// Package ouch reads and writes Japannext's OUCH 1.12 and 1.11, and Kehai's
// extension for TSE's orders, whose types are lower-case letters.
// docs/gateway.md has the extension's layouts.
//
// Every message has Append and Decode, which allocate nothing. Decode checks
// the type and the size alone: judging the fields is the venue's job.
package ouch

import (
	"encoding/binary"
	"fmt"
	"math"
	"strconv"

	"github.com/kehai/kehai/spec"
)

var be = binary.BigEndian

// The values of Side.
const (
	Buy             = 'B'
	Sell            = 'S'
	SellShort       = 'T'
	SellShortExempt = 'E'
)

// The values of TimeInForce.
const (
	Immediate = 0
	Day       = 99999
)

// The values of State.
const (
	Live = 'L'
	Dead = 'D'
)

// The values of Liquidity.
const (
	Added   = 'A' // the order was resting
	Removed = 'R' // the order arrived and traded
)

// The values of a SystemEvent's Event.
const (
	StartOfDay = 'S'
	EndOfDay   = 'E'
)

// The reasons of both Rejected and Canceled.
const (
	ReasonPrice       = 'X'
	ReasonQuantity    = 'Z'
	ReasonMinQuantity = 'N'
	ReasonOrderType   = 'Y'
	ReasonDisplay     = 'D'
	ReasonValueCap    = 'V'
	ReasonShortSale   = 'i'
	ReasonNotNow      = 'R'
	ReasonThrottled   = 'F'
	ReasonMargin      = 'G'
	ReasonOther       = 'O'
)

// The reasons of Canceled alone.
const (
	ReasonUser       = 'U'
	ReasonLoggedOff  = 'L'
	ReasonSupervisor = 'S'
	ReasonImmediate  = 'I'
	ReasonMatching   = 'M'
)

// The reasons of Rejected alone.
const (
	ReasonHalted      = 'H'
	ReasonUnknownBook = 'S'
	ReasonFirm        = 'L'
	ReasonBoard       = 'c'
)

// NumbersPerIssue splits the number of an order or a match, on OUCH and ITCH alike. Kehai's
// is the issue's place in the day's list, from 1, times this, plus the ID within the issue.
const NumbersPerIssue = 10_000_000_000

// MaxQuantity is the most shares that a plain message may carry.
const MaxQuantity = math.MaxInt32

// Price is a price in tenths of a yen.
type Price uint32

// MaxPrice is the highest price that a plain message may carry.
const MaxPrice Price = math.MaxInt32 - 1

const tenthOfYen = spec.Yen / 10

// PriceOf converts p, dropping what is finer than a tenth of a yen. A market
// price becomes zero, and one that is too high MaxPrice.
func PriceOf(p spec.Price) Price { return Price(min(max(p, 0)/tenthOfYen, spec.Price(MaxPrice))) }

// Spec converts p to the shared type.
func (p Price) Spec() spec.Price { return spec.Price(p) * tenthOfYen }

// Book names an issue: as text padded with spaces in 1.12, as a number in 1.11.
type Book [4]byte

// TextBook returns the 1.12 form of a code, if it has one.
func TextBook(code spec.IssueCode) (book Book, ok bool) {
	return Book(code[:]), !code.IsZero() && code[len(book)] == ' '
}

// NumberBook returns the 1.11 form of a code, if it has one.
func NumberBook(code spec.IssueCode) (book Book, ok bool) {
	var number uint32
	for _, digit := range code {
		if digit == ' ' {
			break
		}
		if number = number*10 + uint32(digit-'0'); digit < '0' || digit > '9' || number >= 1<<24 {
			return Book{}, false
		}
	}
	be.PutUint32(book[:], number)
	return book, true
}

// IsNumber reports whether b has the 1.11 form, whose first byte is zero for any real code.
func (b Book) IsNumber() bool { return b[0] == 0 }

// Issue returns the code that b stands for, in either form.
func (b Book) Issue() spec.IssueCode {
	code := spec.IssueCode([]byte("            "))
	if b.IsNumber() {
		strconv.AppendUint(code[:0], uint64(be.Uint32(b[:])), 10)
	} else {
		copy(code[:], b[:])
	}
	return code
}

func check(message []byte, messageType byte, size int) error {
	if len(message) == size && message[0] == messageType {
		return nil
	}
	return mismatch(message, messageType, size)
}

func mismatch(message []byte, messageType byte, size int) error {
	if len(message) > 0 && message[0] != messageType {
		return fmt.Errorf("expected OUCH message %q, got %q", messageType, message[0])
	}
	return fmt.Errorf("OUCH message %q must have %d bytes, not %d", messageType, size, len(message))
}

// extend appends a message's type and room for its fields, and returns the message too.
func extend(dst []byte, messageType byte, size int) (all, message []byte) {
	start := len(dst)
	dst = append(dst, make([]byte, size)...)
	dst[start] = messageType
	return dst, dst[start:]
}
