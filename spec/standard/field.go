package standard

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"time"

	"github.com/kehai/kehai/spec"
)

const (
	// spaces is longer than any tag.
	spaces = "                                                                " +
		"                                                                "
	pairs = "00010203040506070809101112131415161718192021222324252627282930313233343536373839404142434445464748495051525354555657585960616263646566676869707172737475767778798081828384858687888990919293949596979899"

	eightSpaces = 0x2020202020202020
	eightZeros  = 0x3030303030303030

	valueDigits = 14
	maxValue    = 99_999_999_999_999
)

var le = binary.LittleEndian

// Clock is a time of day in JST, kept as it is sent: HHMMSSuuuuuu. The zero value is no time.
type Clock [12]byte

// ClockOf returns t's time of day.
func ClockOf(t spec.Time) Clock {
	const day = 24 * time.Hour
	micros := uint64((t.OfDay() + day) % day / time.Microsecond)
	seconds := micros / 1e6
	c := Clock([]byte("000000000000"))
	putPair(c[0:], seconds/3600)
	putPair(c[2:], seconds/60%60)
	putPair(c[4:], seconds%60)
	putNumber(c[6:], micros%1e6)
	return c
}

// IsZero reports whether c is no time.
func (c Clock) IsZero() bool { return c[0] == 0 }

// WholeSeconds drops the fraction, as the six-digit times do.
func (c Clock) WholeSeconds() Clock {
	if !c.IsZero() {
		copy(c[6:], "000000")
	}
	return c
}

// OfDay returns the time since midnight.
func (c Clock) OfDay() time.Duration {
	part := func(digits []byte) time.Duration {
		n, _ := readNumber(digits)
		return time.Duration(n)
	}
	return part(c[:2])*time.Hour + part(c[2:4])*time.Minute + part(c[4:6])*time.Second + part(c[6:])*time.Microsecond
}

// String gives HH:MM:SS.ffffff, or nothing.
func (c Clock) String() string {
	if c.IsZero() {
		return ""
	}
	return string([]byte{c[0], c[1], ':', c[2], c[3], ':', c[4], c[5], '.', c[6], c[7], c[8], c[9], c[10], c[11]})
}

// MarshalText gives what String gives.
func (c Clock) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// Fit returns what is left of a quantity or an amount once it has been sent: its 14 leading digits.
func Fit(value int64) int64 {
	digits, power := scale(value)
	for ; power > 0; power-- {
		digits *= 10
	}
	return int64(digits)
}

func scale(value int64) (digits uint64, power byte) {
	for digits = uint64(max(value, 0)); digits > maxValue; digits /= 10 {
		power++
	}
	return digits, power
}

// The put functions write over spaces, and leave them where a value is absent.

func putPair(field []byte, n uint64) {
	n = n % 100 * 2
	field[0], field[1] = pairs[n], pairs[n+1]
}

// putNumber right-aligns n. Digits that do not fit are left out.
func putNumber(field []byte, n uint64) {
	i := len(field)
	for ; n >= 10 && i >= 2; n /= 100 {
		i -= 2
		putPair(field[i:], n)
	}
	if i > 0 && (n > 0 || i == len(field)) {
		field[i-1] = '0' + byte(n%10)
	}
}

// putValue writes the 14 digits that follow a unit flag.
func putValue(field []byte, n uint64) {
	const lowAt = 1 + valueDigits - 8
	if n < 1e8 {
		le.PutUint64(field[lowAt:], aligned(n))
		return
	}
	putNumber(field[1:lowAt], n/1e8)
	le.PutUint64(field[lowAt:], digitsOf(n%1e8)|eightZeros)
}

// digitsOf gives each of the eight digits of n a byte. Each step halves every lane of the word.
func digitsOf(n uint64) uint64 {
	word := n/1e4 | n%1e4<<32
	high := word * 10486 >> 20 & 0x7f0000007f
	word = high | (word-high*100)<<16
	high = word * 103 >> 10 & 0xf000f000f000f
	return high | (word-high*10)<<8
}

// aligned returns the text of up to eight digits, after spaces.
func aligned(n uint64) uint64 {
	word := digitsOf(n)
	leading := uint64(1)<<(bits.TrailingZeros64(word|1<<56)&56) - 1
	return word | eightSpaces | eightZeros&^leading
}

func putLetter(field *byte, letter byte) {
	if letter > ' ' {
		*field = letter
	}
}

func putFlag(field *byte, set bool) {
	if set {
		*field = '1'
	}
}

func putClock(field []byte, c *Clock) {
	if !c.IsZero() {
		*(*Clock)(field) = *c
	}
}

func putSeconds(field []byte, c *Clock) {
	if !c.IsZero() {
		*(*[6]byte)(field) = [6]byte(c[:6])
	}
}

func putPrice(field []byte, price spec.Price) {
	if price <= 0 {
		return
	}
	price = min(price, maxValue)
	putAverage(field, price)
	if price%spec.Yen == 0 {
		field[0] = '4'
	} else if price%(spec.Yen/10) == 0 {
		field[0] = '3'
	}
}

