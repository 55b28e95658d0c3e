package orderfile

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
)

// names numbers texts in order of first appearance. One goroutine adds, and any may look up.
type names struct {
	numbers map[string]int
	mutex   sync.RWMutex // guards texts
	texts   []string
}

// number returns the number of text, unless it would be one more than most.
func (n *names) number(text []byte, most int) (number int, ok bool) {
	if number, ok = n.numbers[string(text)]; ok || len(n.texts) >= most {
		return number, ok
	}
	if n.numbers == nil {
		n.numbers = map[string]int{}
	}
	n.mutex.Lock()
	defer n.mutex.Unlock()
	number, n.texts = len(n.texts), append(n.texts, string(text))
	n.numbers[n.texts[number]] = number
	return number, true
}

func (n *names) text(number int) string {
	n.mutex.RLock()
	defer n.mutex.RUnlock()
	if number >= len(n.texts) {
		return ""
	}
	return n.texts[number]
}

// An ID that is a plain number below textID stands for itself. Any other is a
// stem and the last digits in it, so that ORD-1 to ORD-9999999 cost seven stems:
//
//	bit 63: set | bits 62 to 40: the stem's number | bits 39 to 0: the digits
//
// A stem has a zero byte in place of each of those digits.
const (
	textID       = 1 << 63
	digitBits    = 40
	digitMask    = 1<<digitBits - 1
	maxDigits    = 12
	maxStems     = 4_000_000
	maxNameBytes = 64
	// unnamedID, plus the line, stands for a new order that has no ID.
	unnamedID = textID | maxStems<<digitBits
)

type orderIDs struct{ stems names }

// number takes a text with no zero bytes, of 1 to maxNameBytes bytes.
func (o *orderIDs) number(text string) (id uint64, ok bool) {
	end := strings.LastIndexFunc(text, isDigit) + 1
	start := end
	for start > 0 && isDigit(rune(text[start-1])) {
		start--
	}
	if start == 0 && end == len(text) && text[0] != '0' {
		if id, err := strconv.ParseUint(text, 10, 63); err == nil {
			return id, true
		}
	}
	var buffer [maxNameBytes]byte
	stem := append(buffer[:0], text...)
	for i := max(start, end-maxDigits); i < end; i++ {
		id, stem[i] = id*10+uint64(stem[i]-'0'), 0
	}
	number, ok := o.stems.number(stem, maxStems)
	return textID | uint64(number)<<digitBits | id, ok
}

func (o *orderIDs) text(id uint64) string {
	if id < textID {
		return strconv.FormatUint(id, 10)
	}
	stem := o.stems.text(int((id - textID) >> digitBits))
	start, width := strings.IndexByte(stem, 0), strings.Count(stem, "\x00")
	if width == 0 {
		return stem
	}
	return fmt.Sprintf("%s%0*d%s", stem[:start], width, id&digitMask, stem[start+width:])
}

func isDigit(r rune) bool { return '0' <= r && r <= '9' }
