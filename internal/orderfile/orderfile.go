// Package orderfile reads an order file, which is a table or a capture of an
// MBO feed, as commands in order of time.
package orderfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed/capture"
	"github.com/kehai/kehai/internal/table"
	"github.com/kehai/kehai/spec"
)

// MaxParticipants is how many participants a file may name.
const MaxParticipants = 4096

// source is one kind of order file.
type source interface {
	next(*order.Command) error
	participant(order.Account) string
	id(uint64) string
	warnings() []string
	close() error
}

// Reader gives an order file's commands. Participant and ID may be called from
// any goroutine, also after Close.
type Reader struct {
	file   *os.File
	source source
	err    error
}

// Limits bounds an order file that is a table.
type Limits struct {
	Table table.Limits
	// PastMidnight is how far the day runs into the next morning. Times of day up to then are that morning's.
	PastMidnight time.Duration
}

// Open opens an order file whose times are to fall on date.
func (l Limits) Open(path string, date spec.Date) (*Reader, error) {
	file, isCapture, err := openFile(path)
	if err != nil {
		return nil, err
	}
	r := &Reader{file: file}
	if isCapture {
		r.source, err = newCaptureSource(path, file, date)
	} else {
		r.source, err = newTableSource(path, file, date, l)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return r, nil
}

func openFile(path string) (file *os.File, isCapture bool, err error) {
	// Before opening, which would wait for a pipe's writer.
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, false, fmt.Errorf("order file: %w", err)
	case info.IsDir():
		return nil, false, fmt.Errorf("%s is a folder: name an order file", path)
	case !info.Mode().IsRegular():
		return nil, false, fmt.Errorf("%s is a pipe or a device, and an order file is read twice, to check it and to play it: save it as a file first", path)
	}
	if file, err = os.Open(path); err != nil {
		return nil, false, err
	}
	var head [capture.MagicBytes]byte
	n, _ := file.ReadAt(head[:], 0) // an error comes again when the file is read
	return file, capture.Detect(head[:n]), nil
}

// Next sets *command to the next command, whose time is not before the last
// one's. It returns io.EOF at the end. Any error is final.
//
// Account and Participant both count participants in order of first appearance,
// from 0. An operator's action has neither.
func (r *Reader) Next(command *order.Command) error {
	if r.err == nil {
		r.err = r.source.next(command)
	}
	return r.err
}

// Participant returns the file's name for an account that Next has given.
func (r *Reader) Participant(account order.Account) string { return r.source.participant(account) }

// ID returns the file's word for an ID that Next has given.
func (r *Reader) ID(id uint64) string { return r.source.id(id) }

// Close releases the file.
func (r *Reader) Close() error { return errors.Join(r.source.close(), r.file.Close()) }

// Summary is what Check finds.
type Summary struct {
	Rows         int       // commands
	Participants int       // accounts run from 0 to one less than this
	First, Last  spec.Time // zero if there are no commands
	Warnings     []string
}

// Check reads a whole order file, so that its faults are known before anything is played.
func (l Limits) Check(path string, date spec.Date) (summary Summary, err error) {
	r, err := l.Open(path, date)
	if err != nil {
		return Summary{}, err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	var command order.Command
	for r.Next(&command) == nil {
		if summary.Rows++; summary.Rows == 1 {
			summary.First = command.Time
		}
		if summary.Last = command.Time; command.Action.IsOrder() {
			summary.Participants = max(summary.Participants, int(command.Account)+1)
		}
	}
	if !errors.Is(r.err, io.EOF) {
		return Summary{}, r.err
	}
	if summary.Warnings = r.source.warnings(); summary.Rows == 0 {
		summary.Warnings = append(summary.Warnings, path+": the file holds no orders")
	}
	return summary, nil
}
