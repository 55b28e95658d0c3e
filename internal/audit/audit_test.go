package audit

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/recovery/disk"
)

func TestVersion1IsReadAndWrittenAsItWas(t *testing.T) {
	old, damaged, err := Open(disk.OS(), "testdata/version-1.jsonl")
	require.NoError(t, err)
	require.Zero(t, damaged)
	require.Equal(t, []Entry{{
		1, 1, time.Date(2024, 11, 1, 1, 0, 0, 0, time.UTC), "2024-11-01 10:00:00", Actor{"sato", "http", "127.0.0.1"},
		"resumption decide", "resume=true", "確認済み", Done, "criteria met: false",
	}}, old.Before(2, 10).Entries)

	path := filepath.Join(t.TempDir(), "audit.jsonl")
	copied, _, err := Open(disk.OS(), path)
	require.NoError(t, err)
	for _, entry := range old.entries {
		copied.Add(entry)
	}
	copied.Close()
	want, _ := os.ReadFile("testdata/version-1.jsonl")
	got, _ := os.ReadFile(path)
	require.Equal(t, string(want), string(got))
}

// Whatever a crash has left, it stays, and the next entry is read back after all that could be read before.
func FuzzLogGoesOnAfterDamage(f *testing.F) {
	whole, err := os.ReadFile("testdata/version-1.jsonl")
	require.NoError(f, err)
	for _, cut := range []int{0, 1, 2, 100, len(whole) - 1} {
		f.Add(whole[:len(whole)-cut])
	}
	f.Add(append(whole, 0, 0, 0, 0))
	f.Fuzz(func(t *testing.T, content []byte) {
		path := filepath.Join(t.TempDir(), "audit.jsonl")
		require.NoError(t, os.WriteFile(path, content, 0o600))
		log, _, err := Open(disk.OS(), path)
		require.NoError(t, err)
		log.Add(Entry{Action: "two\nlines"})
		log.Close()
		again, _, err := Open(disk.OS(), path)
		require.NoError(t, err)
		require.Equal(t, log.Before(0, MostEntries), again.Before(0, MostEntries))
		after, _ := os.ReadFile(path)
		require.Equal(t, string(content), string(after[:len(content)]))
	})
}

func TestWhatBeganIsKnownAfterACrash(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	log, _, err := Open(disk.OS(), path)
	require.NoError(t, err)
	halt := log.Add(Entry{Action: "halt", Outcome: Begun})
	log.Add(Entry{Action: "reboot", Outcome: Begun})
	log.Add(Entry{Number: halt, Action: "halt", Outcome: Done})
	want := []Entry{{Version: 1, Number: 2, Action: "reboot", Outcome: Begun}, {Version: 1, Number: 1, Action: "halt", Outcome: Done}}
	require.Equal(t, want, log.Before(0, 10).Entries)
	log.Close()

	log, _, err = Open(disk.OS(), path)
	require.NoError(t, err)
	want[0].Outcome = Interrupted
	require.Equal(t, want, log.Before(0, 10).Entries)
}
