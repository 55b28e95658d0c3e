// Package records writes rows as aligned text, CSV or JSON lines. Whatever a
// cell holds, it stays text in a spreadsheet and on a terminal.
package records

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/kehai/kehai/spec"
)

// Format is a way of writing rows. A *Format is the value of a --format flag.
type Format string

// The formats.
const (
	Text  Format = "text"
	CSV   Format = "csv"
	JSONL Format = "jsonl"
)

// Set reads a format's name.
func (f *Format) Set(name string) error {
	if format := Format(name); format != Text && format != CSV && format != JSONL {
		return fmt.Errorf("%q is not a format: write text, csv or jsonl", name)
	}
	*f = Format(name)
	return nil
}

func (f *Format) String() string { return string(*f) }

// Type names the flag's value in help.
func (*Format) Type() string { return "text|csv|jsonl" }

// Column is one field of every row.
type Column struct {
	Name  string
	Width int // in Text; a longer cell pushes the rest of its row along
}

const flushBytes = 64 << 10

// Writer writes rows cell by cell: a call for each column in turn, then EndRow.
// It allocates nothing once its buffer has grown. Call Flush at the end.
type Writer struct {
	out     io.Writer
	format  Format
	columns []Column
	buffer  []byte
	err     error

	column int // of the next cell
	row    int // where in buffer this row begins
	edge   int // Text: characters from the start of the row to the next column
}

// NewWriter begins a table. Text and CSV have a header, even with no rows.
func NewWriter(out io.Writer, format Format, columns ...Column) *Writer {
	w := &Writer{out: out, format: format, columns: columns}
	if format != JSONL {
		for _, column := range columns {
			w.Text(column.Name)
		}
		w.endLine()
	}
	return w
}

// begin starts the next cell.
func (w *Writer) begin() {
	column := &w.columns[w.column]
	switch w.format {
	case CSV:
		if w.column > 0 {
			w.buffer = append(w.buffer, ',')
		}
	case JSONL:
		opening := byte(',')
		if len(w.buffer) == w.row {
			opening = '{'
		}
		w.buffer = append(append(append(w.buffer, opening, '"'), column.Name...), '"', ':')
	default:
		if w.column > 0 {
			for range max(1, w.edge-utf8.RuneCount(w.buffer[w.row:])) {
				w.buffer = append(w.buffer, ' ')
			}
		}
		w.edge += max(column.Width, len(column.Name)) + 2
	}
	w.column++
}

func (w *Writer) quoteIfJSON() {
	if w.format == JSONL {
		w.buffer = append(w.buffer, '"')
	}
}

// Text writes any text.
func (w *Writer) Text(text string) {
	w.begin()
	switch w.format {
	case CSV:
		w.buffer = appendCSV(w.buffer, text)
	case JSONL:
		w.buffer = appendJSON(w.buffer, text)
	default:
		w.buffer = append(w.buffer, Printable(text)...)
	}
}

// Int writes a number.
func (w *Writer) Int(n int64) {
	w.begin()
	w.buffer = strconv.AppendInt(w.buffer, n, 10)
}

// Uint writes a number.
func (w *Writer) Uint(n uint64) {
	w.begin()
	w.buffer = strconv.AppendUint(w.buffer, n, 10)
}

// Digits writes a number in a column that otherwise holds Text: a string in JSON.
func (w *Writer) Digits(n uint64) {
	w.begin()
	w.quoteIfJSON()
	w.buffer = strconv.AppendUint(w.buffer, n, 10)
	w.quoteIfJSON()
}

// Bool writes true or false.
func (w *Writer) Bool(b bool) {
	w.begin()
	w.buffer = strconv.AppendBool(w.buffer, b)
}

// Empty writes a cell with no value: null in JSON.
func (w *Writer) Empty() {
	w.begin()
	if w.format == JSONL {
		w.buffer = append(w.buffer, "null"...)
	}
}

// SkipTo passes over the cells before a column, counted from 0. JSON leaves their keys out.
func (w *Writer) SkipTo(column int) {
	if w.format == JSONL {
		w.column = column
	}
	for w.column < column {
		w.begin()
	}
}

// Price writes yen or "market", and no price as Empty. In JSON it is a string,
// which keeps it out of floating point.
func (w *Writer) Price(price spec.Price) {
	if price == 0 {
		w.Empty()
		return
	}
	w.begin()
	w.quoteIfJSON()
	w.buffer = price.Append(w.buffer)
	w.quoteIfJSON()
}

// Decimal writes digits with perhaps a sign and a point, which Text would guard as a formula. It is a string in JSON.
func (w *Writer) Decimal(number string) {
	if number == "" {
		w.Empty()
		return
	}
	w.begin()
	w.quoteIfJSON()
	w.buffer = append(w.buffer, number...)
	w.quoteIfJSON()
}

// Time writes the time of day as HH:MM:SS.ffffff, and the zero Time as Empty.
func (w *Writer) Time(at spec.Time) {
	if at <= 0 {
		w.Empty()
		return
	}
	w.begin()
	w.quoteIfJSON()
	seconds, micros := int(at.OfDay()/time.Second), int(at.OfDay()%time.Second/time.Microsecond)
	text := append(appendPair(w.buffer, seconds/3600), ':')
	text = append(appendPair(text, seconds/60%60), ':')
	text = append(appendPair(text, seconds%60), '.')
	w.buffer = appendPair(appendPair(appendPair(text, micros/10_000), micros/100%100), micros%100)
	w.quoteIfJSON()
}

func appendPair(dst []byte, n int) []byte { return append(dst, byte('0'+n/10), byte('0'+n%10)) }

// Issue writes an issue code.
func (w *Writer) Issue(code spec.IssueCode) {
	size := len(code)
	for size > 0 && (code[size-1] == ' ' || code[size-1] == 0) {
		size--
	}
	for _, c := range code[:size] {
		if (c < '0' || c > '9') && (c < 'A' || c > 'Z') { // off the wire, it may be anything
			w.Text(code.String())
			return
		}
	}
	w.begin()
	w.quoteIfJSON()
	w.buffer = append(w.buffer, code[:size]...)
	w.quoteIfJSON()
}

// EndRow ends the row, skipping any columns that are left. It returns the first
// error that the output has given.
func (w *Writer) EndRow() error {
	w.SkipTo(len(w.columns))
	w.endLine()
	if len(w.buffer) >= flushBytes {
		return w.Flush()
	}
	return w.err
}

func (w *Writer) endLine() {
	switch w.format {
	case CSV:
	case JSONL:
		if len(w.buffer) == w.row {
			w.buffer = append(w.buffer, '{')
		}
		w.buffer = append(w.buffer, '}')
	default:
		w.buffer = bytes.TrimRight(w.buffer, " ")
	}
	w.buffer = append(w.buffer, '\n')
	w.column, w.edge, w.row = 0, 0, len(w.buffer)
}

// Flush writes out the rows so far. Call it between rows.
func (w *Writer) Flush() error {
	if w.err == nil && len(w.buffer) > 0 {
		_, w.err = w.out.Write(w.buffer)
	}
	w.buffer, w.row = w.buffer[:0], 0
	return w.err
}

// Format returns the way in which rows are written.
func (w *Writer) Format() Format { return w.format }
