package exchange

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book"
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed/rebuild"
	"github.com/kehai/kehai/internal/issuefile"
	"github.com/kehai/kehai/internal/timeofday"
	"github.com/kehai/kehai/recovery"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/spec/mbo"
	"github.com/kehai/kehai/spec/standard"
)

var update = flag.Bool("update", false, "write fixtures that do not exist yet")

const testDate spec.Date = 20032 // 2024-11-05

func at(text string) spec.Time {
	sinceMidnight, err := timeofday.Parse(text)
	if err != nil {
		panic(err)
	}
	return testDate.At(sinceMidnight)
}

// rig is an Engine with a script, and a vendor who hears all that it publishes.
type rig struct {
	testing.TB
	options Options
	config  ScriptConfig
	engine  *Engine
	script  *Script
	input   Input
	deaf    bool
	heard   map[uint8]*rebuild.MBO
	boards  map[uint8]*rebuild.Standard
	epochs  [256]uint32
	sent    []byte
}

func newRig(tb testing.TB, config ScriptConfig) *rig {
	return &rig{TB: tb, config: config, heard: map[uint8]*rebuild.MBO{}, boards: map[uint8]*rebuild.Standard{}, options: Options{
		Store: recovery.Options{Dir: tb.TempDir(), Durability: recovery.Write}, Day: NewDay(testDate, issuefile.Builtin(30)),
	}}
}

func (r *rig) open() {
	var err error
	r.engine, err = Open(r.options)
	require.NoError(r, err)
	_, err = r.engine.Account(Login, "USER", "FIRM")
	require.NoError(r, err)
	r.script, err = r.engine.NewScript(r.config)
	require.NoError(r, err)
}

func (r *rig) stop() {
	require.NoError(r, r.script.Close())
	require.NoError(r, r.engine.Close())
}

// crash goes on in a copy of the folder as it is now.
func (r *rig) crash() {
	require.NoError(r, r.engine.saver.wait())
	image := r.TempDir()
	require.NoError(r, os.CopyFS(image, os.DirFS(r.options.Store.Dir)))
	r.stop()
	r.options.Store.Dir = image
}

func (r *rig) playUntil(until spec.Time) {
	for in := &r.input; ; {
		in.Clear()
		horizon := r.engine.Reach(until)
		require.NoError(r, r.script.Take(in, horizon, 200))
		if r.script.NextTime() > horizon {
			in.Until = horizon
		}
		if r.step(in); in.Until == until && !r.engine.Pending() {
			return
		}
	}
}

func (r *rig) step(in *Input) {
	out, err := r.engine.Step(in)
	require.NoError(r, err)
	_, err = r.engine.Tidy()
	require.NoError(r, err)
	require.NoError(r, r.engine.File())
	for _, run := range out.Runs {
		if group, isMulticast := run.Stream.Group(); isMulticast && !r.deaf {
			r.sent = append(r.sent, run.Data...)
			r.hear(group, &run)
		}
	}
}

func (r *rig) hear(group uint8, run *recovery.Run) {
	if r.heard[group] == nil {
		r.heard[group], r.boards[group] = rebuild.NewMBO(), rebuild.NewStandard()
	}
	for packet := range run.Messages() {
		var err error
		switch run.Stream.Kind {
		case recovery.MBO:
			_, _, err = r.heard[group].Apply(packet)
		case recovery.Standard:
			if r.epochs[group] != run.Stream.Epoch {
				r.epochs[group] = run.Stream.Epoch
				r.boards[group].Clear()
			}
			_, _, err = r.boards[group].Apply(packet)
		default:
		}
		require.NoError(r, err)
	}
}

func (r *rig) books() []*book.Book {
	books, err := r.engine.Books()
	require.NoError(r, err)
	return books
}

func (r *rig) requireVendorAgrees() {
	r.Helper()
	var heard []*book.Book
	for _, group := range r.heard {
		heard = append(heard, group.Books()...)
	}
	slices.SortFunc(heard, func(a, b *book.Book) int { return a.Issue().Compare(b.Issue()) })
	require.NoError(r, CompareBooks(r.books(), heard))
	var boards []standard.Board
	for _, group := range r.boards {
		for _, board := range group.Boards() {
			boards = append(boards, *board)
		}
	}
	slices.SortFunc(boards, func(a, b standard.Board) int { return a.Issue.Compare(b.Issue) })
	require.Equal(r, r.engine.Boards(), boards)
}

func TestWholeDayReachesTheVendorAndRepeats(t *testing.T) {
	var sent [2][]byte
	for i := range sent {
		r := newRig(t, ScriptConfig{FlowPerSecond: 2, Seed: 7})
		r.open()
		for _, until := range []string{"08:59:59", "09:00", "11:30", "12:45", "15:29", "18:00"} {
			r.playUntil(at(until))
			r.requireVendorAgrees()
			require.Equal(t, until == "18:00", r.engine.Resting() == 0)
		}
		require.Equal(t, spec.Never, r.engine.NextTimer())
		sent[i] = r.sent
		r.stop()
	}
	require.True(t, slices.Equal(sent[0], sent[1]), "the same input gives the same bytes")
}

