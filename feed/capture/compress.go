package capture

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

const (
	gzipMagic = "\x1f\x8b"
	lz4Magic  = "\x04\x22\x4d\x18"
	zstdMagic = "\x28\xb5\x2f\xfd"

	lz4LegacyMagic = "\x02\x21\x4c\x18"
	pzstdMagic     = "\x50\x2a\x4d\x18" // a skippable frame, with which pzstd begins

	maxZstdWindowBytes = 128 << 20 // what the zstd command accepts by default
)

// MagicBytes is how many leading bytes Detect needs.
const MagicBytes = 4

// Detect reports whether a file that begins with head looks like a capture:
// pcap, pcapng, or something compressed with gzip, LZ4 or zstd.
func Detect(head []byte) bool {
	return pcapByteOrder(head) != nil || hasMagic(head, pcapngMagic) ||
		hasMagic(head, gzipMagic) || hasMagic(head, lz4Magic) || hasMagic(head, zstdMagic) ||
		hasMagic(head, lz4LegacyMagic) || hasMagic(head, pzstdMagic)
}

func hasMagic(head []byte, magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }

// decompress returns the plain bytes of input, and a function that frees the decompressor.
func decompress(input *bufio.Reader) (plain *bufio.Reader, release func(), err error) {
	head, err := input.Peek(MagicBytes)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, nil, err
	}
	var unpacked io.Reader
	release = func() {}
	switch {
	case hasMagic(head, gzipMagic):
		if unpacked, err = gzip.NewReader(input); errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, nil, &CutOffError{}
		} else if err != nil {
			return nil, nil, fmt.Errorf("the gzip header is damaged (%w): get a fresh copy of the file", err)
		}
	case hasMagic(head, lz4Magic), hasMagic(head, lz4LegacyMagic):
		unpacked = lz4.NewReader(&lz4Blocks{input: input})
	case hasMagic(head, zstdMagic), hasMagic(head, pzstdMagic):
		decoder, err := zstd.NewReader(input, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindowBytes))
		if err != nil {
			return nil, nil, err
		}
		unpacked, release = decoder, decoder.Close
	default:
		return input, release, nil
	}
	return bufio.NewReaderSize(unpacked, bufferBytes), release, nil
}
