package raftlog

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/internal/faultsim/simdisk"
	"github.com/kehai/kehai/recovery/disk"
)

var update = flag.Bool("update", false, "write the fixture again")

const firstSegment = "log-000001-0000000000000002"

func entry(index, term uint64, data string) *pb.Entry {
	return &pb.Entry{Index: &index, Term: &term, Data: []byte(data)}
}

func write(term, commit uint64, entries ...*pb.Entry) []*pb.Message {
	return []*pb.Message{{Term: &term, Vote: new(uint64(9)), Commit: &commit, Entries: entries}}
}

func begin(t testing.TB, files disk.FS, dir string) *Log {
	l, err := Open(files, dir, 7)
	require.NoError(t, err)
	base := &pb.Snapshot{Data: []byte("members"), Metadata: &pb.SnapshotMetadata{Index: new(uint64(1)), Term: new(uint64(1))}}
	require.NoError(t, l.Store([]*pb.Message{{Snapshot: base}}))
	return l
}

func describe(e *pb.Entry) string {
	return fmt.Sprintf("%d/%d %.8s %d", e.GetIndex(), e.GetTerm(), e.GetData(), len(e.GetData()))
}

func contents(t testing.TB, l *Log) (all []string) {
	next, _ := l.FirstIndex()
	for last, _ := l.LastIndex(); next <= last; {
		entries, err := l.Entries(next, last+1, 100_000)
		require.NoError(t, err)
		for _, e := range entries {
			term, err := l.Term(next)
			require.NoError(t, err)
			require.Equal(t, e.GetTerm(), term)
			all, next = append(all, describe(e)), next+1
		}
	}
	return all
}

func writeFixture(t testing.TB, dir string) {
	l := begin(t, disk.OS(), dir)
	require.NoError(t, l.Store(write(2, 1, entry(2, 2, "first"), entry(3, 2, "replaced"))))
	require.NoError(t, l.Store(write(3, 2, entry(3, 3, "second"))))
	require.NoError(t, l.Store(write(3, 3, entry(4, 3, "third"))))
	require.NoError(t, errors.Join(l.Close(), os.Remove(filepath.Join(dir, dirName, "lock"))))
}

func fixture(t testing.TB) string {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	return dir
}

func TestFixtureIsRead(t *testing.T) {
	if *update {
		require.NoError(t, os.RemoveAll("testdata/v1"))
		writeFixture(t, "testdata/v1")
	}
	dir := fixture(t)
	l, err := Open(disk.OS(), dir, 8)
	require.NoError(t, err)
	require.Equal(t, []string{"2/2 first 5", "3/3 second 6", "4/3 third 5"}, contents(t, l))
	state := l.HardState()
	require.Equal(t, []uint64{7, 3, 9, 3}, []uint64{l.ID(), state.GetTerm(), state.GetVote(), state.GetCommit()})
	require.Equal(t, "members", string(l.Config(4)))
	_, err = Open(disk.OS(), dir, 8)
	require.ErrorIs(t, err, disk.ErrLocked)
	require.NoError(t, l.Close())
}

func TestOnlyTheLastWriteMayBeTorn(t *testing.T) {
	for _, c := range []struct{ file, spoil, want string }{
		{firstSegment, "third", ""},
		{firstSegment, "second", "is damaged at offset 58: an entry is unreadable, and good ones follow it"},
		{firstSegment, "KEHAI", "it does not begin with KEHAIRFL"},
		{firstSegment, "\x01\x00", "has format version 0"},
		{stateName, "vote", "its checksum does not match"},
	} {
		dir := fixture(t)
		path := filepath.Join(dir, dirName, c.file)
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		content[bytes.Index(content, []byte(c.spoil))] ^= 1
		require.NoError(t, os.WriteFile(path, content, 0o600))
		l, err := Open(disk.OS(), dir, 8)
		if c.want != "" {
			require.ErrorContains(t, err, c.want)
			continue
		}
		require.NoError(t, err)
		require.Equal(t, []string{"2/2 first 5", "3/3 second 6"}, contents(t, l))
		require.NoError(t, l.Close())
	}
}

func TestPowerCutsLoseNothingThatWasStored(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		files := simdisk.New(random)
		l := begin(t, files, "data")
		stored, base := []string{"", "base"}, uint64(1) // by index
		for term := uint64(2); term < 60; term++ {
			l.segmentBytes, l.recent, l.recentBytes = 200_000, nil, 0
			from := max(base+1, uint64(max(0, len(stored)-random.IntN(2)*random.IntN(12))))
			next := slices.Clone(stored[:from])
			var entries []*pb.Entry
			for i := range uint64(1 + random.IntN(8)) {
				e := entry(from+i, term, fmt.Sprintf("%-*d", random.IntN(20_000), random.Uint32()))
				entries, next = append(entries, e), append(next, describe(e))
			}
			if random.IntN(3) == 0 {
				files.DieAfter(random.IntN(15))
			}
			err := l.Store(write(term, base, entries...))
			if err == nil {
				stored, from = next, uint64(len(next))
				if random.IntN(8) == 0 {
					err = l.Compact(base + random.Uint64N(from-base))
				}
			}
			if err != nil {
				require.ErrorIs(t, err, simdisk.ErrDown)
				files.CutPower()
				l, err = Open(files, "data", 8)
				require.NoError(t, err, "seed %d", seed)
			}
			files.Mend()
			base, _, _ = l.Base()
			found := append(slices.Clone(stored[:base+1]), contents(t, l)...)
			require.GreaterOrEqual(t, uint64(len(found)), from, "seed %d", seed)
			isStartOf := func(whole []string) bool { return len(found) <= len(whole) && slices.Equal(found, whole[:len(found)]) }
			require.True(t, isStartOf(stored) || isStartOf(next), "seed %d", seed)
			stored = found
			_, err = l.Entries(base, base+1, math.MaxUint64)
			require.ErrorIs(t, err, raft.ErrCompacted)
		}
	}
}

func FuzzSegment(f *testing.F) {
	sound, err := os.ReadFile(filepath.Join("testdata/v1", dirName, firstSegment))
	require.NoError(f, err)
	f.Add(sound)
	f.Fuzz(func(t *testing.T, content []byte) {
		files := simdisk.New(rand.New(rand.NewPCG(1, 0)))
		require.NoError(t, errors.Join(begin(t, files, "data").Close(), disk.Replace(files, filepath.Join("data", dirName, firstSegment), content)))
		if l, err := Open(files, "data", 8); err == nil {
			l.recent = nil
			contents(t, l)
		}
	})
}
