package trades

import "github.com/kehai/kehai/spec"

// Mark is what the indices need beside the fills to be worked out again. A day without indices has none.
type Mark struct {
	Kind  MarkKind
	Time  spec.Time
	Issue spec.IssueCode // Quote and Base only
	Price spec.Price     // likewise
}

// MarkKind says what a Mark is.
type MarkKind byte

// The kinds of mark. The values are stored.
const (
	Quote MarkKind = 'Q' // the quote that stands for the issue's price, or zero once none does
	Base  MarkKind = 'B' // a new base price
	// Valued says that the indices were computed. It is left out if nothing is recorded of their issues since the last.
	Valued MarkKind = 'V'
	// MorningClose and Close are Valued for a session's final value.
	MorningClose MarkKind = 'M'
	Close        MarkKind = 'C'
)

const (
	markRecord = 'I'
	markBytes  = 30
)

// Append appends the mark's record.
func (m Mark) Append(dst []byte) []byte {
	dst = le.AppendUint64(append(dst, markRecord, byte(m.Kind)), uint64(m.Time))
	return le.AppendUint64(append(dst, m.Issue[:]...), uint64(m.Price))
}

func decodeMark(record []byte) (Mark, bool) {
	if len(record) != markBytes || record[0] != markRecord {
		return Mark{}, false
	}
	m := Mark{MarkKind(record[1]), spec.Time(le.Uint64(record[2:])), spec.IssueCode(record[10:22]), spec.Price(le.Uint64(record[22:]))}
	return m, m.Kind == Quote || m.Kind == Base || m.Kind == Valued || m.Kind == MorningClose || m.Kind == Close
}
