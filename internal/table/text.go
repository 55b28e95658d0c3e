package table

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"
)

const separators = ",;\t|"

// textSource reads separated values.
type textSource struct {
	decoder     *decoder
	input       io.LimitedReader // topped up for each row, so that no row grows without bound
	rows        *csv.Reader
	maxRowBytes int
	titleLines  int
	width       int
	line        int
}

func (r *Reader) openText(input *bufio.Reader, layout Layout) error {
	s := &textSource{decoder: newDecoder(input), maxRowBytes: layout.MaxRowBytes}
	text := bufio.NewReaderSize(s.decoder, bufferBytes+layout.MaxRowBytes)
	top, err := text.Peek(text.Size())
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if len(bytes.TrimSpace(top)) == 0 {
		return errors.New("the file is empty: it needs a row of headings")
	}
	search := newHeaderSearch(layout, looksLikeDate)
	var separator rune
	line, offset, headerOffset := 0, 0, 0
	for row := range bytes.Lines(top) {
		if line++; line > maxTitleRows {
			break
		}
		for _, candidate := range separators {
			// A heading may hold a line break, so the row is not cut at the end of its line.
			cells, err := newCSVReader(bytes.NewReader(top[offset:]), candidate).Read()
			if err == nil && len(row) > 1 && search.offer(cells, line) {
				separator, headerOffset = candidate, offset
			}
		}
		offset += len(row)
	}
	if search.best.known == 0 && bytes.IndexByte(top, 0) >= 0 {
		return errors.New("this is not a table: save it as CSV (UTF-8, CP932 or UTF-16) or .xlsx")
	}
	if err := search.best.check(); err != nil {
		return err
	}
	_, _ = text.Discard(headerOffset) // they are in the buffer
	s.input.R, s.titleLines, s.width = text, search.best.line-1, len(search.best.headings)
	s.rows = newCSVReader(&s.input, separator)
	if search.best.absent {
		s.titleLines++
	} else if _, _, err := s.next(); err != nil {
		return fmt.Errorf("line %d: %w", search.best.line, err)
	}
	r.source, r.header, r.semicolon = s, search.best, separator == ';'
	return nil
}

func newCSVReader(input io.Reader, separator rune) *csv.Reader {
	rows := csv.NewReader(input)
	rows.Comma, rows.FieldsPerRecord = separator, -1
	rows.LazyQuotes, rows.ReuseRecord = true, true
	rows.TrimLeadingSpace = separator != '\t' // it would swallow empty cells
	return rows
}

func (s *textSource) next() ([]string, int, error) {
	const readAheadBytes = 16 << 10 // more than encoding/csv buffers
	s.input.N = int64(s.maxRowBytes + readAheadBytes)
	cells, err := s.rows.Read()
	if err != nil && s.input.N > 0 {
		return nil, s.line + 1, err
	}
	if err != nil {
		return nil, s.line + 1, fmt.Errorf("more than %d empty lines follow: remove them", s.maxRowBytes/2)
	}
	first, _ := s.rows.FieldPos(0)
	s.line = s.titleLines + first
	size := len(cells)
	for _, cell := range cells {
		size += len(cell)
	}
	if size > s.maxRowBytes || s.input.N == 0 {
		return nil, s.line, fmt.Errorf("the row is longer than the limit of %d bytes: look for a quote that is never closed", s.maxRowBytes)
	}
	return cells, s.line, s.check(cells)
}

func (s *textSource) check(cells []string) error {
	for i, cell := range cells {
		if isPlain(cell) {
			continue
		}
		if strings.ContainsRune(cell, utf8.RuneError) {
			return fmt.Errorf("cell %d, %s, has bytes that are not %s: type it again, or save the file as UTF-8",
				i+1, Quote(cell), s.decoder.encoding)
		}
		// Quotes are read leniently, so one that is never closed takes in the rows below it.
		if strings.Contains(cell, "\n") {
			if taken := strings.Count(cell, string(s.rows.Comma)); taken >= s.width-1 || taken > 0 && len(cells) < s.width {
				return fmt.Errorf("cell %d, %s, opens a quote that is not closed: close or remove it", i+1, Quote(cell))
			}
		}
	}
	return nil
}

func (s *textSource) close() error { return nil }
