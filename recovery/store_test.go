package recovery

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

const testDate spec.Date = 20032 // 2024-11-05

var testStream = Stream{Kind: MBO, Index: 51}

// inputs is a state that is simply the inputs of all batches.
type inputs struct{ all []string }

func (s *inputs) Restore(state [][]byte) error {
	for _, part := range state {
		s.all = append(s.all, string(part))
	}
	return nil
}

func (s *inputs) Replay(batch *Batch) error {
	s.all = append(s.all, string(batch.Input))
	return nil
}

func (s *inputs) parts() (state [][]byte) {
	for _, input := range s.all {
		state = append(state, []byte(input))
	}
	return state
}

type testDay struct {
	*testing.T
	options Options
	store   *Store
	state   inputs
	report  Report
}

func newTestDay(t *testing.T, durability Durability) *testDay {
	d := &testDay{T: t, options: Options{Dir: t.TempDir(), Date: testDate, Durability: durability}}
	require.NoError(t, d.open())
	t.Cleanup(d.crash)
	return d
}

func (d *testDay) open() (err error) {
	d.state = inputs{}
	d.store, d.report, err = Open(d.options, &d.state)
	return err
}

func (d *testDay) crash() {
	if d.store != nil {
		require.NoError(d, d.store.release())
		d.store = nil
	}
}

func (d *testDay) stop() {
	require.NoError(d, d.store.Close())
	d.store = nil
}

func (d *testDay) path(name string) string {
	return filepath.Join(dayDir(d.options.Dir, testDate), name)
}

func (d *testDay) read(name string) []byte {
	content, err := os.ReadFile(d.path(name))
	require.NoError(d, err)
	return content
}

func (d *testDay) write(name string, content []byte) {
	require.NoError(d, os.WriteFile(d.path(name), content, 0o600))
}

func message(number uint64) string {
	return fmt.Sprintf("message %d%*s", number, int(number%7*40), ".")
}

func messages(first, next uint64) (all []string) {
	for number := first; number < next; number++ {
		all = append(all, message(number))
	}
	return all
}

func (d *testDay) nextBatch(count int) *Batch {
	_, next := d.store.Archive().Range(testStream)
	run := Run{Stream: testStream, First: max(next, 1)}
	for _, text := range messages(run.First, run.First+uint64(count)) {
		run.Data, run.Sizes = append(run.Data, text...), append(run.Sizes, uint16(len(text)))
	}
	return &Batch{Time: testDate.At(0), Input: fmt.Appendf(nil, "batch %d", len(d.state.all)+1), Runs: []Run{run}}
}

// commit stores a batch for each count of messages.
func (d *testDay) commit(counts ...int) {
	for _, count := range counts {
		batch := d.nextBatch(count)
		require.NoError(d, d.store.Commit(batch, Reservation{}))
		require.NoError(d, d.state.Replay(batch))
	}
}

func (d *testDay) checkpoint() {
	checkpoint, err := d.store.BeginCheckpoint()
	require.NoError(d, err)
	require.NoError(d, checkpoint.Save(d.state.parts()))
}

func (d *testDay) archived(first uint64, count int) (all []string, err error) {
	err = d.store.Archive().Read(testStream, first, count, func(m []byte) error {
		all = append(all, string(m))
		return nil
	})
	return all, err
}

func (d *testDay) requireHolds(batches int, messageCount uint64) {
	d.Helper()
	var want []string
	for i := range batches {
		want = append(want, fmt.Sprintf("batch %d", i+1))
	}
	require.Equal(d, want, d.state.all)
	got, err := d.archived(1, 1<<30)
	require.NoError(d, err)
	require.Equal(d, messages(1, messageCount+1), got)
}

func TestCleanStopReplaysNothing(t *testing.T) {
	d := newTestDay(t, Sync)
	d.commit(1, 3000, 2)
	d.checkpoint()
	d.stop()
	require.NoError(t, d.open())
	require.Equal(t, Report{Records: 3}, d.report)
	d.commit(5)
	d.requireHolds(4, 3008)
}

