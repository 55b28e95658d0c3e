// Package index computes indices that are weighted by market value, as TOPIX is.
// Its arithmetic is in integers, and it reads no clock. docs/indices.md is the guide.
package index

import (
	"math/big"
	"math/bits"
	"strings"

	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/standard"
)

const (
	// FullWeight is the free-float weight of an issue whose shares all count.
	FullWeight = 100_000
	// maxShares keeps shares times a weight within an int64, and any index's market value within 128 bits.
	maxShares = 10_000_000_000_000
	// An Amount's unit is a price's times a weight's.
	amountDecimals = 9

	hundredth = spec.Yen / 100
	// defaultPrevious is where an index starts if its file does not say.
	defaultPrevious = 100 * spec.Yen
)

// Index is one index as it begins a day. It is stored, and never changed.
type Index struct {
	Code     string     `json:"code"` // four letters or digits
	Name     string     `json:"name,omitempty"`
	Base     *Amount    `json:"base_market_value"`
	Previous spec.Price `json:"previous"`
	Members  []Member   `json:"members"`

	// Adjustment led from PreviousBase to Base. Both are nil on the index's first day.
	PreviousBase *Amount `json:"previous_base_market_value,omitempty"`
	Adjustment   *Amount `json:"adjustment,omitempty"`
	// Start is what the file said. The index is carried from day to day for as long as it says the same.
	Start Start `json:"start,omitzero"`
}

// Start gives an index its level. Either may be missing.
type Start struct {
	Base     *Amount    `json:"base_market_value,omitempty"`
	Previous spec.Price `json:"previous,omitempty"`
}

// Member is a constituent on one day.
type Member struct {
	Row
	// Counted is the shares in force: the Row's after any splits since, or else the listed shares.
	Counted   int64      `json:"counted"`
	BasePrice spec.Price `json:"base_price"`
}

func (m *Member) weighted() int64 { return m.Counted * m.Weight }

// Amount is a market value, in billionths of a yen. It is never changed.
type Amount struct{ big.Int }

// Yen gives it with no trailing zeros, or nothing for nil.
func (a *Amount) Yen() string {
	if a == nil {
		return ""
	}
	text := new(big.Rat).SetFrac(&a.Int, big.NewInt(1e9)).FloatString(amountDecimals)
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}

func product(factors ...int64) *big.Int {
	p := big.NewInt(1)
	for _, factor := range factors {
		p.Mul(p, big.NewInt(factor))
	}
	return p
}

// scaled returns n x times / over, with a half rounded away from zero. over must be above zero.
func scaled(n, times, over *big.Int) *big.Int {
	q := new(big.Int).Mul(n, times)
	sign := q.Sign()
	if q.Abs(q).Lsh(q, 1).Add(q, over).Quo(q, over).Rsh(q, 1); sign < 0 {
		q.Neg(q)
	}
	return q
}

// valueOf returns 100 x marketValue / base, to two decimals.
func valueOf(marketValue *big.Int, base *Amount) spec.Price {
	hundredths := scaled(marketValue, big.NewInt(100*100), &base.Int)
	if !hundredths.IsInt64() || hundredths.Int64() > int64(standard.MaxIndexValue/hundredth) {
		return standard.MaxIndexValue
	}
	return spec.Price(hundredths.Int64()) * hundredth
}

// Change returns how far a value is from the previous day's, also in hundredths of a percent.
func (x *Index) Change(value spec.Price) (change spec.Price, basisPoints int64) {
	if change = value - x.Previous; x.Previous <= 0 {
		return change, 0
	}
	return change, scaled(big.NewInt(int64(change)), big.NewInt(100*100), big.NewInt(int64(x.Previous))).Int64()
}

// sum is a market value in an Amount's units. It follows prices without allocating.
type sum struct{ high, low uint64 }

// move takes some weighted shares from one price to another.
func (s *sum) move(weighted uint64, from, to spec.Price) {
	var carry uint64
	high, low := bits.Mul64(weighted, uint64(to))
	s.low, carry = bits.Add64(s.low, low, 0)
	s.high += high + carry
	high, low = bits.Mul64(weighted, uint64(from))
	s.low, carry = bits.Sub64(s.low, low, 0)
	s.high -= high + carry
}

func (s sum) amount() *Amount {
	a := new(Amount)
	a.SetUint64(s.high).Lsh(&a.Int, 64).Or(&a.Int, new(big.Int).SetUint64(s.low))
	return a
}
