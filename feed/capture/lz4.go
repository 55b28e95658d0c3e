package capture

import (
	"bufio"
	"errors"
	"io"
	"slices"
)

const (
	lz4HasBlockSums   = 0x10
	lz4HasContentSize = 0x08
	lz4HasContentSum  = 0x04
	lz4HasDictionary  = 0x01
	lz4Stored         = 1 << 31 // in a block's size: it is not compressed
	lz4MaxBlockBytes  = 4 << 20
)

// lz4Blocks stands before the LZ4 decoder, which gives nothing of a block that
// is cut off, although that may be 4 MiB. It shortens such a block to a whole one.
// What it does not understand it passes on, for the decoder to judge.
type lz4Blocks struct {
	input   *bufio.Reader
	flags   byte // of the frame
	inFrame bool
	lost    bool
	piece   []byte
	unread  []byte // of piece
	err     error
}

func (b *lz4Blocks) Read(p []byte) (int, error) {
	for len(b.unread) == 0 {
		switch {
		case b.err != nil:
			return 0, b.err
		case b.lost:
			return b.input.Read(p)
		}
		b.piece = b.piece[:0]
		if b.inFrame {
			b.readBlock()
		} else {
			b.readFrameHeader()
		}
		b.unread = b.piece
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

// take adds up to count bytes to the piece, and reports whether all were there.
func (b *lz4Blocks) take(count int) bool {
	have := len(b.piece)
	b.piece = slices.Grow(b.piece, count)
	n, err := io.ReadFull(b.input, b.piece[have:have+count])
	if errors.Is(err, io.EOF) && b.inFrame {
		err = io.ErrUnexpectedEOF
	}
	b.piece, b.err = b.piece[:have+n], err
	return err == nil
}

// ifFlagged returns the size of a field that the frame may lack.
func (b *lz4Blocks) ifFlagged(flag byte, size int) int { return size * int(min(b.flags&flag, 1)) }

func (b *lz4Blocks) readFrameHeader() {
	head, _ := b.input.Peek(MagicBytes + 1)
	if b.lost = len(head) <= MagicBytes || !hasMagic(head, lz4Magic); !b.lost {
		b.flags, b.inFrame = head[MagicBytes], true
		b.take(MagicBytes + 3 + b.ifFlagged(lz4HasContentSize, 8) + b.ifFlagged(lz4HasDictionary, 4))
	}
}

func (b *lz4Blocks) readBlock() {
	if !b.take(4) {
		return
	}
	word := le.Uint32(b.piece)
	switch size := int(word &^ lz4Stored); {
	case word == 0:
		b.take(b.ifFlagged(lz4HasContentSum, 4))
		b.inFrame = false
	case size > lz4MaxBlockBytes:
		b.lost = true
	case !b.take(size+b.ifFlagged(lz4HasBlockSums, 4)) && b.flags&lz4HasBlockSums == 0 && len(b.piece) > 4:
		if word&lz4Stored == 0 {
			b.piece = append(b.piece[:4+wholeSequences(b.piece[4:])], 0) // a block ends in literals: here none
		}
		le.PutUint32(b.piece, word&lz4Stored|uint32(len(b.piece)-4))
	}
}

// wholeSequences returns how much of a block is whole pairs of literals and a match.
func wholeSequences(block []byte) (whole int) {
	at := 0
	length := func(nibble byte) int {
		total := int(nibble)
		for more := nibble == 15; more; at++ {
			if more = at < len(block); more {
				total, more = total+int(block[at]), block[at] == 255
			}
		}
		return total
	}
	for at < len(block) {
		token := block[at]
		at++
		literals := length(token >> 4)
		at += literals + 2
		if length(token & 15); at <= len(block) {
			whole = at
		}
	}
	return whole
}
