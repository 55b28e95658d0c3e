package verify

import (
	"bytes"
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/simulate"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

const date spec.Date = 20032 // 2024-11-05

// A day with everything that an operator can do to the feed.
const orders = `time,action,id,participant,issue,side,price,quantity
08:00,new,1,A,7203,buy,2500,300
08:00,new,2,B,7203,sell,2500,100
09:10,reset-feed,,,,,,
09:20,multicast-off,,,,,,
09:30,new,3,B,7203,sell,2500,100
09:40,multicast-on,,,,,,
10:00,reboot,,,,,,
13:00,new,4,A,7203,buy,2510,200
13:00,new,5,B,7203,sell,2510,100
13:10,cancel-trade,1,,7203,,,
`

type folder struct {
	*testing.T
	dir string
}

func simulated(t *testing.T, until time.Duration, seed uint64) folder {
	f, file := folder{t, t.TempDir()}, filepath.Join(t.TempDir(), "orders.csv")
	require.NoError(t, os.WriteFile(file, []byte(orders), 0o600))
	_, err := simulate.Run(t.Context(), simulate.Options{
		Day: exchange.NewDay(date, issuefile.Builtin(5)), Script: exchange.ScriptConfig{OrderFile: file, FlowPerSecond: 0.01, Seed: seed},
		Until: date.At(until), Dir: f.dir, Capture: io.Discard, Notices: io.Discard,
	})
	require.NoError(t, err)
	return f
}

func (f folder) copy(t *testing.T) folder {
	c := folder{t, t.TempDir()}
	require.NoError(t, os.CopyFS(c.dir, os.DirFS(f.dir)))
	return c
}

// path finds a file by a pattern such as journal/archive, without the date.
func (f folder) path(pattern string) string {
	top, below, _ := strings.Cut(pattern, "/")
	paths, err := filepath.Glob(filepath.Join(f.dir, top, date.String(), below))
	require.NoError(f, err)
	require.NotEmpty(f, paths, pattern)
	return slices.Max(paths)
}

func (f folder) change(pattern string, change func([]byte) []byte) {
	content, err := os.ReadFile(f.path(pattern))
	require.NoError(f, err)
	require.NoError(f, os.WriteFile(f.path(pattern), change(content), 0o600))
}

func flip(pattern string) func(folder) {
	return func(f folder) {
		f.change(pattern, func(content []byte) []byte { content[len(content)/2] ^= 1; return content })
	}
}

func remove(pattern string) func(folder) {
	return func(f folder) { require.NoError(f, os.RemoveAll(f.path(pattern))) }
}

// findings returns the report's lines but for the first.
func (f folder) findings() string {
	report, err := Day(f.Context(), disk.OS(), f.dir, date)
	require.NoError(f, err)
	var text bytes.Buffer
	require.NoError(f, report.Print(&text))
	_, findings, _ := strings.Cut(strings.ReplaceAll(text.String(), f.dir, "DIR"), "\n")
	return findings
}

type keepsNothing struct{}

func (keepsNothing) Restore([][]byte) error       { return nil }
func (keepsNothing) Replay(*recovery.Batch) error { return nil }

// rewrite stores the journal again with good checksums, after a change to its batches.
func (f folder) rewrite(reserved recovery.Reservation, change func(*recovery.Batch)) {
	original := f.copy(f.T)
	store, _, err := recovery.Open(recovery.Options{Dir: f.dir, Date: date, Durability: recovery.Write, Afresh: true}, keepsNothing{})
	require.NoError(f, err)
	require.NoError(f, recovery.ReadBatches(disk.OS(), original.dir, date, func(batch *recovery.Batch) error {
		change(batch)
		return store.Commit(batch, reserved)
	}))
	require.NoError(f, store.Close())
}

func ample() recovery.Reservation {
	return recovery.Reservation{Reboots: 9, Standard: [18]uint32(slices.Repeat([]uint32{9_000_000}, 18))}
}

func rewriteRuns(change func(*recovery.Run)) func(folder) {
	return func(f folder) {
		f.rewrite(ample(), func(batch *recovery.Batch) {
			for i := range batch.Runs {
				change(&batch.Runs[i])
			}
		})
	}
}

var alterFirstTrade = rewriteRuns(func(run *recovery.Run) {
	if run.Stream == trades.Stream && run.First == 1 {
		run.Data[4] ^= 1
	}
})

func TestEachKindOfFaultIsNamed(t *testing.T) {
	good, other := simulated(t, 18*time.Hour, 1), simulated(t, 18*time.Hour, 2)
	require.Empty(t, good.findings())
	fromOther := func(pattern string) func(folder) {
		return func(f folder) {
			content, err := os.ReadFile(other.path(pattern))
			require.NoError(f, err)
			f.change(pattern, func([]byte) []byte { return content })
		}
	}
	for _, c := range []struct {
		want  string
		spoil func(folder)
	}{
		{`fault: \S+/journal is damaged at offset \d+: .*good records follow it\n$`, flip("journal/journal")},
		{`fault: \S+/journal is damaged at offset \d+: its good records end here`, func(f folder) {
			f.change("journal/journal", func(content []byte) []byte { return content[:len(content)-1] })
		}},
		{`fault: \S+/archive is damaged at offset \d+: .*the exchange mends the file when .* is next read`, flip("journal/archive")},
		{`fault: \S+/archive is damaged at offset \d+: the block holds other messages than the journal`, func(f folder) {
			alterFirstTrade(f)
			for _, path := range []string{good.path("journal/archive"), good.path("journal/checkpoint-*")} {
				content, err := os.ReadFile(path)
				require.NoError(f, err)
				require.NoError(f, os.WriteFile(strings.Replace(path, good.dir, f.dir, 1), content, 0o600))
			}
		}},
		{`^  fault: \S+/archive is damaged .*\n  fault: \S+/archive has \d+ damaged blocks in all\n$`, fromOther("journal/archive")},
		{`fault: open \S+/archive: `, remove("journal/archive")},
		{`fault: \S+/checkpoint-\d+ is damaged`, flip("journal/checkpoint-*")},
		{`fault: \S+/checkpoint-\d+ follows record \d+ at offset \d+, which the journal does not hold`, fromOther("journal/checkpoint-*")},
		{`fault: \S+/reservation is damaged`, flip("journal/reservation")},
		{`fault: \S+/reservation is missing`, remove("journal/reservation")},
		{`fault: \S+/reservation: it has reboot count 0, and the journal uses 3`, func(f folder) {
			f.rewrite(recovery.Reservation{}, func(*recovery.Batch) {})
		}},
		{`fault: \S+/reservation: it covers group 1 up to number 0`, func(f folder) {
			f.rewrite(recovery.Reservation{Reboots: 3}, func(*recovery.Batch) {})
		}},
		{`record \d+ at offset \d+: replaying the batch of 09:00:00.000000 gives other messages`, alterFirstTrade},
		{`group 51 under reboot count 1: it begins at number 2, not 1`, rewriteRuns(func(run *recovery.Run) {
			if run.Stream == (recovery.Stream{Kind: recovery.MBO, Index: 51, Epoch: 1}) {
				run.First++
			}
		})},
		{`group 1 in epoch 2: it begins at number \d+, and those up to \d+ have been used`, rewriteRuns(func(run *recovery.Run) {
			if run.Stream == (recovery.Stream{Kind: recovery.Standard, Index: 1, Epoch: 2}) {
				run.First -= 200_000
			}
		})},
		{`fault: \S+/edition-1/ohlc.csv does not match its checksum`, flip("files/edition-1/ohlc.csv")},
		{`fault: \S+/2024-11-05/base_prices.csv does not match its checksum`, flip("files/base_prices.csv")},
		{`fault: \S+/2024-11-05/manifest.json does not match its checksum`, flip("files/manifest.json")},
		{`fault: open \S+/2024-11-05/ohlc.csv: `, remove("files/ohlc.csv")},
		{`fault: \S+/edition-2/ohlc.csv is not what the stored trades give`, func(f folder) {
			_, err := dayfiles.In(nil, f.dir).PublishClose(date, &eod.Day{}, "")
			require.NoError(f, err)
		}},
		{`^  note: the day has closed, and has no end-of-day files yet.*\n$`, remove("files/")},
		{`^  note: \S+ is behind its numbered folders.*\n$`, remove("files/manifest.json")},
		{`^  note: edition 1 is behind the journal.*\n$`, func(f folder) {
			require.NoError(f, trades.SetCancelledLater(disk.OS(), f.dir, date, []trades.ID{{Issue: spec.MustIssueCode("7203"), MatchID: 2}}))
		}},
	} {
		f := good.copy(t)
		c.spoil(f)
		require.Regexp(t, c.want, f.findings())
	}
}

func TestCheckpointOfAnotherStateIsFound(t *testing.T) {
	f, other := simulated(t, 9*time.Hour, 1), simulated(t, 9*time.Hour, 2)
	var theirs keepsState
	store, _, err := recovery.Open(recovery.Options{Dir: other.dir, Date: date}, &theirs)
	require.NoError(t, err)
	require.NoError(t, store.Close())
	store, _, err = recovery.Open(recovery.Options{Dir: f.dir, Date: date}, keepsNothing{})
	require.NoError(t, err)
	checkpoint, err := store.BeginCheckpoint()
	require.NoError(t, err)
	require.NoError(t, checkpoint.Save(theirs.state))
	require.NoError(t, store.Close())
	require.Regexp(t, `^  fault: \S+/checkpoint-\d+: it does not hold what the journal leads to`, f.findings())
}

func TestImagesAreCheckedAgainstThePackets(t *testing.T) {
	good := simulated(t, 11*time.Hour, 1)
	// saveImage adds one at the journal's end, with one part.
	saveImage := func(stream recovery.Stream, beyond uint64) func(folder) {
		return func(f folder) {
			store, _, err := recovery.Open(recovery.Options{Dir: f.dir, Date: date}, keepsNothing{})
			require.NoError(f, err)
			latest, next := store.Archive().Latest(stream.Kind, stream.Index)
			place, err := store.BeginCheckpoint()
			require.NoError(f, err)
			require.NoError(f, place.SaveImage(0, []recovery.Run{{Stream: latest, First: next + beyond}}))
			require.NoError(f, store.Close())
		}
	}
	books, boards := recovery.Stream{Kind: recovery.MBO, Index: 51}, recovery.Stream{Kind: recovery.Standard, Index: 1}
	for want, spoil := range map[string]func(folder){
		`^  fault: \S+/image-\d+: .*group 51.*: it holds other books than the packets lead to; delete it.*\n$`:  saveImage(books, 0),
		`^  fault: \S+/image-\d+: .*group 1.*: it holds other boards than the messages lead to; delete it.*\n$`: saveImage(boards, 0),
		`^  fault: \S+/image-\d+: .*: it goes on at number \d+, where \d+ is next; delete it.*\n$`:              saveImage(books, 1),
		`^  fault: .*/image-\d+ is damaged at offset \d+: .*; delete it.*\n$`: func(f folder) {
			saveImage(books, 0)(f)
			flip("journal/image-*")(f)
		},
		`^  note: \S+/image-\d+ follows a record that the journal does not hold, and is not used\n$`: func(f folder) {
			other := simulated(t, 9*time.Hour, 2)
			saveImage(books, 0)(other)
			image := other.path("journal/image-*")
			require.NoError(f, os.Rename(image, strings.Replace(image, other.dir, f.dir, 1)))
		},
	} {
		f := good.copy(t)
		spoil(f)
		require.Regexp(t, want, f.findings())
	}
}

type keepsState struct {
	keepsNothing
	state [][]byte
}

func (k *keepsState) Restore(state [][]byte) error { k.state = state; return nil }

func TestMismatchThatARebootAnsweredIsNoFault(t *testing.T) {
	f := simulated(t, 9*time.Hour+5*time.Minute, 1)
	alterFirstTrade(f)
	engine, err := exchange.Open(exchange.Options{
		Store: recovery.Options{Dir: f.dir}, Day: exchange.Day{Date: date}, Reboot: &exchange.Operation{Action: "reboot"},
	})
	require.NoError(t, err)
	_, err = engine.Step(&exchange.Input{})
	require.NoError(t, err)
	require.NoError(t, engine.Close())
	require.Regexp(t, `^  note: a reboot has answered this.*\n$`, f.findings())
}

func TestVendorThatLacksAPacketDiffersFromTheMatcher(t *testing.T) {
	f := simulated(t, 9*time.Hour, 1)
	for _, kind := range []recovery.Kind{recovery.MBO, recovery.Standard} {
		var audit exchange.Audit
		var v vendor
		require.NoError(t, recovery.ReadBatches(disk.OS(), f.dir, date, func(batch *recovery.Batch) error {
			err := audit.Batch(batch)
			if batch.Time == date.At(9*time.Hour) {
				batch.Runs = slices.DeleteFunc(slices.Clone(batch.Runs), func(run recovery.Run) bool { return run.Stream.Kind == kind })
			}
			require.NoError(t, v.hear(batch))
			return err
		}))
		require.ErrorContains(t, v.compare(audit.Core()), "of issue")
	}
}

func TestInterruptEndsTheCheck(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := Day(ctx, disk.OS(), simulated(t, 8*time.Hour, 1).dir, date)
	require.ErrorIs(t, err, context.Canceled)
}
