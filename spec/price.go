// Package spec holds the value types that every wire format shares: prices,
// issue codes, market time, and the terms of an order. Each format has a
// package below it. Nothing here does I/O.
package spec

import (
	"fmt"
	"strconv"
	"strings"
)

// Price is yen x 10,000, as FLEX sends it. Zero means no price.
type Price int64

const (
	// Yen is the price of one yen.
	Yen Price = 10_000
	// Market stands for the price of a market order. On the wire it is all ones.
	Market Price = -1
)

const (
	priceDecimals = 4
	maxYenDigits  = 10 // FLEX Standard's price field holds 14 digits, 4 of them decimals
)

// ParsePrice reads yen, such as "2500.5", or the word "market".
func ParsePrice(text string) (Price, error) {
	if strings.EqualFold(text, "market") {
		return Market, nil
	}
	whole, decimals, _ := strings.Cut(text, ".")
	if whole+decimals == "" || strings.Trim(whole+decimals, "0123456789") != "" {
		return 0, fmt.Errorf("%q is not a price: write yen, such as 2500.5", text)
	}
	whole, decimals = strings.TrimLeft(whole, "0"), strings.TrimRight(decimals, "0")
	if len(decimals) > priceDecimals {
		return 0, fmt.Errorf("price %q has more than %d decimals", text, priceDecimals)
	}
	if len(whole) > maxYenDigits {
		return 0, fmt.Errorf("price %q has more than %d digits of yen", text, maxYenDigits)
	}
	var price Price
	for _, digit := range whole + decimals + "0000"[len(decimals):] {
		price = price*10 + Price(digit-'0')
	}
	return price, nil
}

// String gives yen with no trailing zeros, or "market".
func (p Price) String() string { return string(p.Append(nil)) }

// Append appends what String gives.
func (p Price) Append(dst []byte) []byte {
	if p == Market {
		return append(dst, "market"...)
	}
	const yen = uint64(Yen)
	size := uint64(p)
	if p < 0 {
		dst, size = append(dst, '-'), -size
	}
	dst = strconv.AppendUint(dst, size/yen, 10)
	rest := size % yen
	if rest != 0 {
		dst = append(dst, '.')
	}
	for place := yen / 10; rest != 0; place /= 10 {
		dst = append(dst, byte('0'+rest/place))
		rest %= place
	}
	return dst
}
