package recovery

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/kehai/kehai/recovery/disk"
)

const (
	readAheadBytes = 1 << 20
	sectorBytes    = 512 // a power cut loses whole sectors
)

var zeroSector [sectorBytes]byte

// scanner reads a journal's records in order, and tells a torn tail from damage.
type scanner struct {
	file      disk.File
	path      string
	fileBytes int64
	at        position
	tornBytes int64 // set once next has returned io.EOF
	// syncedBytes is how much the records and the checkpoint so far show to have been on disk.
	syncedBytes int64

	window       []byte
	windowOffset int64
	unpacked     []byte
	batch        Batch
}

func newScanner(file disk.File, path string) (*scanner, error) {
	if err := readFileHeader(file, path, journalMagic); err != nil {
		return nil, err
	}
	size, err := file.Size()
	return &scanner{file: file, path: path, fileBytes: size, at: journalStart}, err
}

// view returns count bytes from offset, or as many as the file has there.
func (s *scanner) view(offset int64, count int) ([]byte, error) {
	count = int(max(0, min(int64(count), s.fileBytes-offset)))
	if offset < s.windowOffset || offset+int64(count) > s.windowOffset+int64(len(s.window)) {
		want := int(max(0, min(int64(max(count, readAheadBytes)), s.fileBytes-offset)))
		s.window = slices.Grow(s.window[:0], want)[:want]
		n, err := s.file.ReadAt(s.window, offset)
		s.window, s.windowOffset = s.window[:n], offset
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
	}
	rest := s.window[offset-s.windowOffset:]
	return rest[:min(count, len(rest))], nil
}

// next returns the next batch, valid until the next call, or io.EOF after the last whole one.
func (s *scanner) next() (*Batch, error) {
	fault, err := s.read()
	if fault == "" || err != nil {
		return &s.batch, err
	}
	damaged, err := s.inspectTail()
	if err != nil {
		return nil, err
	}
	if !damaged {
		return nil, io.EOF
	}
	// A running exchange may have finished the record since it was read.
	s.window = s.window[:0]
	if fault, err = s.read(); fault == "" || err != nil {
		return &s.batch, err
	}
	return nil, &DamageError{s.path, s.at.offset, fault + ", and good records follow it"}
}

// read decodes the record at s.at and steps past it, or says what is wrong with it.
func (s *scanner) read() (fault string, err error) {
	header, err := s.view(s.at.offset, frameHeaderBytes)
	if len(header) < frameHeaderBytes {
		return "the record is cut off", err
	}
	h, valid := parseFrameHeader(header, s.at.offset)
	if !valid || h.number != s.at.records+1 {
		return "the record's header is wrong", nil
	}
	sum := le.Uint32(header)
	payload, err := s.view(s.at.offset+frameHeaderBytes, h.payloadBytes)
	if len(payload) < h.payloadBytes {
		return "the record is cut off", err
	}
	content, bad := h.unpack(payload, &s.unpacked)
	if bad == nil {
		bad = s.batch.decode(content)
	}
	if bad != nil {
		return "the record is unreadable: " + bad.Error(), nil
	}
	s.at = s.at.after(frameHeaderBytes+h.payloadBytes, sum)
	s.syncedBytes = max(s.syncedBytes, h.syncedBytes)
	return "", nil
}

// inspectTail decides about a bad record at s.at. It is a torn tail if no record
// follows it, or if it has a sector of zeros and none that follows had seen it
// synced: without syncs, a power cut can lose a sector and keep later ones.
func (s *scanner) inspectTail() (damaged bool, err error) {
	bad, followed := s.at.offset, false
	s.tornBytes = 0
	for offset := bad; offset < s.fileBytes; offset++ {
		header, err := s.view(offset, sectorBytes)
		if len(header) == 0 {
			return false, err
		}
		if bytes.Equal(header, zeroSector[:]) {
			offset += sectorBytes - frameHeaderBytes // no header is all zeros
			continue
		}
		if header[0] != 0 {
			s.tornBytes = offset + 1 - bad
		}
		if offset == bad || len(header) < frameHeaderBytes {
			continue
		}
		h, valid := parseFrameHeader(header, offset)
		if !valid || h.number <= s.at.records {
			continue
		}
		if h.syncedBytes > bad {
			return true, nil
		}
		if !followed {
			if lost, err := s.hasLostSector(bad, offset); !lost {
				return true, err
			}
			followed = true
		}
	}
	return false, nil
}

func (s *scanner) hasLostSector(from, to int64) (bool, error) {
	for from < to {
		count := sectorBytes - from%sectorBytes
		sector, err := s.view(from, int(count))
		if err != nil {
			return false, err
		}
		if len(bytes.TrimLeft(sector, "\x00")) == 0 {
			return true, nil
		}
		from += count
	}
	return false, nil
}

// seek moves to a checkpoint's position, if the record before it is still the one that it knew.
func (s *scanner) seek(to position) (found bool, err error) {
	if to.records == 0 || to.lastOffset < fileHeaderBytes {
		return false, nil
	}
	s.at = position{records: to.records - 1, offset: to.lastOffset}
	fault, err := s.read()
	if err != nil || fault != "" || s.at != to {
		s.at = journalStart
		return false, err
	}
	s.syncedBytes = to.offset
	return true, nil
}

// placed says of an error that it concerns the record last read.
func (s *scanner) placed(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s, record %d at offset %d: %w", s.path, s.at.records, s.at.lastOffset, err)
}

// each hands over every batch from s.at to the end.
func (s *scanner) each(use func(*Batch) error) error {
	for {
		batch, err := s.next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = use(batch)
		}
		if err != nil {
			return err
		}
	}
}
