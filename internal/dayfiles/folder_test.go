package dayfiles

import (
	"errors"
	"flag"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/txtar"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/trades"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

var update = flag.Bool("update", false, "rewrite testdata/files-v1.txtar")

const friday spec.Date = 20210 // 2025-05-02

var traded = spec.MustIssueCode("25935")

func sampleReference(unit int64) *spec.Reference {
	return &spec.Reference{Date: friday, Listings: []spec.Listing{
		{Code: spec.MustIssueCode("130A"), Name: `=1+1,"x"`, Unit: unit, BasePrice: 5_000, TickTable: 1, MBOGroup: 51},
		{Code: spec.MustIssueCode("2593"), Unit: 1, BasePrice: spec.Yen, TickTable: 1},
		{
			Code: traded, Name: "㈱髙①　優先", Unit: 100, ShortRestricted: true, BasePrice: 25_005_000, LowerLimit: 20_005_000,
			UpperLimit: 30_010_000, TickTable: 3, MBOGroup: 68, StandardGroup: 18, Profile: spec.Profile{
				Classification: "0111", SecurityType: "01", ISIN: "JP0000000001", Industry: "0050", SizeCode: 4,
				Growth250: true, REITIndex: true, NewListing: true, WhenIssued: true, LoanMargin: 2, ExRights: 10, Supervision: 9,
			},
		},
	}}
}

// sampleClose has a trade in each session, numbered 1 and 2.
func sampleClose(cancelled ...uint32) *eod.Day {
	var ids []trades.ID
	for _, id := range cancelled {
		ids = append(ids, trades.ID{Issue: traded, MatchID: id})
	}
	day, _ := eod.Compute(func(v trades.Visitor) error {
		return errors.Join(
			v.Fill(&trades.Fill{Notice: order.Notice{Issue: traded, Side: spec.Buy, MatchID: 1, Price: 25_005_000, Quantity: 1}}),
			v.Fill(&trades.Fill{Notice: order.Notice{Issue: traded, Side: spec.Buy, MatchID: 2, Price: 25_010_000, Quantity: 2}, Afternoon: true}))
	}, []spec.IssueCode{spec.MustIssueCode("130A")}, ids...)
	return day
}

func publishReference(unit int64) func(*Folder) error {
	return func(f *Folder) error { return f.PublishPart(sampleReference(unit), feed.Plan{}, 0, parts.Layout{}) }
}

func publishClose(reason string, cancelled ...uint32) func(*Folder) error {
	return func(f *Folder) error {
		_, err := f.PublishClose(friday, sampleClose(cancelled...), reason)
		return err
	}
}

// story is a day with two changes of reference data and a correction.
var story = []func(*Folder) error{
	publishReference(1), publishReference(10), publishReference(100), publishClose(""), publishClose("=trade 2 was cancelled", 2),
}

func tell(t *testing.T, folder *Folder, steps []func(*Folder) error) {
	for _, step := range steps {
		require.NoError(t, step(folder))
	}
}

// tree returns every file below the files folder.
func tree(t *testing.T, dataDir string) map[string]string {
	all, root := map[string]string{}, os.DirFS(filepath.Join(dataDir, folderName))
	_ = fs.WalkDir(root, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			content, err := fs.ReadFile(root, path)
			require.NoError(t, err)
			all[path] = string(content)
		}
		return nil
	})
	return all
}

// mortalFS fails every change after it has made a number of them, and cuts the last write short.
type mortalFS struct {
	disk.FS
	changesLeft int
}

var errDead = errors.New("the process has died")

func (m *mortalFS) change(do func() error) error {
	if m.changesLeft--; m.changesLeft < 0 {
		return errDead
	}
	return do()
}

func (m *mortalFS) Rename(from, to string) error {
	return m.change(func() error { return m.FS.Rename(from, to) })
}

func (m *mortalFS) Remove(path string) error {
	return m.change(func() error { return m.FS.Remove(path) })
}

func (*mortalFS) SyncDir(string) error { return nil }

func (m *mortalFS) Create(path string) (disk.File, error) {
	if m.changesLeft < 0 {
		return nil, errDead
	}
	file, err := m.FS.Create(path)
	return mortalFile{file, m}, err
}

type mortalFile struct {
	disk.File
	fs *mortalFS
}

func (mortalFile) Sync() error { return nil }

func (f mortalFile) WriteAt(p []byte, offset int64) (int, error) {
	_, _ = f.File.WriteAt(p[:len(p)/2], offset)
	return len(p), f.fs.change(func() error { _, err := f.File.WriteAt(p, offset); return err })
}

func quickFolder(dir string) *Folder { return In(&mortalFS{disk.OS(), 1 << 30}, dir) }