func TestCrashReplaysFromTheCheckpoint(t *testing.T) {
	d := newTestDay(t, Sync)
	d.commit(2000, 1)
	d.checkpoint()
	d.commit(2000, 1, 1)
	d.crash()
	require.NoError(t, d.open())
	require.Equal(t, Report{Records: 5, Replayed: 3, Crashed: true}, d.report)
	d.requireHolds(5, 4003)
}

func TestStartThatSendsNothingChangesNothing(t *testing.T) {
	d := newTestDay(t, Sync)
	d.commit(1)
	d.crash()
	require.NoError(t, d.open())
	d.stop()
	require.NoError(t, d.open())
	require.Equal(t, Report{Records: 1, Replayed: 1, Crashed: true}, d.report)
}

func TestLastRecordCutAtAnyByte(t *testing.T) {
	d := newTestDay(t, Sync)
	d.commit(2, 2)
	whole := d.store.JournalBytes()
	d.commit(1)
	end := d.store.JournalBytes()
	d.crash()
	journal, reservation := d.read(journalName)[:end], d.read("reservation")
	for cut := whole + 1; cut < end; cut++ {
		for _, zeros := range []int{0, 700} {
			d.write(journalName, append(slices.Clone(journal[:cut]), make([]byte, zeros)...))
			d.write("reservation", reservation)
			require.NoError(t, d.open())
			torn := int64(len(bytes.TrimRight(journal[whole:cut], "\x00")))
			require.Equal(t, Report{
				Records: 2, Replayed: 2, Crashed: true, TailInDoubt: true, TornBytes: torn,
				Warnings: []string{fmt.Sprintf("%s: dropped a torn tail of %d bytes at offset %d", d.path(journalName), torn, whole)},
			}, d.report)
			d.requireHolds(2, 4)
			d.crash()
		}
	}
	require.NoError(t, d.open())
	require.Equal(t, Report{Records: 2, Replayed: 2, Crashed: true, TailInDoubt: true}, d.report, "the doubt outlasts a failed start")
}

func TestFlippedBitIsNeverSkipped(t *testing.T) {
	for _, durability := range []Durability{Sync, Write} {
		d := newTestDay(t, durability)
		d.commit(1)
		from := d.store.JournalBytes()
		d.commit(3)
		to := d.store.JournalBytes()
		d.commit(1)
		journal := d.read(journalName)[:d.store.JournalBytes()]
		d.crash()
		for at := from; at < to; at++ {
			damaged := slices.Clone(journal)
			damaged[at] ^= 1 << (at % 8)
			d.write(journalName, damaged)
			for _, err := range []error{d.open(), ReadBatches(disk.OS(), d.options.Dir, 0, func(*Batch) error { return nil })} {
				damage, ok := errors.AsType[*DamageError](err)
				require.True(t, ok, "byte %d: %v", at, err)
				require.Equal(t, DamageError{d.path(journalName), from, damage.Cause}, *damage)
			}
			require.Equal(t, damaged, d.read(journalName))
		}
	}
}

func TestLostSectorIsTornOnlyIfItWasNeverSynced(t *testing.T) {
	for durability, torn := range map[Durability]bool{Sync: false, Write: true} {
		d := newTestDay(t, durability)
		d.commit(1, 1000, 1)
		d.crash()
		journal := d.read(journalName)
		clear(journal[2*sectorBytes : 3*sectorBytes])
		d.write(journalName, journal)
		if err := d.open(); torn {
			require.NoError(t, err)
			require.True(t, d.report.TailInDoubt)
			d.requireHolds(1, 1)
		} else {
			require.ErrorContains(t, err, "good records follow it")
		}
	}
}

