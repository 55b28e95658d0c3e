// Package table reads users' tables as people save them: text in any usual
// encoding and with any usual separator, or a workbook. It streams, and its
// errors name the file, line, column and value. docs/input-files.md lists what it takes.
package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"unicode/utf8"
)

// The limits that apply unless a Layout sets its own.
const (
	DefaultMaxRowBytes      = 64 << 10
	DefaultMaxWorkbookBytes = 512 << 20
)

const bufferBytes = 64 << 10

// Column is a column that the caller wants.
type Column struct {
	Name     string
	Aliases  []string // other headings that mean the same
	Required bool
}

// Layout says what to look for. A Reader's methods take an index into Columns.
type Layout struct {
	Columns []Column
	Ignored []string // headings that are expected but not wanted, and draw no warning
	Limits
	// DatesNeedNoHeading lets the first column that holds a date serve as
	// Columns[0], in a table that has no known heading.
	DatesNeedNoHeading bool
}

// Within returns the layout with other limits.
func (l Layout) Within(limits Limits) Layout {
	l.Limits = limits
	return l
}

// Limits bounds what is read. Zero takes the default.
type Limits struct {
	MaxRowBytes      int
	MaxWorkbookBytes int64 // unpacked
}

// source gives the rows below a header, and their line numbers.
type source interface {
	next() (cells []string, line int, err error)
	close() error
}

// Reader steps through the rows of a table.
type Reader struct {
	name    string
	file    *os.File // nil unless the Reader opened it
	source  source
	header  header
	ignored []string
	cells   []string
	line    int

	workbook  bool // numbers and times come as a spreadsheet stores them
	from1904  bool // the workbook counts its days from 1904
	semicolon bool // as saved where the decimal mark is a comma
	// decimalComma is set once a number has shown that its decimal mark is a comma.
	decimalComma bool
}

// Open opens a table and finds its header.
func Open(path string, layout Layout) (*Reader, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r, err := NewReader(path, file, layout)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	r.file = file
	return r, nil
}

// NewReader is Open for a stream, which errors call name.
func NewReader(name string, input io.Reader, layout Layout) (*Reader, error) {
	if layout.MaxRowBytes <= 0 {
		layout.MaxRowBytes = DefaultMaxRowBytes
	}
	if layout.MaxWorkbookBytes <= 0 {
		layout.MaxWorkbookBytes = DefaultMaxWorkbookBytes
	}
	buffered := bufio.NewReaderSize(input, bufferBytes)
	start, err := buffered.Peek(8)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	r := &Reader{name: name, ignored: layout.Ignored}
	switch {
	case bytes.HasPrefix(start, []byte("\xd0\xcf\x11\xe0")):
		err = errors.New("this is an old binary .xls workbook, or one with a password: " +
			"open it in a spreadsheet and save it as .xlsx or CSV, without a password")
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		err = errors.New("the file is compressed: unpack it with gunzip first")
	case bytes.HasPrefix(start, []byte("PK\x03\x04")):
		err = r.openWorkbook(buffered, layout)
	default:
		err = r.openText(buffered, layout)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	r.line = r.header.line
	return r, nil
}

// Close releases the file.
func (r *Reader) Close() error {
	err := r.source.close()
	if r.file != nil {
		err = errors.Join(err, r.file.Close())
	}
	return err
}

// Each calls visit on every row that is left, up to the first error.
func (r *Reader) Each(visit func() error) error {
	for {
		if err := r.Next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := visit(); err != nil {
			return err
		}
	}
}

// Next moves to the next row, passing over empty rows, comments and repeats of
// the header. It returns io.EOF after the last.
func (r *Reader) Next() error {
	for {
		var err error
		if r.cells, r.line, err = r.source.next(); errors.Is(err, io.EOF) {
			return io.EOF
		} else if err != nil {
			return r.RowErrorf("%w", err)
		}
		filled, last := 0, 0
		for i, cell := range r.cells {
			if r.cells[i] = trim(cell); r.cells[i] != "" {
				filled, last = filled+1, i
			}
		}
		switch {
		case filled == 0, filled == 1 && r.cells[0] != "" && r.cells[0][0] == '#':
		case r.header.absent:
			return nil
		case last >= len(r.header.headings):
			return r.RowErrorf("%s stands beyond the header's %d columns: give its column a heading, "+
				"or put quotes round a value that holds the separator, such as \"1,234\"", Quote(r.cells[last]), len(r.header.headings))
		case !slices.Equal(r.cells, r.header.headings):
			return nil
		}
	}
}

// Line returns the current row's line, or its row number in a workbook.
func (r *Reader) Line() int { return r.line }

// Has reports whether the table has the column.
func (r *Reader) Has(column int) bool { return r.header.places[column] >= 0 }

// Warnings names the columns that the layout does not know, as one may be a slip of the pen.
func (r *Reader) Warnings() []string {
	var unknown []string
	for place, heading := range r.header.headings {
		same := func(other string) bool { return headingKey(other) == headingKey(heading) }
		if heading != "" && !slices.Contains(r.header.places, place) && !slices.ContainsFunc(r.ignored, same) {
			unknown = append(unknown, heading)
		}
	}
	if len(unknown) == 0 {
		return nil
	}
	return []string{fmt.Sprintf("%s: columns that are not used: %s", r.name, quoteAll(unknown))}
}

// Text returns a cell without the space round it, or nothing if the table lacks the column.
func (r *Reader) Text(column int) string {
	if place := r.header.places[column]; place >= 0 && place < len(r.cells) {
		return r.cells[place]
	}
	return ""
}

// Empty reports whether a cell has no value: nothing, or a mark that stands for nothing.
func (r *Reader) Empty(column int) bool {
	switch r.Text(column) {
	case "", "-", "－", "―", "—", "–", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan", `\N`:
		return true
	default:
		return false
	}
}

// Errorf returns an error about a cell of the current row. The message follows the cell's value.
func (r *Reader) Errorf(column int, format string, args ...any) error {
	value := "the empty cell"
	if text := r.Text(column); text != "" {
		value = Quote(text)
	} else if !r.Has(column) {
		value = "the missing column"
	}
	return fmt.Errorf("%s, column %s: %s %w", r.Place(), r.header.columns[column].Name, value, fmt.Errorf(format, args...))
}

// RowErrorf returns an error about the current row.
func (r *Reader) RowErrorf(format string, args ...any) error {
	return fmt.Errorf("%s: %w", r.Place(), fmt.Errorf(format, args...))
}

// Place names the file and the current line.
func (r *Reader) Place() string { return fmt.Sprintf("%s, line %d", r.name, r.line) }

// Quote makes a user's text short and safe enough for a message.
func Quote(text string) string {
	const maxRunes = 40
	if utf8.RuneCountInString(text) > maxRunes {
		return fmt.Sprintf("%.*q...", maxRunes, text)
	}
	return fmt.Sprintf("%q", text)
}

func quoteAll(texts []string) string {
	const most = 12
	var quoted []string
	for _, text := range texts[:min(len(texts), most)] {
		quoted = append(quoted, Quote(text))
	}
	if len(texts) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(texts)-most))
	}
	return strings.Join(quoted, ", ")
}
