package standard

import (
	"fmt"

	"github.com/kehai/kehai/spec"
)

// IndexValues is the type of a message of 4I tags.
const IndexValues Type = 300

const (
	indexBytes      = 125
	indexPointBytes = 23
	maxBasisPoints  = 99_999_999

	// IndicesPerMessage is how many 4I tags fit a message of BoardBytes.
	IndicesPerMessage = (BoardBytes - HeaderBytes) / (indexBytes + 1)
	// MaxIndexValue is the highest value that a 4I tag holds.
	MaxIndexValue spec.Price = maxValue / 100 * 100
)

// Finality says whether a value of an index is the session's last. Zero is not.
type Finality byte

// The flags.
const (
	Final          Finality = '1'
	FinalCorrected Finality = '3'
)

// String gives a word, or nothing.
func (f Finality) String() string {
	switch f {
	case 0:
		return ""
	case Final:
		return "final"
	case FinalCorrected:
		return "corrected"
	default:
		return fmt.Sprintf("flag-%02x", byte(f))
	}
}

// IndexPoint is a value of an index, in a price's units, and when it had it. With no Time there is none.
type IndexPoint struct {
	Value spec.Price
	Time  Clock // whole seconds
	Flag  Finality
}

// Index is the content of a 4I tag.
type Index struct {
	Code                     [4]byte // such as 0000, which is TOPIX
	Open, High, Low, Current IndexPoint
	// Change is from the previous day's close, and BasisPoints is the same in hundredths of a percent.
	Change      spec.Price
	BasisPoints int64
}

func (x *Index) points() [4]*IndexPoint {
	return [...]*IndexPoint{&x.Open, &x.High, &x.Low, &x.Current}
}

// AppendTag appends the tag, for Header.AppendMessage. What is too large for its field is sent as the most that fits.
func (x *Index) AppendTag(dst Tag) Tag {
	dst, tag := addTag(dst, "4I", indexBytes)
	copy(tag[4:], x.Code[:])
	for i, point := range x.points() {
		if field := tag[8+i*indexPointBytes:]; !point.Time.IsZero() {
			field[0] = '2'
			putSigned(field[1:16], int64(point.Value), int64(MaxIndexValue))
			putSeconds(field[16:], &point.Time)
			putLetter(&field[22], byte(point.Flag))
		}
	}
	putSigned(tag[100:109], x.BasisPoints, maxBasisPoints)
	tag[109] = '2'
	putSigned(tag[110:indexBytes], int64(x.Change), int64(MaxIndexValue))
	return dst[:len(dst)-1]
}

// putSigned writes digits and then their sign.
func putSigned(field []byte, n, most int64) {
	last := len(field) - 1
	if field[last], n = '+', max(-most, min(n, most)); n < 0 {
		field[last], n = '-', -n
	}
	putNumber(field[:last], uint64(n))
}

func (r *reader) signed(field []byte) int64 {
	last := len(field) - 1
	n := int64(r.number(field[:last]))
	switch field[last] {
	case '-':
		return -n
	case '+', ' ':
	default:
		r.bad = field
	}
	return n
}

// Index reads a 4I tag.
func (t Tag) Index() (x Index, err error) {
	if t.ID() != [2]byte{'4', 'I'} {
		return x, fmt.Errorf("tag %q is not 4I", []byte(t[:min(2, len(t))]))
	}
	var r reader
	if !r.holds(t, indexBytes) {
		return x, r.fault(t)
	}
	x.Code = [4]byte(t[4:])
	for i, point := range x.points() {
		field := t[8+i*indexPointBytes:]
		*point = IndexPoint{r.price(field), r.clock(field[16:22]), Finality(letter(field[22]))}
	}
	if x.BasisPoints, x.Change = r.signed(t[100:109]), spec.Price(r.signed(t[110:indexBytes])); r.failed() {
		return Index{}, r.fault(t)
	}
	return x, nil
}
