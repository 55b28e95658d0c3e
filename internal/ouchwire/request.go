package ouchwire

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/ouch"
	"github.com/kehai/kehai/spec/soup"
)

// AppendEnter appends a new order as a packet of plain OUCH. Its ID must fit 32 bits.
func AppendEnter(dst []byte, c *order.Command, group [4]byte) []byte {
	timeInForce, minQuantity, display := PlainTerms(c)
	m := ouch.Enter{
		Token: uint32(c.ID), ClientRef: [10]byte([]byte("          ")), Side: SideLetter(c.Side, c.Short), Quantity: plainQuantity(c.Quantity),
		Book: BookOf(c.Issue), Group: group, Price: plainPrice(c.Price), TimeInForce: timeInForce, Display: display, MinQuantity: minQuantity,
		Capacity: 'A', Class: '1', Margin: '1',
	}
	return m.Append(soup.AppendHeader(dst, soup.TypeUnsequenced, ouch.EnterBytes))
}

// AppendReplace appends an amendment as a packet of plain OUCH. Its IDs must fit 32 bits.
func AppendReplace(dst []byte, c *order.Command) []byte {
	timeInForce, minQuantity, display := PlainTerms(c)
	m := ouch.Replace{
		Token: uint32(c.ID), NewToken: uint32(c.NewID), Quantity: plainQuantity(c.Quantity), Price: plainPrice(c.Price),
		TimeInForce: timeInForce, Display: display, MinQuantity: minQuantity,
	}
	return m.Append(soup.AppendHeader(dst, soup.TypeUnsequenced, ouch.ReplaceBytes))
}

// plainPrice turns what OUCH cannot carry into a price that every venue rejects.
func plainPrice(price spec.Price) ouch.Price {
	if plain := ouch.PriceOf(price); plain.Spec() == price {
		return plain
	}
	return 0
}

// PlainTerms gives a condition that OUCH lacks a time in force that every venue rejects.
func PlainTerms(c *order.Command) (timeInForce, minQuantity uint32, display byte) {
	switch c.Condition {
	case 0:
		return ouch.Day, c.MinQuantity, ' '
	case spec.PostOnly:
		return ouch.Day, c.MinQuantity, PostOnly
	case spec.IOC:
		return ouch.Immediate, c.MinQuantity, ' '
	case spec.FOK:
		return ouch.Immediate, plainQuantity(c.Quantity), ' '
	default:
		return ouch.Day + 1, 0, ' '
	}
}

// plainQuantity turns what OUCH cannot carry into a quantity that every venue rejects. Zero would pass in a Replace.
func plainQuantity(shares int64) uint32 {
	if shares < 0 || shares > ouch.MaxQuantity {
		return ouch.MaxQuantity + 1
	}
	return uint32(shares)
}
