package standard

import (
	"strings"
	"unicode"

	"golang.org/x/text/encoding/japanese"
)

const nameBytes = 20

// windowsForms gives Shift-JIS's own form of characters that other systems write differently.
var windowsForms = strings.NewReplacer("\u301c", "\uff5e", "\u2212", "\uff0d", "\u2014", "\u2015", "\u2016", "\u2225", "\u00a0", " ")

// ShortName returns what survives of a name in the II tag: the whole characters
// that fit 20 bytes of Shift-JIS, with ? for each that it lacks, and no spaces at the end.
func ShortName(name string) string { return decodeName(encodeName(name)) }

func encodeName(name string) []byte {
	encoder, encoded := japanese.ShiftJIS.NewEncoder(), make([]byte, 0, nameBytes)
	for _, r := range windowsForms.Replace(name) {
		var character [2]byte
		length, _, err := encoder.Transform(character[:], []byte(string(r)), true)
		if err != nil || unicode.IsControl(r) {
			character[0], length = '?', 1
		}
		if len(encoded)+length > nameBytes {
			break
		}
		encoded = append(encoded, character[:length]...)
	}
	return encoded
}

func decodeName(field []byte) string {
	name, _ := japanese.ShiftJIS.NewDecoder().Bytes(field) // it replaces bad bytes and never fails
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == unicode.ReplacementChar {
			return '?'
		}
		return r
	}, strings.TrimRight(string(name), " \u3000"))
}
