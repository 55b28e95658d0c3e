package simdisk_test

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/faultsim/simdisk"
	"github.com/kehai/kehai/recovery/disk"
)

const path = "data/file"

func sectors(letters string) (content []byte) {
	for _, letter := range letters {
		content = append(content, strings.Repeat(string(letter), 512)...)
	}
	return content
}

// outcomes returns what the file may hold after play, with a letter for each sector.
func outcomes(t *testing.T, play func(*simdisk.Disk)) []string {
	seen := map[string]bool{}
	for seed := range uint64(500) {
		d := simdisk.New(rand.New(rand.NewPCG(seed, 0)))
		require.NoError(t, d.MakeDir("data"))
		play(d)
		content, err := disk.ReadFile(d, path)
		if errors.Is(err, fs.ErrNotExist) {
			seen["missing"] = true
			continue
		}
		require.NoError(t, err)
		letters := ""
		for sector := range slices.Chunk(content, 512) {
			letters += string(sector[:1])
		}
		require.Equal(t, string(sectors(letters)), string(content))
		seen[strings.ReplaceAll(letters, "\x00", "0")] = true
	}
	return slices.Sorted(maps.Keys(seen))
}

func write(t *testing.T, d *simdisk.Disk, sector int64, letters string) disk.File {
	file, err := d.Create(path)
	require.NoError(t, err)
	_, err = file.WriteAt(sectors(letters), sector*512)
	require.NoError(t, err)
	return file
}

func TestAPowerCutTearsOnlyWhatWasNotSynced(t *testing.T) {
	require.Equal(t, []string{"a", "a00", "a0c", "ab0", "abc"}, outcomes(t, func(d *simdisk.Disk) {
		require.NoError(t, disk.Replace(d, path, sectors("a")))
		write(t, d, 1, "bc")
		d.CutPower()
	}))
}

func TestACrashLosesNothing(t *testing.T) {
	require.Equal(t, []string{"ab"}, outcomes(t, func(d *simdisk.Disk) {
		write(t, d, 0, "ab")
		d.EndProcess()
	}))
}

func TestANameNeedsItsFolderSynced(t *testing.T) {
	require.Equal(t, []string{"a", "missing"}, outcomes(t, func(d *simdisk.Disk) {
		require.NoError(t, write(t, d, 0, "a").Sync())
		d.CutPower()
	}))
}

func TestReplaceIsWholeWhereverThePowerIsCut(t *testing.T) {
	var changes int
	require.Equal(t, []string{"aa", "bbb"}, outcomes(t, func(d *simdisk.Disk) {
		require.NoError(t, disk.Replace(d, path, sectors("aa")))
		changes++
		d.DieAfter(changes % 6)
		require.ErrorIs(t, disk.Replace(d, path, sectors("bbb")), simdisk.ErrDown)
		d.CutPower()
	}))
}

func TestALaterSyncDoesNotMakeUpForOneThatFailed(t *testing.T) {
	require.Equal(t, []string{"a0c", "abc"}, outcomes(t, func(d *simdisk.Disk) {
		require.NoError(t, disk.Replace(d, path, sectors("a")))
		d.FailSyncAfter(0)
		require.ErrorIs(t, write(t, d, 1, "b").Sync(), simdisk.ErrSync)
		require.NoError(t, write(t, d, 2, "c").Sync())
		d.CutPower()
	}))
}

func TestAFullDiskTakesWhatFits(t *testing.T) {
	require.Equal(t, []string{"bc"}, outcomes(t, func(d *simdisk.Disk) {
		d.Fill(1024)
		n, err := write(t, d, 0, "a").WriteAt(sectors("bcd"), 0)
		require.ErrorIs(t, err, simdisk.ErrFull)
		require.Equal(t, 1024, n)
	}))
}