func TestControlPacketsFollowTheFeedsDay(t *testing.T) {
	r := newRig(t, ScriptConfig{})
	r.options.Day.Issues = r.options.Day.Issues[:1]
	r.open()
	defer r.stop()
	r.step(&Input{Until: at("07:09:59"), HealthChecks: []uint8{68}})
	r.step(&Input{Until: at("07:10:30"), HealthChecks: []uint8{68}})
	r.step(&Input{Until: at("19:00"), HealthChecks: []uint8{68}})
	var signals []mbo.Signal
	require.NoError(t, r.engine.Archive().Read(recovery.Stream{Kind: recovery.MBO, Index: 68}, 1, 1000, func(packet []byte) error {
		for tag := range mbo.Packet(packet).Tags() {
			signals = append(signals, tag.Control().Signal)
		}
		return nil
	}))
	const minutes = 10*60 + 49 // 07:11 to 17:59
	require.Equal(t, slices.Concat([]mbo.Signal{mbo.CommunicationStart}, make([]mbo.Signal, 1+minutes), []mbo.Signal{mbo.CommunicationEnd}), signals)
}

func TestRestartKeepsTheBooks(t *testing.T) {
	for _, checkpointBytes := range []int64{0, 20_000} {
		r := newRig(t, ScriptConfig{FlowPerSecond: 2, Seed: 3})
		r.options.CheckpointBytes = checkpointBytes
		r.open()
		reboots := uint8(0)
		for i, until := range []string{"08:30", "09:10", "11:45", "13:00", "15:27"} {
			r.playUntil(at(until))
			before, crash := r.books(), i%2 == 0
			if crash {
				r.crash()
				reboots += 2
			} else {
				r.stop()
			}
			r.open()
			require.Equal(t, crash, r.engine.Report().Crashed)
			require.True(t, crash || r.engine.Report().Replayed == 0)
			r.playUntil(at(until))
			require.Equal(t, reboots, r.engine.Reboots())
			require.NoError(t, CompareBooks(before, r.books()))
			r.requireVendorAgrees()
		}
		r.stop()
	}
}

func TestStoredRowsAreSkipped(t *testing.T) {
	path := filepath.Join(t.TempDir(), "orders.csv")
	play := func(r *rig, rows, until string) (skipped uint64, resting int) {
		require.NoError(t, os.WriteFile(path, []byte("time,action,id,participant,issue,side,price,quantity\n"+rows), 0o600))
		r.open()
		defer r.stop()
		r.playUntil(at(until))
		return r.script.SkippedRows, r.engine.Resting()
	}
	row := func(minute, id int) string { return fmt.Sprintf("08:%02d,new,%d,A,7203,buy,2500,100\n", minute, id) }
	r, first := newRig(t, ScriptConfig{OrderFile: path}), row(1, 1)+row(2, 2)+row(3, 3)
	for _, c := range []struct {
		rows, until string
		skipped     uint64
		resting     int
	}{
		{first, "08:02", 0, 2},
		{first, "08:03", 2, 3},
		{row(1, 9), "08:04", 0, 4},         // another file
		{first + row(5, 4), "08:05", 3, 5}, // the first, added to
	} {
		skipped, resting := play(r, c.rows, c.until)
		require.Equal(t, []int{int(c.skipped), c.resting}, []int{int(skipped), resting})
	}
}

func TestReplayChecksWhatWasPublished(t *testing.T) {
	r := newRig(t, ScriptConfig{})
	r.open()
	r.playUntil(at("08:00"))
	r.engine.feeds.mbo.Signal(51, mbo.HealthCheck) // as if another release had made one packet more
	r.playUntil(at("08:00:30"))
	r.crash()
	_, err := Open(r.options)
	require.ErrorContains(t, err, "record 2 at offset")
	require.ErrorContains(t, err, "replaying the batch of 08:00:30.000000 gives other messages than were published")

	// A reboot gets past it, and so does every later start.
	r.options.Reboot = &Operation{Action: "reboot"}
	r.open()
	r.playUntil(at("09:30"))
	r.crash()
	r.options.Reboot = nil
	r.open()
	defer r.stop()
	r.playUntil(at("09:31"))
	require.Equal(t, uint8(4), r.engine.Reboots())
	r.requireVendorAgrees()
}

