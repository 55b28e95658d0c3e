package standard

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/kehai/kehai/spec"
)

// Subject is a set of the tags of issue basic information.
type Subject uint8

// The subjects, in the order in which they are sent.
const (
	Issues     Subject = 1 << iota // II
	BasePrices                     // BP
	Groups                         // MG

	AllSubjects = Issues | BasePrices | Groups
)

// Entry is what a message of issue basic information has besides the listing.
type Entry struct {
	Subject Subject
	Date    spec.Date // the business day that it applies to
	Serial  int       // II only: the place in the batch, from 1
	Special bool      // a change outside the schedule
}

const (
	issueBytes     = 125
	basePriceBytes = 68
	groupBytes     = 16

	bondCodeBytes = 9
	dateLayout    = "20060102"
	// firstMBOGroup tells the two feeds apart in MG: Standard's groups lie below it.
	firstMBOGroup = 51
)

// topixFlags are Core30, Large70, 100, Mid400, 500, Small and 1000, for each of JPX's size codes.
var topixFlags = [...]string{1: "1 1 1 1", 2: " 11 1 1", 4: "   11 1", 6: "     11", 7: "     1 "}

// NewBoard returns the issue's board before its first message.
func NewBoard(l *spec.Listing) Board {
	b := Board{Issue: l.Code, Group: l.StandardGroup, Exchange: Tokyo, Session: OutsideService}
	putText(b.Classification[:copy(b.Classification[:], spaces)], cmp.Or(l.Classification, "0111"))
	return b
}

// CheckCode says why the listing's code does not fit a header, if it does not.
func CheckCode(l *spec.Listing) error {
	longest := stockCodeBytes
	if strings.HasPrefix(l.Classification, "02") {
		longest = bondCodeBytes
	}
	if length := codeLength(&l.Code); length == 0 || length > longest {
		return fmt.Errorf("issue code %q does not fit FLEX Standard and issue basic information: give it 1 to %d characters", l.Code, longest)
	}
	return nil
}

// Append appends a message for each of e's subjects, back to back. Groups has
// one for each feed that the issue is in, Standard first.
func (e Entry) Append(dst []byte, group uint8, l *spec.Listing) []byte {
	header := Header{Group: group, Type: RegularReference, Exchange: Tokyo, Classification: NewBoard(l).Classification, Issue: l.Code}
	if e.Special {
		header.Type = SpecialReference
	}
	// The tag stays valid, because nothing is appended until it has been filled in.
	message := func(id string, length, dateAt int) (tag []byte) {
		start := len(dst)
		dst, tag = addTag(header.begin(dst), id, length)
		dst = end(dst, start)
		if e.Date != 0 {
			putText(tag[dateAt:dateAt+len(dateLayout)], e.Date.At(0).Std().Format(dateLayout))
		}
		return tag
	}
	if e.Subject&Issues != 0 {
		putIssue(message("II", issueBytes, 10), e.Serial, l)
	}
	if e.Subject&BasePrices != 0 {
		tag := message("BP", basePriceBytes, 4)
		putPrice(tag[12:], l.BasePrice)
		putPrice(tag[28:], l.UpperLimit)
		putPrice(tag[44:], l.LowerLimit)
		tag[60] = '1'
		if 0 <= l.TickTable && l.TickTable <= 99 {
			putPair(tag[61:], uint64(l.TickTable))
		}
	}
	for _, carrier := range [...]uint8{l.StandardGroup, l.MBOGroup} {
		if e.Subject&Groups != 0 && carrier != 0 {
			field := message("MG", groupBytes, 4)[12:15]
			putNumber(field[:copy(field, "000")], uint64(carrier))
		}
	}
	return dst
}

