package trades

import (
	"fmt"
	"math"

	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

// Visitor takes the records in the order in which they were made. What it is
// given is valid only during the call. Any function may be nil.
type Visitor struct {
	Fill  func(*Fill) error
	Event func(Event) error
	Mark  func(Mark) error
}

// Log is a day's records, wherever they are read from. Each call reads them from the start.
type Log func(Visitor) error

// FromArchive returns the records that an archive holds when the Log is called.
func FromArchive(archive *recovery.Archive) Log {
	return func(v Visitor) error { return archive.Read(Stream, 1, math.MaxInt, v.Reader()) }
}

// FromJournal returns the records in a data folder's journal of a day. It needs no running exchange.
func FromJournal(files disk.FS, dir string, date spec.Date) Log {
	return func(v Visitor) error {
		read := v.Reader()
		return recovery.ReadBatches(files, dir, date, func(batch *recovery.Batch) error {
			for i := range batch.Runs {
				if batch.Runs[i].Stream != Stream {
					continue
				}
				for record := range batch.Runs[i].Messages() {
					if err := read(record); err != nil {
						return err
					}
				}
			}
			return nil
		})
	}
}

// WithoutCancellations returns the records but for those that cancel a trade.
func (log Log) WithoutCancellations() Log {
	return log.without(func(kind Kind) bool { return kind == Cancelled })
}

// WithoutFeedEvents returns only the fills, and the records that cancel a trade.
func (log Log) WithoutFeedEvents() Log {
	return log.without(func(kind Kind) bool { return kind != Cancelled })
}

func (log Log) without(unwanted func(Kind) bool) Log {
	return func(v Visitor) error {
		return log(Visitor{Fill: v.Fill, Mark: v.Mark, Event: func(event Event) error {
			if unwanted(event.Kind) || v.Event == nil {
				return nil
			}
			return v.Event(event)
		}})
	}
}

// Reader returns a function that takes the Stream's records one by one.
func (v Visitor) Reader() func(record []byte) error {
	var fill Fill
	return func(record []byte) error {
		if len(record) == fillBytes && record[0] == fillRecord {
			if v.Fill == nil {
				return nil
			}
			fill.decode(record)
			return v.Fill(&fill)
		}
		if mark, isMark := decodeMark(record); isMark {
			if v.Mark == nil {
				return nil
			}
			return v.Mark(mark)
		}
		event, known := decodeEvent(record)
		if !known {
			return fmt.Errorf("a stored trade record of %d bytes is of no kind that this release knows", len(record))
		}
		if v.Event == nil {
			return nil
		}
		return v.Event(event)
	}
}