func TestStoredFormat(t *testing.T) {
	const fixture = "testdata/files-v1.txtar"
	dir := t.TempDir()
	tell(t, In(nil, dir), story)
	got, archive := tree(t, dir), new(txtar.Archive)
	for _, name := range slices.Sorted(maps.Keys(got)) {
		archive.Files = append(archive.Files, txtar.File{Name: name, Data: []byte(got[name])})
	}
	if *update {
		require.NoError(t, os.WriteFile(fixture, txtar.Format(archive), 0o600))
	}
	want, err := os.ReadFile(fixture)
	require.NoError(t, err)
	require.Equal(t, string(want), string(txtar.Format(archive)))

	// With no change allowed, the same content can be published again.
	folder := In(&mortalFS{FS: disk.OS()}, dir)
	require.NoError(t, publishReference(100)(folder))
	edition, err := folder.PublishClose(friday, sampleClose(2), "another reason")
	require.NoError(t, err)
	require.Equal(t, 2, edition)
	manifest, err := folder.Manifest(friday)
	require.NoError(t, err)
	require.Equal(t, []trades.ID{{Issue: traded, MatchID: 2}}, manifest.Cancelled)
	reference, err := folder.Reference(friday)
	require.NoError(t, err)
	require.Equal(t, sampleReference(100), reference)
	_, err = folder.Reference(friday + 1)
	require.ErrorIs(t, err, fs.ErrNotExist)
}

func TestFilesArePublic(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("it has no modes")
	}
	dir := t.TempDir()
	mode := func(path string) fs.FileMode {
		info, err := os.Stat(filepath.Join(dir, path))
		require.NoError(t, err)
		return info.Mode().Perm()
	}
	require.NoError(t, os.Mkdir(filepath.Join(dir, "umask"), 0o755))
	require.NoError(t, story[0](In(disk.OS(), dir)))
	require.Equal(t, mode("umask"), mode("files/2025-05-02"))
	require.Equal(t, mode("umask")&0o644, mode("files/2025-05-02/issues.csv"))
}

func TestCrashAtEveryWrite(t *testing.T) {
	steps := append(slices.Clone(story), func(f *Folder) error { return f.Remove(friday) })
	before := t.TempDir()
	for i, step := range steps {
		copyOfBefore := func() string {
			dir := t.TempDir()
			require.NoError(t, os.CopyFS(dir, os.DirFS(before)))
			return dir
		}
		after := copyOfBefore()
		require.NoError(t, step(quickFolder(after)))
		old, want := tree(t, before), tree(t, after)
		for changes := 0; ; changes++ {
			dir := copyOfBefore()
			err := step(In(&mortalFS{disk.OS(), changes}, dir))
			if err == nil {
				require.Greater(t, changes, 10)
				break
			}
			require.ErrorIs(t, err, errDead)
			left := tree(t, dir)
			for name, content := range left {
				if !strings.Contains(name, "draft-") && content != old[name] {
					require.Equal(t, want[name], content, "step %d, change %d: %s is neither old nor new", i, changes, name)
				}
			}
			if manifest, err := ParseManifest([]byte(left["2025-05-02/manifest.json"]), friday); err == nil {
				for _, entry := range manifest.Files {
					require.Equal(t, entry, File{entry.Name, []byte(left["2025-05-02/"+manifest.Path(entry.Name)])}.Entry())
				}
			}
			require.NoError(t, step(quickFolder(dir)))
			require.Equal(t, want, tree(t, dir), "step %d, change %d", i, changes)
		}
		before = after
	}
	require.Equal(t, map[string]string{correctionsName: "date,edition,reason,folder\n"}, tree(t, before))
}

func TestDamageIsMended(t *testing.T) {
	dir := t.TempDir()
	folder := quickFolder(dir)
	tell(t, folder, story)
	want := tree(t, dir)
	damage := func(names ...string) {
		for _, name := range names {
			require.NoError(t, os.WriteFile(folder.path(friday, name), []byte("damage"), 0o600))
		}
	}
	damage("manifest.json", "SHA256SUMS", "issues.csv", "reference-3/issues.csv", "differences.csv", "edition-2/ohlc.csv")
	tell(t, folder, []func(*Folder) error{story[2], story[4]})
	require.Equal(t, want, tree(t, dir))

	damage("ohlc.csv", "edition-2/ohlc.csv")
	require.ErrorContains(t, story[2](folder), "ohlc.csv does not match its checksum")
	require.NoError(t, story[4](folder))
	require.Equal(t, want, tree(t, dir))
}

func FuzzManifest(f *testing.F) {
	manifest := Manifest{Version: 1, Date: friday.String(), Edition: 1, Files: entriesOf(append(closeFiles(friday, sampleClose()), File{Name: "../x"}))}
	f.Add(manifest.Seal()[1].Content)
	f.Fuzz(func(t *testing.T, content []byte) {
		manifest, err := ParseManifest(content, friday)
		if err != nil {
			return
		}
		for _, entry := range manifest.Files {
			_, known := parsePlace("2025-05-02/" + manifest.Path(entry.Name))
			require.True(t, known, entry.Name)
		}
		again, err := ParseManifest(manifest.Seal()[1].Content, friday)
		require.NoError(t, err)
		require.Equal(t, manifest.Seal(), again.Seal())
	})
}
