package recovery

import "slices"

// An LZ4 block is a series of sequences. Each is a token, literal bytes and then a
// copy of earlier bytes, except that the last has no copy. A copy is relative, so
// blocks can be joined: one's last literals go before the next one's first.
const (
	lengthMask  = 15 // of each half of a token; at this, more bytes of the length follow
	offsetBytes = 2
)

// splice makes one LZ4 block of content, parts of which have been packed by themselves.
type splice struct {
	content []byte
	covered int // bytes of content that block stands for
	block   []byte
}

// add takes what content[start:end] was packed to, by our own compressor. Parts come in order, and what lies between them stays as it is.
func (s *splice) add(start, end int, packed []byte) {
	first, firstCopy := literalsAt(packed, 0)
	if firstCopy == len(packed) {
		return
	}
	last, literals, at := 0, first, firstCopy
	for at < len(packed) {
		if at += offsetBytes; packed[last]&lengthMask == lengthMask {
			_, at = moreLength(packed, at)
		}
		last = at
		literals, at = literalsAt(packed, at)
	}
	s.addLiterals(start+first, packed[0]&lengthMask)
	s.block, s.covered = append(s.block, packed[firstCopy:last]...), end-literals
}

// finish returns the block.
func (s *splice) finish() []byte {
	s.addLiterals(len(s.content), 0)
	return s.block
}

func (s *splice) addLiterals(end int, copyLength byte) {
	count := end - s.covered
	s.block = append(s.block, byte(min(count, lengthMask))<<4|copyLength)
	if count -= lengthMask; count >= 0 {
		for ; count >= 255; count -= 255 {
			s.block = append(s.block, 255)
		}
		s.block = append(s.block, byte(count))
	}
	s.block = append(s.block, s.content[s.covered:end]...)
}

// literalsAt returns how many literals the sequence at a token has, and where they end.
func literalsAt(packed []byte, token int) (count, end int) {
	if count, end = int(packed[token]>>4), token+1; count == lengthMask {
		count, end = moreLength(packed, end)
	}
	return count, end + count
}

func moreLength(packed []byte, at int) (length, end int) {
	for length = lengthMask; packed[at] == 255; at++ {
		length += 255
	}
	return length + int(packed[at]), at + 1
}

// A run within these sizes is packed once, and is both a part of the journal's record and a block of the archive.
const (
	leastSharedRunBytes = 8 << 10
	mostSharedRunBytes  = maxBlockFrame / 2
)

// addSpliced is add for a batch, which f.content holds. It packs only the runs of long messages, and keeps
// in f.packedRuns those that the archive can use.
func (f *framer) addSpliced(batch *Batch, offset int64, number uint64, syncedBytes int64) uint32 {
	start := len(f.frames)
	whole := splice{content: f.content, block: append(f.frames, make([]byte, frameHeaderBytes)...)}
	room, end := slices.Grow(f.packedRoom[:0], len(f.content))[:len(f.content)], batchFieldsBytes+len(batch.Input)
	f.packedRoom = room
	for i := range batch.Runs {
		run, begin := &batch.Runs[i], end
		end += run.size()
		var packed []byte
		if run.packsWell() {
			size, _ := f.compressor.CompressBlock(f.content[begin:end], room[:end-begin-1]) // zero if it would not shrink
			if packed, room = room[:size], room[size:]; size > 0 {
				whole.add(begin, end, packed)
			}
		}
		if len(run.Data) < leastSharedRunBytes || run.size() > mostSharedRunBytes {
			packed = nil
		}
		f.packedRuns = append(f.packedRuns, packed)
	}
	if f.frames = whole.finish(); len(f.frames)-start-frameHeaderBytes >= len(f.content) {
		f.frames = append(f.frames[:start+frameHeaderBytes], f.content...)
	}
	return sealFrame(f.frames[start:], len(f.content), offset, number, syncedBytes)
}