func putIssue(tag []byte, serial int, l *spec.Listing) {
	putNumber(tag[4:10], uint64(min(max(serial, 0), 999_999)))
	copy(tag[19:39], encodeName(l.Name))
	putText(tag[39:41], cmp.Or(l.SecurityType, "01"))
	putFlag(&tag[41], l.ISIN != "")
	putText(tag[42:54], l.ISIN)
	putText(tag[54:58], l.Industry)
	putFlag(&tag[58], l.NewListing)
	putFlag(&tag[59], l.WhenIssued)
	putFlag(&tag[60], l.ShortRestricted)
	putNumber(tag[61:62], uint64(l.LoanMargin))
	putPair(tag[62:], uint64(l.ExRights))
	putNumber(tag[64:65], uint64(l.Supervision))
	putNumber(tag[70:84], uint64(min(max(l.Unit, 0), maxValue)))
	if int(l.SizeCode) < len(topixFlags) {
		copy(tag[84:91], topixFlags[l.SizeCode])
	}
	putFlag(&tag[94], l.Growth250)
	putFlag(&tag[99], l.REITIndex)
}

// putText left-aligns as much of text as fits, and lets in no byte that could break the frame.
func putText(field []byte, text string) {
	for i := range field[:copy(field, text)] {
		if field[i] < ' ' || field[i] > '~' {
			field[i] = '?'
		}
	}
}

func readText(field []byte) string {
	text := make([]byte, len(field))
	putText(text, string(field))
	return strings.TrimRight(string(text), " ")
}

// Describe sets in l what a message of issue basic information says, and leaves
// the rest. After an error l is unchanged. The Subject is zero if no tag is known.
func (m Message) Describe(l *spec.Listing) (Entry, error) {
	e, next := Entry{Special: m.Type() == SpecialReference}, *l
	next.Code, next.Classification = m.Issue(), readText(m[classificationAt:issueAt])
	for tag := range m.Tags() {
		var r reader
		switch id := tag.ID(); {
		case string(id[:]) == "II" && r.holds(tag, issueBytes):
			e.Subject, e.Date, e.Serial = e.Subject|Issues, r.date(tag[10:18]), int(r.number(tag[4:10]))
			r.issue(&next, tag)
		case string(id[:]) == "BP" && r.holds(tag, basePriceBytes):
			e.Subject, e.Date = e.Subject|BasePrices, r.date(tag[4:12])
			next.BasePrice, next.UpperLimit, next.LowerLimit = r.price(tag[12:]), r.price(tag[28:]), r.price(tag[44:])
			next.TickTable = int(r.number(tag[61:63]))
		case string(id[:]) == "MG" && r.holds(tag, groupBytes):
			e.Subject, e.Date = e.Subject|Groups, r.date(tag[4:12])
			if group := uint8(r.upTo(tag[12:15], 255)); group < firstMBOGroup {
				next.StandardGroup = group
			} else {
				next.MBOGroup = group
			}
		}
		if r.failed() {
			return Entry{}, r.fault(tag)
		}
	}
	*l = next
	return e, nil
}

func (r *reader) date(field []byte) spec.Date {
	if isBlank(field) {
		return 0
	}
	day, _ := time.Parse(dateLayout, string(field)) // a bad one is in the year 1
	date, err := spec.ParseDate(day.Format(time.DateOnly))
	if err != nil {
		r.bad = field
	}
	return date
}

func (r *reader) issue(l *spec.Listing, tag Tag) {
	l.Name, l.Unit, l.ShortRestricted = decodeName(tag[19:39]), int64(r.number(tag[70:84])), tag[60] == '1'
	l.Profile = spec.Profile{
		Classification: l.Classification, SecurityType: readText(tag[39:41]), ISIN: readText(tag[42:54]), Industry: readText(tag[54:58]),
		Growth250: tag[94] == '1', REITIndex: tag[99] == '1', NewListing: tag[58] == '1', WhenIssued: tag[59] == '1',
		LoanMargin: uint8(r.number(tag[61:62])), ExRights: uint8(r.number(tag[62:64])), Supervision: uint8(r.number(tag[64:65])),
	}
	for code, flags := range topixFlags {
		if flags == string(tag[84:91]) {
			l.SizeCode = uint8(code)
		}
	}
}

// AsSent returns the listing that a vendor has after its II, BP and MG: the
// name is shortened, and codes that were empty have their defaults.
func AsSent(l spec.Listing) (sent spec.Listing) {
	for rest := (Entry{Subject: AllSubjects}).Append(nil, 0, &l); len(rest) > 0; {
		length, _ := Length(rest) // what Append writes can always be read
		_, _ = Message(rest[:length]).Describe(&sent)
		rest = rest[length:]
	}
	return sent
}