func TestDamagedCheckpointFallsBack(t *testing.T) {
	d := newTestDay(t, Sync)
	d.commit(1000)
	d.checkpoint()
	d.commit(1000)
	d.checkpoint()
	d.stop()
	for i, name := range []string{"checkpoint-0000000000000002", "checkpoint-0000000000000001"} {
		content := d.read(name)
		content[len(content)/2] ^= 4
		d.write(name, content)
		require.NoError(t, d.open())
		require.Equal(t, Report{Records: 2, Replayed: uint64(i + 1), Warnings: []string{fmt.Sprintf(
			"cannot use %[1]s, and will start from further back: %[1]s is damaged at offset 0: its checksum does not match", d.path(name),
		)}}, d.report)
		d.requireHolds(2, 2000)
		d.stop()
	}
}

func TestDamagedCheckpointAfterACrashLeavesNoDoubt(t *testing.T) {
	d := newTestDay(t, Sync)
	d.commit(1, 1)
	d.checkpoint()
	d.crash()
	d.write("checkpoint-0000000000000002", nil)
	require.NoError(t, d.open())
	require.Equal(t, Report{Records: 2, Replayed: 2, Crashed: true, Warnings: d.report.Warnings}, d.report)
	d.requireHolds(2, 2)
}

func TestCheckpointBeyondTheJournalPutsItsTailInDoubt(t *testing.T) {
	d := newTestDay(t, Sync)
	d.commit(1)
	first := d.store.JournalBytes()
	d.commit(1)
	d.checkpoint()
	d.crash()
	d.write(journalName, d.read(journalName)[:first])
	require.NoError(t, d.open())
	require.True(t, d.report.TailInDoubt)
	require.Contains(t, d.report.Warnings[0], "the journal does not hold the record that it follows")
	d.requireHolds(1, 1)
}

// withArchive stores a day of several blocks and stops it.
func withArchive(t *testing.T) (d *testDay, archive []byte) {
	d = newTestDay(t, Sync)
	d.commit(1000, 1, 2000)
	d.checkpoint()
	d.stop()
	return d, d.read(archiveName)
}

func TestDamagedArchiveMendsItself(t *testing.T) {
	for name, damage := range map[string]func(archive []byte){
		"a bit":      func(archive []byte) { archive[100] ^= 1 },
		"its header": func(archive []byte) { archive[9] ^= 1 },
		"all":        func(archive []byte) { clear(archive) },
	} {
		t.Run(name, func(t *testing.T) {
			d, whole := withArchive(t)
			damaged := slices.Clone(whole)
			damage(damaged)
			d.write(archiveName, damaged)
			require.NoError(t, d.open())
			var readers sync.WaitGroup
			for range 3 {
				readers.Go(func() { _, _ = d.archived(1, 3001) }) // a failure would show again below
			}
			readers.Wait()
			d.requireHolds(3, 3001)
			require.Equal(t, whole, d.read(archiveName))
			require.LessOrEqual(t, d.store.Archive().Mends(), uint64(1))
		})
	}
}

func TestMissingOrShortArchiveIsMadeAgain(t *testing.T) {
	d, whole := withArchive(t)
	d.write(archiveName, whole[:len(whole)/2])
	for range 2 {
		require.NoError(t, d.open())
		require.False(t, d.report.Crashed)
		d.requireHolds(3, 3001)
		d.checkpoint()
		d.stop()
		require.NoError(t, os.Remove(d.path(archiveName)))
	}
}

func TestArchiveIsMendedOnAFullDisk(t *testing.T) {
	d, archive := withArchive(t)
	archive[100] ^= 1
	d.write(archiveName, archive)
	files := &fillingDisk{FS: disk.OS(), changesLeft: 1 << 30}
	d.options.FS = files
	require.NoError(t, d.open())
	files.changesLeft = 0
	d.requireHolds(3, 3001)
	files.changesLeft = 1 << 30
	d.commit(1)
	d.checkpoint()
	d.stop()
	require.NoError(t, d.open())
	d.requireHolds(4, 3002)
	require.Zero(t, d.store.Archive().Mends())
}

