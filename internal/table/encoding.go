package table

import (
	"bufio"
	"bytes"
	"io"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
)

// decoder gives a text file as UTF-8 with LF line ends. Bytes that it cannot
// decode come out as invalid UTF-8 or U+FFFD, for the row's reader to report.
//
// Without a byte-order mark it chooses at the first byte beyond ASCII, which
// may lie a million rows down.
type decoder struct {
	input    *bufio.Reader
	decoded  io.Reader // nil while all has been ASCII
	encoding string
	afterCR  bool
}

func newDecoder(input *bufio.Reader) *decoder {
	d := &decoder{input: input}
	start, _ := input.Peek(512) // an error comes again with the first Read
	var zeros [2]int
	for i, b := range start {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(start, []byte("\xef\xbb\xbf")):
		_, _ = input.Discard(3) // they are in the buffer
		d.decoded, d.encoding = input, "UTF-8"
	case bytes.HasPrefix(start, []byte("\xff\xfe")), bytes.HasPrefix(start, []byte("\xfe\xff")), zeros[0]+zeros[1] > len(start)/16:
		order := unicode.LittleEndian
		if zeros[0] > zeros[1] {
			order = unicode.BigEndian
		}
		d.decoded, d.encoding = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Reader(input), "UTF-16"
	}
	return d
}

func (d *decoder) Read(p []byte) (int, error) {
	n, err := d.read(p)
	return d.unifyLineEnds(p[:n]), err
}

func (d *decoder) read(p []byte) (int, error) {
	if d.decoded != nil {
		return d.decoded.Read(p)
	}
	if _, err := d.input.Peek(1); err != nil {
		return 0, err
	}
	ahead, _ := d.input.Peek(min(len(p), d.input.Buffered()))
	plain := 0
	for plain < len(ahead) && ahead[plain] < utf8.RuneSelf {
		plain++
	}
	if plain > 0 || len(p) == 0 {
		return d.input.Read(p[:plain])
	}
	sample, _ := d.input.Peek(bufferBytes)
	if isCP932(sample) {
		d.decoded, d.encoding = japanese.ShiftJIS.NewDecoder().Reader(d.input), "CP932"
	} else {
		d.decoded, d.encoding = d.input, "UTF-8"
	}
	return d.decoded.Read(p)
}

var (
	japaneseWord    = regexp.MustCompile(`[^\x00-\x7f\x{fffd}]{2}`)
	insideLatinWord = regexp.MustCompile(`[^\x00-\x7f][a-z]|[a-z][^\x00-\x7f]|\x{fffd}`)
)

// isCP932 tells CP932 from UTF-8, even if either has a damaged byte.
func isCP932(sample []byte) bool {
	good, bad := 0, 0
	for rest := sample; len(rest) > 0 && (utf8.FullRune(rest) || len(sample) < bufferBytes); {
		r, size := utf8.DecodeRune(rest)
		if r == utf8.RuneError && size == 1 {
			bad++
		} else if size > 2 {
			good++
		}
		rest = rest[size:]
	}
	if bad == 0 || good >= bad {
		return false
	}
	// The accents of a Western code page often pass for lone kanji. Such a file
	// is left to fail as UTF-8, rather than be misread.
	text, _ := japanese.ShiftJIS.NewDecoder().Bytes(sample) // it replaces what it cannot decode
	return japaneseWord.Match(text) || !insideLatinWord.Match(text)
}

// unifyLineEnds turns CR and CR LF into LF in place, and returns the new length.
func (d *decoder) unifyLineEnds(p []byte) int {
	if !d.afterCR && bytes.IndexByte(p, '\r') < 0 {
		return len(p)
	}
	n := 0
	for _, b := range p {
		skip := d.afterCR && b == '\n'
		if d.afterCR = b == '\r'; d.afterCR {
			b = '\n'
		}
		if !skip {
			p[n] = b
			n++
		}
	}
	return n
}
