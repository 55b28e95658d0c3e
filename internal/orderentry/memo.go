package orderentry

import (
	"encoding/binary"

	"github.com/kehai/kehai/book/order"
)

var be = binary.BigEndian

// memo is a command's Memo: what the Ledger must know of the message behind it.
// Journals store it, so the layout never changes.
//
//	0       form
//	plain:  1 reason letter of a refusal, 2-11 client reference, 12-15 firm,
//	        16 capacity, 17 class, 18 margin, 19 the group on the PTS
//	others: 1-8 the request's token, or a sync's nonce
type memo [20]byte

// form is the kind of message that a command came from.
type form byte

const (
	formNone        form = 0 // not from the gateway
	formExtended    form = 1
	formPlain       form = 2
	formPlainNumber form = 3 // an order that named its book as OUCH 1.11 does
	formSync        form = 4
)

const (
	memoLetter    = 1
	memoClientRef = 2
	memoFirm      = 12
	memoCapacity  = 16
	memoClass     = 17
	memoMargin    = 18
	memoGroup     = 19
)

func memoOf(c *order.Command) *memo { return (*memo)(&c.Memo) }

func (m *memo) form() form     { return form(m[0]) }
func (m *memo) number() uint64 { return be.Uint64(m[1:]) }

func (m *memo) set(f form, number uint64) {
	m[0] = byte(f)
	be.PutUint64(m[1:], number)
}

func (f form) isPlain() bool { return f == formPlain || f == formPlainNumber }
