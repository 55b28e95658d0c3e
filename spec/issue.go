package spec

import (
	"bytes"
	"fmt"
	"strconv"
)

// IssueCode names an issue, such as 7203, 130A or 25935. It is text, kept as
// MBO sends it: left-aligned and filled with spaces. The zero value names no issue.
type IssueCode [12]byte

// ParseIssueCode reads 1 to 12 ASCII letters and digits. Letters become capitals.
func ParseIssueCode(text string) (IssueCode, error) {
	code := IssueCode([]byte("            "))
	if text == "" || len(text) > len(code) {
		return IssueCode{}, fmt.Errorf("issue code %q must have 1 to %d letters and digits", text, len(code))
	}
	for i := range len(text) {
		switch c := text[i]; {
		case '0' <= c && c <= '9', 'A' <= c && c <= 'Z':
			code[i] = c
		case 'a' <= c && c <= 'z':
			code[i] = c - 'a' + 'A'
		default:
			return IssueCode{}, fmt.Errorf("issue code %q may hold only letters and digits", text)
		}
	}
	return code, nil
}

// MustIssueCode is ParseIssueCode for codes written in a program. It panics on a bad one.
func MustIssueCode(text string) IssueCode {
	code, err := ParseIssueCode(text)
	if err != nil {
		panic(err)
	}
	return code
}

// IsZero reports whether c names no issue.
func (c IssueCode) IsZero() bool { return c == IssueCode{} }

// Compare orders codes as text.
func (c IssueCode) Compare(other IssueCode) int { return bytes.Compare(c[:], other[:]) }

// String gives the code without its padding. Bytes off the wire that are not
// printable ASCII come out escaped, so a code is safe to show.
func (c IssueCode) String() string {
	text := string(bytes.TrimRight(c[:], " \x00"))
	for i := range len(text) {
		if text[i] < ' ' || text[i] > '~' {
			quoted := strconv.QuoteToASCII(text)
			return quoted[1 : len(quoted)-1]
		}
	}
	return text
}

// MarshalText gives what String gives.
func (c IssueCode) MarshalText() ([]byte, error) { return []byte(c.String()), nil }

// UnmarshalText reads a code as ParseIssueCode does. Empty text gives the zero code.
func (c *IssueCode) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		*c = IssueCode{}
		return nil
	}
	*c, err = ParseIssueCode(string(text))
	return err
}
