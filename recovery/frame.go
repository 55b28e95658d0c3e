package recovery

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/pierrec/lz4/v4"

	"github.com/kehai/kehai/recovery/disk"
)

// Every file begins with eight letters and a version.
const (
	fileHeaderBytes = 12
	formatVersion   = 1
	// A release that knows only the first would drop the numbers of groups 91 and 92.
	reservationVersion = 2

	journalMagic     = "KEHAIJNL"
	archiveMagic     = "KEHAIARC"
	checkpointMagic  = "KEHAICKP"
	reservationMagic = "KEHAIRSV"
	correctionsMagic = "KEHAICOR"
)

// The journal and the archive are series of frames:
//
//	 0  checksum of the frame's offset and of bytes 4 to 31
//	 4  checksum of the payload
//	 8  payload bytes
//	12  payload bytes once unpacked; the same if it is not packed with LZ4
//	16  journal: the record's number, from 1
//	24  journal: how much of the file was known to be on disk before this write
//	32  payload
const (
	frameHeaderBytes = 32
	maxPayloadBytes  = 1 << 30
	lz4BestRatio     = 255
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// DamageError reports stored bytes that are not what was written.
type DamageError struct {
	Path   string
	Offset int64
	Cause  string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("%s is damaged at offset %d: %s", e.Path, e.Offset, e.Cause)
}

// versionOf returns the version in which a kind of file is written. All before it are read too.
func versionOf(magic string) uint32 {
	if magic == reservationMagic {
		return reservationVersion
	}
	return formatVersion
}

func fileHeader(magic string) []byte { return le.AppendUint32([]byte(magic), versionOf(magic)) }

func checkFileHeader(path, magic string, start []byte) error {
	if len(start) < fileHeaderBytes || string(start[:len(magic)]) != magic {
		return &DamageError{path, 0, "it does not begin with " + magic}
	}
	if version := le.Uint32(start[len(magic):]); version == 0 || version > versionOf(magic) {
		return fmt.Errorf("%s has format version %d, and this Kehai reads version %d: use a later release", path, version, versionOf(magic))
	}
	return nil
}

func readFileHeader(file disk.File, path, magic string) error {
	start := make([]byte, fileHeaderBytes)
	n, err := file.ReadAt(start, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	return checkFileHeader(path, magic, start[:n])
}

// seal ends a file that is written and read whole with a checksum.
func seal(content []byte) []byte {
	return le.AppendUint32(content, crc32.Checksum(content, castagnoli))
}

// sealPieces is seal for content that is in pieces.
func sealPieces(pieces [][]byte) [][]byte {
	var sum uint32
	for _, piece := range pieces {
		sum = crc32.Update(sum, castagnoli, piece)
	}
	return append(pieces, le.AppendUint32(nil, sum))
}

// readSealed returns what lies between a sealed file's header and its checksum.
func readSealed(fs disk.FS, path, magic string) ([]byte, error) {
	content, err := disk.ReadFile(fs, path)
	if err != nil {
		return nil, err
	}
	end := len(content) - crc32.Size
	if end < fileHeaderBytes || le.Uint32(content[end:]) != crc32.Checksum(content[:end], castagnoli) {
		return nil, &DamageError{path, 0, "its checksum does not match"}
	}
	return content[fileHeaderBytes:end], checkFileHeader(path, magic, content)
}

type frameHeader struct {
	payloadSum    uint32
	payloadBytes  int
	unpackedBytes int
	number        uint64
	syncedBytes   int64
}

// headerSum covers the offset too, so that a frame is valid only where it was written.
func headerSum(header []byte, offset int64) uint32 {
	return crc32.Update(uint32(offset)^uint32(offset>>32), castagnoli, header[4:frameHeaderBytes])
}

func parseFrameHeader(header []byte, offset int64) (h frameHeader, valid bool) {
	payload, unpacked := uint64(le.Uint32(header[8:])), uint64(le.Uint32(header[12:]))
	if payload == 0 || payload > unpacked || unpacked > min(maxPayloadBytes, payload*lz4BestRatio) ||
		le.Uint32(header) != headerSum(header, offset) {
		return frameHeader{}, false
	}
	return frameHeader{le.Uint32(header[4:]), int(payload), int(unpacked), le.Uint64(header[16:]), int64(le.Uint64(header[24:]))}, true
}

// unpack checks a payload and returns its content, in scratch if it was packed.
func (h *frameHeader) unpack(payload []byte, scratch *[]byte) ([]byte, error) {
	if crc32.Checksum(payload, castagnoli) != h.payloadSum {
		return nil, errors.New("its checksum does not match")
	}
	if h.unpackedBytes == len(payload) {
		return payload, nil
	}
	*scratch = slices.Grow((*scratch)[:0], h.unpackedBytes)[:h.unpackedBytes]
	if n, err := lz4.UncompressBlock(payload, *scratch); err != nil || n != h.unpackedBytes {
		return nil, errors.New("it does not unpack")
	}
	return *scratch, nil
}

// framer builds frames in a buffer that it keeps.
type framer struct {
	compressor lz4.Compressor
	content    []byte // for the caller to build a payload in
	frames     []byte
	packedRuns [][]byte // see addSpliced
	packedRoom []byte
}

// add appends a frame of f.content that is to be written at offset, and
// returns its header's checksum.
func (f *framer) add(offset int64, pack bool, number uint64, syncedBytes int64) uint32 {
	start := len(f.frames)
	f.frames = slices.Grow(f.frames, frameHeaderBytes+len(f.content))[:start+frameHeaderBytes+len(f.content)]
	payload := f.frames[start+frameHeaderBytes:]
	size := 0
	if pack {
		size, _ = f.compressor.CompressBlock(f.content, payload[:len(payload)-1]) // zero if it would not shrink
	}
	if size == 0 {
		size = copy(payload, f.content)
	}
	f.frames = f.frames[:start+frameHeaderBytes+size]
	return sealFrame(f.frames[start:], len(f.content), offset, number, syncedBytes)
}

// addPlain is add for content that is not to be packed, and so can be built in its place.
func (f *framer) addPlain(offset int64, appendContent func([]byte) []byte, number uint64, syncedBytes int64) uint32 {
	start := len(f.frames)
	f.frames = appendContent(append(f.frames, make([]byte, frameHeaderBytes)...))
	return sealFrame(f.frames[start:], len(f.frames)-start-frameHeaderBytes, offset, number, syncedBytes)
}

// sealFrame fills in a frame's header, and returns that header's checksum.
func sealFrame(frame []byte, unpackedBytes int, offset int64, number uint64, syncedBytes int64) uint32 {
	header, payload := frame[:frameHeaderBytes], frame[frameHeaderBytes:]
	le.PutUint32(header[4:], crc32.Checksum(payload, castagnoli))
	le.PutUint32(header[8:], uint32(len(payload)))
	le.PutUint32(header[12:], uint32(unpackedBytes))
	le.PutUint64(header[16:], number)
	le.PutUint64(header[24:], uint64(syncedBytes))
	sum := headerSum(header, offset)
	le.PutUint32(header, sum)
	return sum
}