func TestDamageInBothArchiveAndJournalNamesBoth(t *testing.T) {
	d, archive := withArchive(t)
	journal := d.read(journalName)
	archive[100], journal[100] = ^archive[100], ^journal[100]
	d.write(archiveName, archive)
	d.write(journalName, journal)
	require.NoError(t, d.open())
	for range 2 {
		_, err := d.archived(1, 1)
		require.ErrorContains(t, err, d.path(archiveName)+" is damaged at offset 12")
		require.ErrorContains(t, err, d.path(journalName)+" is damaged at offset 12")
	}
	require.Equal(t, uint64(1), d.store.Archive().Mends())
}

// fillingDisk is full after a number of writes and syncs. The write that fills it is cut short.
type fillingDisk struct {
	disk.FS
	changesLeft int
}

type fillingFile struct {
	disk.File
	disk *fillingDisk
}

func (*fillingDisk) SyncDir(string) error { return nil }

func (d *fillingDisk) Create(path string) (disk.File, error) {
	file, err := d.FS.Create(path)
	return fillingFile{file, d}, err
}

func (f fillingFile) WriteAt(data []byte, offset int64) (int, error) {
	if f.disk.changesLeft--; f.disk.changesLeft < 0 {
		n, _ := f.File.WriteAt(data[:min(len(data)/2, 40)], offset)
		return n, syscall.ENOSPC
	}
	return f.File.WriteAt(data, offset)
}

func (f fillingFile) Sync() error {
	if f.disk.changesLeft--; f.disk.changesLeft < 0 {
		return syscall.ENOSPC
	}
	return nil
}

func TestDiskFillsAtEveryWriteAndSync(t *testing.T) {
	const each = 400
	for room, filled := 0, true; filled; room++ {
		d := newTestDay(t, Sync)
		d.crash()
		files := &fillingDisk{FS: disk.OS(), changesLeft: 1 << 30}
		d.options.FS = files
		require.NoError(t, d.open())
		files.changesLeft = room
		for len(d.state.all) < 4 {
			batch := d.nextBatch(each)
			if err := d.store.Commit(batch, Reservation{Reboots: uint8(len(d.state.all) / 2)}); err != nil {
				require.ErrorIs(t, err, syscall.ENOSPC)
				d.requireHolds(len(d.state.all), uint64(len(d.state.all)*each))
				require.ErrorIs(t, d.store.Commit(batch, Reservation{}), syscall.ENOSPC)
				break
			}
			require.NoError(t, d.state.Replay(batch))
			if checkpoint, err := d.store.BeginCheckpoint(); err == nil {
				_ = checkpoint.Save(d.state.parts()) // it may fail, and loses nothing
			}
		}
		_ = d.store.Close()
		acknowledged := len(d.state.all)
		filled, files.changesLeft = files.changesLeft < 0, 1<<30
		require.NoError(t, d.open())
		require.Contains(t, []int{acknowledged, acknowledged + 1}, len(d.state.all))
		d.commit(each)
		d.requireHolds(len(d.state.all), uint64(len(d.state.all)*each))
	}
}

func TestMissingJournalStopsAStart(t *testing.T) {
	d, _ := withArchive(t)
	require.NoError(t, os.Remove(d.path(journalName)))
	require.ErrorContains(t, d.open(), "is missing, although the day has been published")
}

func TestStoredCorrections(t *testing.T) {
	const content = `{"cancelled_trades":[{"code":"7203","match_id":3}]}`
	d := newTestDay(t, Sync)
	require.NoError(t, WriteCorrections(disk.OS(), d.options.Dir, testDate, []byte(content)))
	stored, err := os.ReadFile("testdata/corrections-v1")
	require.NoError(t, err)
	require.Equal(t, stored, d.read("corrections"))
	got, err := ReadCorrections(disk.OS(), d.options.Dir, testDate)
	require.NoError(t, err)
	require.Equal(t, content, string(got))
	stored[20] ^= 1
	d.write("corrections", stored)
	_, err = ReadCorrections(disk.OS(), d.options.Dir, testDate)
	require.ErrorContains(t, err, "corrections is damaged")
}

