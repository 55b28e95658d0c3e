package download

import (
	"errors"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/feed"
	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/eod"
	"github.com/kehai/kehai/internal/parts"
	"github.com/kehai/kehai/internal/route"
	"github.com/kehai/kehai/recovery/disk"
	"github.com/kehai/kehai/spec"
)

const friday spec.Date = 20210 // 2025-05-02

// exchange serves a data folder's files, except where intercept answers.
type exchange struct {
	*testing.T
	dir    string
	client Market
}

func newExchange(t *testing.T, intercept func(e *exchange, w http.ResponseWriter, path string) (answered bool)) *exchange {
	e := &exchange{T: t, dir: t.TempDir()}
	files := &dayfiles.Handler{DataDir: e.dir, Calendar: calendar.Default(), Today: func() spec.Date { return friday }}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if intercept == nil || !intercept(e, w, strings.TrimPrefix(r.URL.Path, "/files/2025-05-02/")) {
			files.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	e.client = Market{route.NewMarket([]route.Server{{HTTP: server.Listener.Addr().String()}}, 0, nil), time.Minute}
	return e
}

// publish makes a new revision and a new edition, which list only this issue.
func (e *exchange) publish(code string) {
	issue, folder := spec.MustIssueCode(code), dayfiles.In(nil, e.dir)
	assert.NoError(e, folder.PublishPart(&spec.Reference{Date: friday, Listings: []spec.Listing{{Code: issue}}}, feed.Plan{}, 0, parts.Layout{}))
	_, err := folder.PublishClose(friday, &eod.Day{Issues: []eod.Issue{{Code: issue}}}, "")
	assert.NoError(e, err)
}

func (e *exchange) fetch() *Set {
	set, err := e.client.EndOfDay(e.Context(), friday, 0, nil)
	require.NoError(e, err)
	return set
}

func (e *exchange) newest() map[string]string {
	return filesIn(e.T, filepath.Join(e.dir, "files", "2025-05-02"))
}

func filesIn(t *testing.T, dir string) map[string]string {
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		if content, err := os.ReadFile(filepath.Join(dir, entry.Name())); err == nil {
			files[entry.Name()] = string(content)
		}
	}
	return files
}

func TestWaitThroughOutages(t *testing.T) {
	var outage, damage sync.Once
	e := newExchange(t, func(_ *exchange, w http.ResponseWriter, path string) (answered bool) {
		outage.Do(func() { w.WriteHeader(http.StatusServiceUnavailable); answered = true })
		if path == "edition-1/ohlc.csv" {
			damage.Do(func() { _, _ = w.Write([]byte("code")); answered = true })
		}
		return answered
	})
	var causes []string
	set, err := e.client.EndOfDay(t.Context(), friday, time.Hour, func(why error) {
		if causes = append(causes, strings.TrimPrefix(why.Error(), e.client.client(e.client.Parts()[0].Servers()[0]).url("2025-05-02/"))); len(causes) == 2 {
			e.publish("1")
		}
	})
	require.NoError(t, err)
	require.Equal(t, []string{
		"manifest.json: the server answered 503 Service Unavailable", "the exchange has not made those files of 2025-05-02 yet",
		"edition-1/ohlc.csv does not match its checksum: try again, and tell the exchange if it lasts",
	}, causes)
	require.Equal(t, e.fetch(), set)
}

func TestFilesChangeDuringDownload(t *testing.T) {
	var once sync.Once
	e := newExchange(t, func(e *exchange, _ http.ResponseWriter, path string) bool {
		if path == "reference-1/issues.csv" {
			once.Do(func() { e.publish("2"); e.publish("3") })
		}
		return false
	})
	e.publish("1")
	dir := t.TempDir()
	_, err := Target{Dir: dir}.SaveEndOfDay(friday, e.fetch())
	require.NoError(t, err)
	require.Equal(t, e.newest(), filesIn(t, dir))
}