// putAverage writes a price that may use all four decimals.
func putAverage(field []byte, price spec.Price) {
	if price > 0 {
		field[0], field[15] = '0', '+'
		putValue(field, uint64(min(price, maxValue)))
	}
}

func putAmount(field []byte, value int64) {
	if value > 0 {
		digits, power := scale(value)
		field[0] = '0' + power
		putValue(field, digits)
	}
}

func putQuantity(field []byte, shares int64) {
	if shares > 0 {
		putAmount(field, shares)
		field[15] = '+'
	}
}

func isBlank(field []byte) bool { return string(field) == spaces[:len(field)] }

func letter(field byte) byte {
	if field <= ' ' {
		return 0
	}
	return field
}

// readNumber reads digits after any spaces. Spaces alone are zero.
func readNumber(field []byte) (n uint64, ok bool) {
	i := 0
	for i < len(field) && field[i] == ' ' {
		i++
	}
	for _, c := range field[i:] {
		if c -= '0'; c > 9 {
			return 0, false
		}
		n = n*10 + uint64(c)
	}
	return n, true
}

// readEight is readNumber for the eight bytes of a word, at once.
func readEight(word uint64) (n uint64, ok bool) {
	leading := uint64(1)<<(bits.TrailingZeros64(word^eightSpaces)&^7) - 1
	word |= eightZeros & leading
	n = word & 0x0f0f0f0f0f0f0f0f * (10<<8 + 1) >> 8
	n = n & 0x00ff00ff00ff00ff * (100<<16 + 1) >> 16
	return n & 0x0000ffff0000ffff * (10_000<<32 + 1) >> 32, allDigits(word)
}

// reader reads fields, and keeps one that was bad, so that a tag is checked once.
type reader struct {
	bad  []byte
	need int // the length of a tag that was too short
}

func (r *reader) holds(tag Tag, length int) bool {
	if len(tag) < length {
		r.need = length
	}
	return len(tag) >= length
}

func (r *reader) failed() bool { return r.bad != nil || r.need != 0 }

func (r *reader) fault(tag Tag) error {
	if r.need != 0 {
		return fmt.Errorf("tag %q has %d bytes and needs %d", []byte(tag[:2]), len(tag), r.need)
	}
	return fmt.Errorf("tag %q has the bad field %q", []byte(tag[:2]), r.bad)
}

func (r *reader) number(field []byte) uint64 { return r.upTo(field, math.MaxUint64) }

func (r *reader) upTo(field []byte, highest uint64) uint64 {
	n, ok := readNumber(field)
	if !ok || n > highest {
		r.bad = field
	}
	return n
}

// eight reads a number of eight bytes.
func (r *reader) eight(field []byte) uint64 {
	n, ok := readEight(le.Uint64(field))
	if !ok {
		r.bad = field[:8]
	}
	return n
}

// value reads the 14 digits that follow a unit flag.
func (r *reader) value(field []byte) uint64 {
	if field = field[1 : 1+valueDigits]; le.Uint64(field)<<16 == eightSpaces&^0xffff {
		if n, ok := readEight(le.Uint64(field[valueDigits-8:])); ok {
			return n
		}
	}
	return r.number(field)
}

// fullClock reads a time of 12 digits into c.
func (r *reader) fullClock(c *Clock, field []byte) {
	if field = field[:len(c)]; allDigits(le.Uint64(field)) && allDigits(le.Uint64(field[4:])) {
		*c = Clock(field)
	} else {
		*c = r.clock(field)
	}
}

// clock reads a time of 4, 6 or 12 digits.
func (r *reader) clock(field []byte) Clock {
	if field[0] == ' ' && isBlank(field) {
		return Clock{}
	}
	c := Clock([]byte("000000000000"))
	copy(c[:], field)
	if !allDigits(le.Uint64(c[:])) || !allDigits(le.Uint64(c[4:])) {
		r.bad = field
	}
	return c
}

func allDigits(word uint64) bool {
	const upper = 0xf0f0f0f0f0f0f0f0
	return word&upper == eightZeros && (word+0x0606060606060606)&upper == eightZeros
}

func (r *reader) price(field []byte) spec.Price {
	r.sign(field)
	return spec.Price(r.value(field))
}

func (r *reader) sign(field []byte) {
	if field[15] != '+' && field[15] != ' ' {
		r.bad = field[:16]
	}
}

func (r *reader) quantity(field []byte) int64 {
	r.sign(field)
	return r.amount(field)
}

func (r *reader) amount(field []byte) int64 {
	n := r.value(field)
	if field[0] == '0' || field[0] == ' ' {
		return int64(n)
	}
	for power := r.number(field[:1]); power > 0; power-- {
		if n > math.MaxInt64/10 {
			r.bad = field[:1+valueDigits]
			return 0
		}
		n *= 10
	}
	return int64(n)
}
