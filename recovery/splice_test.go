package recovery

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/pierrec/lz4/v4"
	"github.com/stretchr/testify/require"
)

// requireSplices packs every second part, and unpacks the whole.
func requireSplices(t *testing.T, parts [][]byte) {
	whole, start := splice{content: bytes.Join(parts, nil)}, 0
	for i, part := range parts {
		if i%2 == 0 && len(part) > 0 {
			packed := make([]byte, lz4.CompressBlockBound(len(part)))
			size, err := lz4.CompressBlock(part, packed, nil)
			require.NoError(t, err)
			whole.add(start, start+len(part), packed[:size])
		}
		start += len(part)
	}
	unpacked := make([]byte, start)
	size, err := lz4.UncompressBlock(whole.finish(), unpacked)
	require.NoError(t, err)
	require.Equal(t, string(whole.content), string(unpacked[:size]))
}

func TestSplicedPartsUnpackAsOneBlock(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	random, lengths := rand.New(source), []int{0, 1, 14, 15, 16, 19, 269, 270, 271, 274, 525}
	for range 500 {
		parts := [][]byte{{1}}
		for range random.IntN(6) {
			var part []byte
			for range random.IntN(4) {
				noise := make([]byte, lengths[random.IntN(len(lengths))])
				_, _ = source.Read(noise)
				part = append(append(part, noise...), make([]byte, lengths[random.IntN(len(lengths))])...)
			}
			parts = append(parts, part)
		}
		requireSplices(t, parts)
	}
}

func FuzzSplice(f *testing.F) {
	f.Add(bytes.Repeat([]byte("ab"), 300), []byte("between"), bytes.Repeat([]byte("c"), 40))
	f.Fuzz(func(t *testing.T, a, b, c []byte) { requireSplices(t, [][]byte{a, append(b, 0), c}) })
}

func TestLargeRunIsPackedOnceAndIsABlockOfItsOwn(t *testing.T) {
	d := newTestDay(t, Write)
	d.commit(3, 2500, 3, 5000) // the last is too large for one block
	d.checkpoint()
	var firsts []uint64
	for _, b := range d.store.archive.series[testStream].blocks[:3] {
		firsts = append(firsts, b.first)
	}
	require.Equal(t, []uint64{1, 4, 2504}, firsts)
	require.Less(t, d.store.JournalBytes(), int64(7506*128/4))
	d.requireHolds(4, 7506)
	require.Zero(t, d.store.Archive().Mends())

	archive := d.read(archiveName)
	d.write(archiveName, append(fileHeader(archiveMagic), make([]byte, len(archive)-fileHeaderBytes)...))
	d.requireHolds(4, 7506)
	require.Equal(t, archive, d.read(archiveName), "the journal gives the same blocks again")
}