func TestWrongAnswers(t *testing.T) {
	for _, c := range []struct{ path, old, new, err string }{
		{"manifest.json", `"ohlc.csv"`, `"../ohlc.csv"`, "it does not list ohlc.csv"},
		{"manifest.json", `"bytes": `, `"bytes": 99999999`, "and the limit is"},
		{"manifest.json", "2025-05-02", "2025-05-01", `it is for "2025-05-01"`},
		{"manifest.json", `"format_version": 1`, `"format_version": 2`, "its format is version 2"},
		{"manifest.json", "{", "<html>", "it is not a manifest"},
		{"edition-1/ohlc.csv", "code", "codes", "is longer than the"},
		{"edition-1/ohlc.csv", "code", "CODE", "does not match its checksum"},
	} {
		e := newExchange(t, func(e *exchange, w http.ResponseWriter, path string) bool {
			if path == c.path {
				_, _ = w.Write([]byte(strings.Replace(e.newest()[filepath.Base(path)], c.old, c.new, 1)))
			}
			return path == c.path
		})
		e.publish("1")
		_, err := e.client.EndOfDay(t.Context(), friday, 0, nil)
		require.ErrorContains(t, err, c.err)
	}
}

func TestWhatIsReplaced(t *testing.T) {
	e, target := newExchange(t, nil), Target{Dir: t.TempDir()}
	e.publish("1")
	first := e.fetch()
	e.publish("2")
	save := func(set *Set, wantChanged bool) {
		changed, err := target.SaveEndOfDay(friday, set)
		require.NoError(t, err)
		require.Equal(t, wantChanged, changed)
	}
	refuse := func(set *Set, name string) {
		before := filesIn(t, target.Dir)
		_, err := target.SaveEndOfDay(friday, set)
		require.Equal(t, &ConflictError{filepath.Join(target.Dir, name)}, err)
		require.Equal(t, before, filesIn(t, target.Dir))
	}
	save(first, true)
	save(first, false)
	save(e.fetch(), true)
	require.Equal(t, e.newest(), filesIn(t, target.Dir))
	require.NoDirExists(t, filepath.Join(target.Dir, stageName))
	refuse(first, "base_prices.csv")

	require.NoError(t, os.WriteFile(filepath.Join(target.Dir, "ohlc.csv"), []byte("my notes"), 0o600))
	e.publish("3")
	refuse(e.fetch(), "ohlc.csv")
	target.Force = true
	save(e.fetch(), true)
	require.Equal(t, e.newest(), filesIn(t, target.Dir))
}

// faultyFS fails one rename. If it is fatal, nothing changes afterwards.
type faultyFS struct {
	disk.FS
	renamesLeft int
	fatal       bool
}

func (f *faultyFS) Rename(from, to string) error {
	if f.renamesLeft--; f.renamesLeft == -1 || f.renamesLeft < 0 && f.fatal {
		return fs.ErrPermission
	}
	return f.FS.Rename(from, to)
}

func (f *faultyFS) Remove(path string) error {
	if f.renamesLeft < 0 && f.fatal {
		return fs.ErrPermission
	}
	return f.FS.Remove(path)
}

func TestSaveFailsAtEveryRename(t *testing.T) {
	e := newExchange(t, nil)
	e.publish("1")
	first, old := e.fetch(), e.newest()
	e.publish("2")
	second, want := e.fetch(), e.newest()
	for _, fatal := range []bool{false, true} {
		for renames := 0; ; renames++ {
			dir := t.TempDir()
			for name, content := range old {
				require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
			}
			_, err := Target{Dir: dir, FS: &faultyFS{disk.OS(), renames, fatal}}.SaveEndOfDay(friday, second)
			if !errors.Is(err, fs.ErrPermission) {
				require.NoError(t, err)
				require.Greater(t, renames, len(first.Files))
				break
			}
			if left := filesIn(t, dir); !fatal || left[dayfiles.ManifestName] != "" {
				require.Equal(t, old, left)
			} else {
				notOld, notNew := maps.Clone(left), maps.Clone(left)
				maps.DeleteFunc(notOld, func(name, content string) bool { return old[name] == content })
				maps.DeleteFunc(notNew, func(name, content string) bool { return want[name] == content })
				require.Zero(t, min(len(notOld), len(notNew)), "two editions are mixed")
			}
			_, err = Target{Dir: dir}.SaveEndOfDay(friday, second)
			require.NoError(t, err)
			require.Equal(t, want, filesIn(t, dir))
			require.NoDirExists(t, filepath.Join(dir, stageName))
		}
	}
}