func TestArchiveGivesWhatThereIs(t *testing.T) {
	d := newTestDay(t, Write)
	d.commit(2500, 1)
	for _, c := range []struct{ first, count, next uint64 }{{1, 1, 2}, {400, 900, 1300}, {2400, 500, 2502}, {2502, 5, 0}, {0, 5, 0}} {
		got, err := d.archived(c.first, int(c.count))
		require.NoError(t, err)
		require.Equal(t, messages(c.first, c.next), got)
	}
}

func TestArchiveIsReadWhileItGrows(t *testing.T) {
	const batches, each = 300, 100
	d := newTestDay(t, Write)
	var reader sync.WaitGroup
	var got []string
	var err error
	reader.Go(func() {
		for err == nil && len(got) < batches*each {
			var more []string
			more, err = d.archived(uint64(len(got)+1), 777)
			got = append(got, more...)
		}
	})
	d.commit(slices.Repeat([]int{each}, batches)...)
	reader.Wait()
	require.NoError(t, err)
	require.Equal(t, messages(1, batches*each+1), got)
}

func TestNumberCannotBeUsedTwice(t *testing.T) {
	d := newTestDay(t, Write)
	again := d.nextBatch(2)
	d.commit(2)
	require.ErrorContains(t, d.store.Commit(again, Reservation{}), "is at number 3, and cannot take a run from 1")
}

func TestFolderIsLocked(t *testing.T) {
	d := newTestDay(t, Sync)
	_, _, err := Open(d.options, &inputs{})
	require.ErrorIs(t, err, disk.ErrLocked)
}

func TestCommitDoesNotAllocate(t *testing.T) {
	d := newTestDay(t, Write)
	batch := d.nextBatch(20)
	commit := func() {
		if err := d.store.Commit(batch, Reservation{}); err != nil {
			t.Fatal(err)
		}
		batch.Runs[0].First += 20
	}
	for range 200 {
		commit()
	}
	require.Zero(t, testing.AllocsPerRun(500, commit))
}

func FuzzBatch(f *testing.F) {
	f.Add((&Batch{Input: []byte("in"), Runs: []Run{{testStream, 1, []uint16{1, 2}, []byte("abc")}}}).append(nil))
	f.Fuzz(func(t *testing.T, stored []byte) {
		var batch Batch
		if batch.decode(stored) == nil {
			require.Equal(t, stored, batch.append(nil))
		}
	})
}

func FuzzCheckpoint(f *testing.F) {
	f.Add(newArchive(nil, "").appendIndex(make([]byte, 28), 0, nil))
	f.Fuzz(func(t *testing.T, stored []byte) {
		if saved, err := decodeCheckpoint(stored); err == nil {
			for _, s := range saved.archive.series {
				_, _, found := saved.archive.find(s.stream, s.first)
				require.Equal(t, s.next > s.first, found)
			}
		}
	})
}

func FuzzJournal(f *testing.F) {
	var frames framer
	frames.content = (&Batch{Input: bytes.Repeat([]byte("in"), 200)}).append(nil)
	frames.add(fileHeaderBytes, true, 1, 0)
	f.Add(frames.frames)
	path := filepath.Join(f.TempDir(), journalName)
	f.Fuzz(func(t *testing.T, body []byte) {
		require.NoError(t, os.WriteFile(path, append(fileHeader(journalMagic), body...), 0o600))
		file, err := disk.OS().Open(path)
		require.NoError(t, err)
		defer func() { _ = file.Close() }() // it was only read
		records, err := newScanner(file, path)
		require.NoError(t, err)
		if records.each(func(*Batch) error { return nil }) == nil {
			require.Equal(t, len(bytes.TrimRight(body[records.at.offset-fileHeaderBytes:], "\x00")), int(records.tornBytes))
		}
	})
}
