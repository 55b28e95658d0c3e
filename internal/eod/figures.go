package eod

import (
	"math/big"
	"math/bits"
	"strconv"
	"strings"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

// Figures sum up some of an issue's trades. With no trade they are all zero.
type Figures struct {
	Open, High, Low, Close spec.Price
	Volume                 int64 // shares
	Value                  Amount

	first, last uint64 // the places in the day of the opening and closing fills
}

// add joins two sets of trades, in whatever order they were made.
func (f *Figures) add(other *Figures) {
	if other.Volume == 0 {
		return
	}
	if f.Volume == 0 {
		*f = *other
		return
	}
	if other.first < f.first {
		f.Open, f.first = other.Open, other.first
	}
	if other.last > f.last {
		f.Close, f.last = other.Close, other.last
	}
	f.High, f.Low = max(f.High, other.High), min(f.Low, other.Low)
	f.Volume += other.Volume
	f.Value = f.Value.plus(other.Value)
}

// VWAP returns value over volume, rounded half up to a price's four decimals.
func (f *Figures) VWAP() spec.Price {
	if f.Volume == 0 {
		return 0
	}
	volume := uint64(f.Volume)
	vwap, rest := bits.Div64(f.Value.high, f.Value.low, volume) // it fits, being at most High
	if rest >= volume-rest {
		vwap++
	}
	return spec.Price(vwap)
}

// Fields names the figures as ohlc.csv does.
var Fields = [...]string{"open", "high", "low", "close", "volume", "value", "vwap"}

const volumeField, valueField = 4, 5

// Cells gives the figures in the order of Fields. With no trade the prices are empty.
func (f *Figures) Cells() [len(Fields)]string {
	if f.Volume == 0 {
		return [...]string{"", "", "", "", "0", "0", ""}
	}
	return [...]string{
		f.Open.String(), f.High.String(), f.Low.String(), f.Close.String(),
		strconv.FormatInt(f.Volume, 10), f.Value.String(), f.VWAP().String(),
	}
}

// sent returns the Cells as the Standard feed carries them: value in whole yen, and totals to 14 digits.
func (f *Figures) sent() [len(Fields)]string {
	cells := f.Cells()
	for _, total := range []*string{&cells[volumeField], &cells[valueField]} {
		whole, _, _ := strings.Cut(*total, ".")
		n, _ := strconv.ParseInt(whole, 10, 64) // it saturates, as the feed does
		*total = strconv.FormatInt(standard.Fit(n), 10)
	}
	return cells
}

// Amount is yen x 10,000 in 128 bits, which hold any price times any volume.
type Amount struct{ high, low uint64 }

func amountOf(price spec.Price, shares int64) (a Amount) {
	a.high, a.low = bits.Mul64(uint64(price), uint64(shares))
	return a
}

func (a Amount) plus(b Amount) Amount {
	low, carry := bits.Add64(a.low, b.low, 0)
	return Amount{a.high + b.high + carry, low}
}

// String gives yen with no trailing zeros.
func (a Amount) String() string {
	yen, fraction := new(big.Int).SetUint64(a.high), new(big.Int)
	yen.Lsh(yen, 64).Add(yen, new(big.Int).SetUint64(a.low))
	yen.QuoRem(yen, big.NewInt(int64(spec.Yen)), fraction)
	return yen.String() + strings.TrimPrefix(spec.Price(fraction.Int64()).String(), "0")
}