func TestOrdersDoNotAllocate(t *testing.T) {
	r := newRig(t, ScriptConfig{FlowPerSecond: 100_000, FlowStart: at("09:00")})
	r.deaf = true
	r.open()
	defer r.stop()
	r.playUntil(at("09:00:01"))
	const commands = 1000
	batch := func() {
		r.input.Clear()
		_ = r.script.Take(&r.input, spec.Never, commands)
		if _, err := r.engine.Step(&r.input); err != nil || len(r.input.Commands) != commands {
			t.Fatal(err)
		}
	}
	for range 200 { // until the buffers fit batches of this size
		batch()
	}
	perBatch := testing.AllocsPerRun(50, batch)
	require.LessOrEqual(t, perBatch, 2.0, "only the odd buffer may still grow")
}

// Each fixture is a data folder as a release left it after a crash: the sample
// orders up to 09:12, with a clean stop at 08:30.
func TestEveryStoredVersionOpens(t *testing.T) {
	orders := filepath.Join(t.TempDir(), "orders.csv")
	require.NoError(t, os.WriteFile(orders, []byte(issuefile.SampleOrders), 0o600))
	fresh := newRig(t, ScriptConfig{OrderFile: orders})
	fresh.options.Day.Issues = issuefile.Builtin(5)
	fresh.open()
	fresh.playUntil(at("08:30"))
	fresh.stop()
	fresh.open()
	fresh.playUntil(at("09:12"))
	want := fresh.books()
	fresh.crash()
	if newest := fmt.Sprintf("testdata/data-v%d", stateVersion); *update {
		require.NoError(t, os.CopyFS(newest, os.DirFS(fresh.options.Store.Dir)))
	}

	fixtures, err := filepath.Glob("testdata/data-v*")
	require.NoError(t, err)
	require.Len(t, fixtures, stateVersion)
	for _, fixture := range fixtures {
		r := newRig(t, ScriptConfig{})
		require.NoError(t, os.CopyFS(r.options.Store.Dir, os.DirFS(fixture)))
		require.NoError(t, recovery.ReadBatches(disk.OS(), r.options.Store.Dir, 0, func(b *recovery.Batch) error { return new(Input).decode(b.Input) }))
		r.open()
		report := r.engine.Report()
		require.Empty(t, report.Warnings)
		require.Equal(t, [2]uint64{2, 1}, [2]uint64{report.Records, report.Replayed})
		r.playUntil(at("09:12"))
		require.NoError(t, CompareBooks(want, r.books()))
		r.requireVendorAgrees()
		r.stop()
	}
}

func TestCompareBooksNamesTheIssue(t *testing.T) {
	one, two, other := book.New(spec.MustIssueCode("1111")), book.New(spec.MustIssueCode("2222")), book.New(spec.MustIssueCode("2222"))
	require.NoError(t, other.Apply(&book.Transaction{Issue: other.Issue(), Events: []book.Event{{Kind: book.Added, OrderID: 1, Side: spec.Buy, Price: 1, Quantity: 1}}}))
	for want, pair := range map[string][2][]*book.Book{
		"the vendor has no book for issue 1111": {{one, two}, {two}},
		"the vendor has a book for issue 1111":  {{two}, {one, two}},
		"the vendor has a book for issue 2222":  {{one}, {one, two}},
		"the books of issue 2222 differ":        {{one, two}, {one, other}},
	} {
		require.ErrorContains(t, CompareBooks(pair[0], pair[1]), want)
	}
}

func FuzzInput(f *testing.F) {
	seed, err := (&Input{Until: at("09:00"), HealthChecks: []uint8{51}, File: FileProgress{1, 2, 3}, Commands: []order.Command{
		{Time: at("08:00"), Action: order.New, ID: 9, Issue: spec.MustIssueCode("130A"), Side: spec.Buy, Price: spec.Market, Quantity: 100, FeedID: 4},
		{Time: at("08:00").Add(time.Microsecond), Action: order.Amend, ID: 2, NewID: 1, Changes: order.ChangePrice, Memo: [20]byte{1}, Account: 300},
	}}).append(nil)
	require.NoError(f, err)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, stored []byte) {
		var first, second Input
		if first.decode(stored) != nil || strings.Contains(string(stored), "{") {
			return
		}
		again, err := first.append(nil)
		require.NoError(t, err)
		require.NoError(t, second.decode(again))
		require.Equal(t, first, second)
	})
}

func BenchmarkStep(b *testing.B) {
	r := newRig(b, ScriptConfig{FlowPerSecond: 1e6, FlowStart: at("09:00")})
	r.options.Day.Issues, r.deaf = issuefile.Builtin(4400), true
	r.open()
	defer r.stop()
	r.playUntil(at("09:00:02"))
	b.ResetTimer()
	for done := 0; done < b.N; done += len(r.input.Commands) {
		r.input.Clear()
		require.NoError(b, r.script.Take(&r.input, spec.Never, 8192))
		r.step(&r.input)
	}
}
