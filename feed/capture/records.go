package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	maxRecordBytes = 1 << 20 // four times tcpdump's largest snapshot length
	maxInterfaces  = 4096

	pcapMicroMagic        = 0xa1b2c3d4
	pcapNanoMagic         = 0xa1b23c4d
	pcapFileHeaderBytes   = 24
	pcapRecordHeaderBytes = 16

	pcapngMagic   = "\x0a\x0d\x0d\x0a"
	minBlockBytes = 12 // type, length, and the length again

	sectionBlock   = 0x0a0d0d0a
	interfaceBlock = 1
	oldPacketBlock = 2
	simpleBlock    = 3
	packetBlock    = 6
)

// records stands between a file and pcapgo, which believes every length that it
// reads and keeps some kinds of block for ever. It passes on only whole records
// of a sane size, one at a time, and so knows where an error lies.
type records struct {
	input      *bufio.Reader
	order      binary.ByteOrder
	pcapng     bool
	interfaces int

	record []byte
	unread []byte // of record
	offset int64  // where record begins
	err    error
}

func pcapByteOrder(head []byte) binary.ByteOrder {
	if len(head) < MagicBytes {
		return nil
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if magic := order.Uint32(head); magic == pcapMicroMagic || magic == pcapNanoMagic {
			return order
		}
	}
	return nil
}

// recognise sets the format from the first bytes.
func (r *records) recognise(head []byte) error {
	if len(head) == 0 {
		return fmt.Errorf("it is empty, so %w", ErrNotCapture)
	}
	r.order, r.pcapng = pcapByteOrder(head), hasMagic(head, pcapngMagic)
	if r.order == nil && !r.pcapng {
		return ErrNotCapture
	}
	return nil
}

// Read gives what is left of the current record, or else the next one.
func (r *records) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.offset += int64(len(r.record))
		r.record = r.record[:0]
		if r.pcapng {
			r.err = r.nextBlock()
		} else {
			r.err = r.nextRecord()
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// fill reads the record up to size bytes. It gives io.EOF only between records.
func (r *records) fill(size int) error {
	have := len(r.record)
	r.record = slices.Grow(r.record, size-have)[:size]
	_, err := io.ReadFull(r.input, r.record[have:])
	if have > 0 && errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (r *records) nextRecord() error {
	size := pcapFileHeaderBytes
	if r.offset > 0 {
		if err := r.fill(pcapRecordHeaderBytes); err != nil {
			return err
		}
		frameBytes := r.order.Uint32(r.record[8:])
		if frameBytes > maxRecordBytes {
			return errTooLarge(frameBytes)
		}
		size = pcapRecordHeaderBytes + int(frameBytes)
	}
	if err := r.fill(size); err != nil {
		return err
	}
	r.unread = r.record
	return nil
}

func (r *records) nextBlock() error {
	if err := r.fill(minBlockBytes); err != nil {
		return err
	}
	if hasMagic(r.record, pcapngMagic) {
		r.order, r.interfaces = binary.LittleEndian, 0
		if hasMagic(r.record[8:], "\x1a\x2b\x3c\x4d") {
			r.order = binary.BigEndian
		}
	}
	kind, size := r.order.Uint32(r.record), r.order.Uint32(r.record[4:])
	if size < minBlockBytes || size%4 != 0 {
		return fmt.Errorf("a block cannot be %d bytes long", size)
	}
	if !slices.Contains([]uint32{sectionBlock, interfaceBlock, oldPacketBlock, simpleBlock, packetBlock}, kind) {
		if _, err := io.CopyN(io.Discard, r.input, int64(size-minBlockBytes)); errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		} else if err != nil {
			return err
		}
		r.offset += int64(size - minBlockBytes)
		return nil
	}
	if size > maxRecordBytes {
		return errTooLarge(size)
	}
	if err := r.fill(int(size)); err != nil {
		return err
	}
	if err := r.checkBlock(kind); err != nil {
		return err
	}
	r.unread = r.record
	return nil
}

// checkBlock makes sure that no length inside the block leads out of it.
func (r *records) checkBlock(kind uint32) error {
	end := len(r.record) - 4
	if r.order.Uint32(r.record[end:]) != r.order.Uint32(r.record[4:]) {
		return errors.New("a block's two lengths differ")
	}
	options := 0 // where they begin
	switch kind {
	case sectionBlock:
		options = 24
	case interfaceBlock:
		if r.interfaces++; r.interfaces > maxInterfaces {
			return fmt.Errorf("it has more than %d interfaces", maxInterfaces)
		}
		options = 16
	case simpleBlock:
		if end < 12 {
			return errOverrun
		}
		// It states only the length on the wire, of which it may hold less.
		r.order.PutUint32(r.record[8:], min(r.order.Uint32(r.record[8:]), uint32(end-12)))
		return nil
	default:
		if end < 28 || r.order.Uint32(r.record[20:]) > uint32(end-28) {
			return errOverrun
		}
		options = 28 + padded(int(r.order.Uint32(r.record[20:])))
	}
	for options < end {
		options += 4 + padded(int(r.order.Uint16(r.record[options+2:])))
	}
	if options > end {
		return errOverrun
	}
	return nil
}

func padded(size int) int { return (size + 3) &^ 3 }

var errOverrun = errors.New("a block is shorter than its contents")

func errTooLarge(size uint32) error {
	return fmt.Errorf("a record of %d bytes is over the limit of %d", size, maxRecordBytes)
}

// explain turns an error met in reading into one for the caller.
func (r *records) explain(err error) error {
	if r.err != nil && !errors.Is(r.err, io.EOF) {
		err = r.err // pcapgo takes a cut at the start of a block for a clean end
	}
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return &CutOffError{Offset: r.offset}
	case errors.Is(err, io.EOF):
		return io.EOF
	}
	return fmt.Errorf("the capture cannot be read past byte %d: %w; get a fresh copy, or mend it with pcapfix", r.offset, err)
}
