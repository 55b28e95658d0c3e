package ouchwire

import (
	"bytes"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

// ParseSide gives no side for an unknown letter.
func ParseSide(letter byte) (spec.Side, order.Short) {
	switch letter {
	case ouch.Buy:
		return spec.Buy, 0
	case ouch.Sell:
		return spec.Sell, 0
	case ouch.SellShort:
		return spec.Sell, order.ShortSale
	case ouch.SellShortExempt:
		return spec.Sell, order.ShortExempt
	default:
		return 0, 0
	}
}

// SideLetter gives a space for what OUCH cannot say, such as a short buy.
func SideLetter(side spec.Side, short order.Short) byte {
	switch {
	case side == spec.Buy && short == 0:
		return ouch.Buy
	case side == spec.Sell && short == 0:
		return ouch.Sell
	case side == spec.Sell && short == order.ShortSale:
		return ouch.SellShort
	case side == spec.Sell && short == order.ShortExempt:
		return ouch.SellShortExempt
	default:
		return ' '
	}
}

// BookOf prefers the form of OUCH 1.12. A code that fits neither gives a book that no venue has.
func BookOf(issue spec.IssueCode) ouch.Book {
	book, ok := ouch.TextBook(issue)
	if !ok {
		book, _ = ouch.NumberBook(issue)
	}
	return book
}

// PostOnly is a value of Display.
const PostOnly = 'P'

// TrimUser reads a login's name, which is padded with spaces.
func TrimUser(field [soup.UserBytes]byte) string { return string(bytes.TrimRight(field[:], " ")) }
