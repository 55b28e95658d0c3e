package match

import (
	"math/bits"

	"github.com/kehai/kehai/spec"
)

// codeTable finds an issue by its code, several times as fast as a map with such a key.
type codeTable []codeCell // a power of two, at most half in use

type codeCell struct {
	code  spec.IssueCode
	place uint32 // the issue's index, plus one
}

func newCodeTable(issues int) codeTable { return make(codeTable, 1<<bits.Len(uint(2*issues))) }

// cell returns the one that holds code, or the empty one where it would go.
func (t codeTable) cell(code *spec.IssueCode) *codeCell {
	for i := (le.Uint64(code[:]) ^ uint64(le.Uint32(code[8:]))) * 0x9E3779B97F4A7C15 >> 40; ; i++ {
		if cell := &t[i&uint64(len(t)-1)]; cell.code == *code || cell.place == 0 {
			return cell
		}
	}
}

// issueOf returns nil for a code that is not listed.
func (m *Matcher) issueOf(code *spec.IssueCode) *issue {
	if place := m.codes.cell(code).place; place != 0 {
		return &m.issues[place-1]
	}
	return nil
}
