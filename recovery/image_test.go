package recovery

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

type stateless struct{}

func (stateless) Restore([][]byte) error { return nil }
func (stateless) Replay(*Batch) error    { return nil }

var imageRun = Run{Stream: Stream{MBO, 51, 2}, First: 2, Sizes: []uint16{2, 3}, Data: []byte("books")}

// storeWithImage has an image between two batches, and returns the image's path.
func storeWithImage(t *testing.T, dir, first string) string {
	store, _, err := Open(Options{Dir: dir, Date: 20_000}, stateless{})
	require.NoError(t, err)
	commit := func(number uint64, text string) {
		run := Run{Stream: imageRun.Stream, First: number, Sizes: []uint16{uint16(len(text))}, Data: []byte(text)}
		require.NoError(t, store.Commit(&Batch{Time: spec.Time(number), Runs: []Run{run}}, Reservation{}))
	}
	commit(1, first)
	place, err := store.BeginCheckpoint()
	require.NoError(t, err)
	commit(2, "after")
	assert.False(t, place.ImageDue(1000))
	assert.True(t, place.ImageDue(1))
	require.NoError(t, place.SaveImage(1, []Run{imageRun}))
	assert.False(t, place.ImageDue(1))
	require.NoError(t, store.Close())
	return filepath.Join(dayDir(dir, 20_000), "image-0000000000000001")
}

func TestImageOfVersion1IsReadWithWhatFollowsIt(t *testing.T) {
	dir := t.TempDir()
	written, err := os.ReadFile(storeWithImage(t, dir, "before"))
	require.NoError(t, err)
	fixture, err := os.ReadFile("testdata/image-v1")
	require.NoError(t, err)
	assert.Equal(t, fixture, written)

	images := slices.Collect(Images(disk.OS(), dir, 0))
	require.Len(t, images, 1)
	run, err := images[0].Read(images[0].Parts[0])
	require.NoError(t, err)
	assert.Equal(t, imageRun, *run)
	var rest []string
	require.NoError(t, images[0].ReadPackets(func(_ spec.Time, _ Stream, packet []byte) error { rest = append(rest, string(packet)); return nil }))
	assert.Equal(t, []string{"after"}, rest)
}

func TestImageThatIsDamagedOrOfAnotherJournalIsNotUsed(t *testing.T) {
	dir := t.TempDir()
	path := storeWithImage(t, dir, "before")
	good, err := os.ReadFile(path)
	require.NoError(t, err)
	for i := range good {
		bad := slices.Clone(good)
		bad[i] ^= 1
		require.NoError(t, os.WriteFile(path, bad, 0o600))
		for image := range Images(disk.OS(), dir, 0) {
			_, err := image.Read(image.Parts[0])
			assert.Error(t, err, "byte %d", i)
		}
	}
	require.NoError(t, os.Rename(storeWithImage(t, t.TempDir(), "BEFORE"), path))
	assert.Empty(t, slices.Collect(Images(disk.OS(), dir, 0)))
}

func FuzzImageDirectory(f *testing.F) {
	f.Add(make([]byte, imageHeadBytes+imageEntryBytes))
	f.Fuzz(func(t *testing.T, content []byte) {
		var image Image
		if image.decodeDirectory(content) == nil {
			assert.Len(t, content, imageHeadBytes+imageEntryBytes*len(image.Parts))
		}
	})
}
