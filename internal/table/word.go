package table

import (
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/kehai/kehai/spec"
)

// isPlain reports whether text is all printable ASCII, which needs no cleaning.
func isPlain(text string) bool {
	for i := range len(text) {
		if text[i] < ' ' || text[i] > '~' {
			return false
		}
	}
	return true
}

// trim drops what cannot be seen from both ends of a cell: spaces of any
// width, a stray byte-order mark, padding with NUL.
func trim(cell string) string {
	if cell == "" || cell[0]-'!' <= '~'-'!' && cell[len(cell)-1]-'!' <= '~'-'!' {
		return cell
	}
	return strings.TrimFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || unicode.IsControl(r) })
}

var dashes = strings.NewReplacer("−", "-", "‐", "-", "–", "-", "’", "'")

// narrow turns full-width letters, digits and marks into ASCII.
func narrow(text string) string {
	if isPlain(text) {
		return text
	}
	return dashes.Replace(norm.NFKC.String(text))
}

// bare is a cell in ASCII's forms, without the marks that keep it text in a spreadsheet.
func (r *Reader) bare(column int) string {
	text := narrow(r.Text(column))
	if len(text) > 3 && text[0] == '=' && text[1] == '"' && text[len(text)-1] == '"' {
		return text[2 : len(text)-1]
	}
	return strings.TrimPrefix(text, "'")
}

// Word returns a cell for comparing with a keyword: in small letters, with
// hyphens for spaces and underscores. It gives nothing for an Empty cell.
func (r *Reader) Word(column int) string {
	if r.Empty(column) {
		return ""
	}
	if text := r.Text(column); isWord(text) {
		return text
	}
	return strings.Map(func(c rune) rune {
		if c == ' ' || c == '_' {
			return '-'
		}
		return unicode.ToLower(c)
	}, r.bare(column))
}

// isWord reports whether text is already as Word gives it.
func isWord(text string) bool {
	for i := range len(text) {
		if c := text[i]; c-'a' > 'z'-'a' && c-'-' > '9'-'-' {
			return false
		}
	}
	return true
}

var dressedNumber = regexp.MustCompile(`^[1-9]\d{0,2}(,\d{3})+(\.0{1,2})?$|^\d+\.0{1,2}$`)

// Label returns a cell that names something, such as an ID. What a spreadsheet
// does to a label that looks like a number (7203.0, 7,203) is undone.
func (r *Reader) Label(column int) string {
	text := r.Text(column)
	if isDigits(text) {
		return text
	}
	if text = r.bare(column); strings.IndexByte(text, '.') < 0 && strings.IndexByte(text, ',') < 0 || !dressedNumber.MatchString(text) {
		return text
	}
	whole, _, _ := strings.Cut(text, ".")
	return strings.ReplaceAll(whole, ",", "")
}

var (
	groupedDigits = regexp.MustCompile(`^[1-9]\d{0,2}([ .']\d{3})+$`)
	wholeExponent = regexp.MustCompile(`^([1-9])\.(\d+)[eE]\+0?(\d)$`)
)

// undress goes further than Label, for what can have no mark of its own, as a
// code or a date in digits: it undoes 7 203 and 7.203E+03, but not 7.20E+03, which has lost a digit.
func undress(label string) string {
	if isDigits(label) {
		return label
	}
	if groupedDigits.MatchString(label) {
		return commaToPoint.Replace(label)
	}
	if parts := wholeExponent.FindStringSubmatch(label); parts != nil {
		decimals, power := parts[2], int(parts[3][0]-'0')
		if len(decimals) >= power && strings.Trim(decimals[power:], "0") == "" {
			return parts[1] + decimals[:power]
		}
	}
	return label
}

// IssueCode reads a code such as 7203 or 130A.
func (r *Reader) IssueCode(column int) (spec.IssueCode, error) {
	code, err := spec.ParseIssueCode(undress(r.Label(column)))
	if err != nil || r.Empty(column) {
		return code, r.Errorf(column, "is not an issue code: write 1 to %d letters and digits, such as 7203 or 130A", len(code))
	}
	return code, nil
}
