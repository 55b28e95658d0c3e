package dayfiles

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/spec"
)

const day = "/files/2025-05-02/"

func ask(dir, method, target string, headers ...string) *httptest.ResponseRecorder {
	request, answer := httptest.NewRequest(method, target, nil), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	handler := Handler{DataDir: dir, Calendar: calendar.Default(), Today: func() spec.Date { return friday }}
	handler.ServeHTTP(answer, request)
	return answer
}

func TestServeFiles(t *testing.T) {
	dir := t.TempDir()
	tell(t, quickFolder(dir), story)
	files := tree(t, dir)
	for name, content := range files {
		answer := ask(dir, "GET", URLPrefix+name)
		require.Equal(t, content, answer.Body.String(), name)
		require.Equal(t, `"`+File{Content: []byte(content)}.Entry().SHA256+`"`, answer.Header().Get("ETag"))
	}
	for name, want := range map[string]string{OHLCName: "text/csv; charset=utf-8", ManifestName: "application/json", SumsName: "text/plain; charset=utf-8", "": "text/html; charset=utf-8"} {
		answer := ask(dir, "HEAD", day+name)
		require.Equal(t, want, answer.Header().Get("Content-Type"))
		require.Empty(t, answer.Body.String())
	}
	tag, oldTag := ask(dir, "HEAD", day+OHLCName).Header().Get("ETag"), ask(dir, "HEAD", day+"edition-1/ohlc.csv").Header().Get("ETag")
	require.Equal(t, http.StatusNotModified, ask(dir, "GET", day+OHLCName, "If-None-Match", tag).Code)
	require.Equal(t, http.StatusOK, ask(dir, "GET", day+OHLCName, "If-None-Match", oldTag).Code)
	require.Equal(t, "open", ask(dir, "GET", day+OHLCName, "Range", "bytes=5-8", "If-Range", tag).Body.String())
	require.Equal(t, files["2025-05-02/ohlc.csv"], ask(dir, "GET", day+OHLCName, "Range", "bytes=5-8", "If-Range", oldTag).Body.String())
	require.Equal(t, http.StatusRequestedRangeNotSatisfiable, ask(dir, "GET", day+OHLCName, "Range", "bytes=99999-").Code)
	require.Equal(t, http.StatusMethodNotAllowed, ask(dir, "PUT", day+OHLCName).Code)
	require.Equal(t, day+"?format=json", ask(dir, "GET", "/files/2025-05-02?format=json").Header().Get("Location"))
}

func TestListings(t *testing.T) {
	dir := t.TempDir()
	require.JSONEq(t, `{"path":"/files/","today":"2025-05-02","folders":[],"files":[]}`, ask(dir, "GET", "/files/?format=json").Body.String())
	folder := quickFolder(dir)
	tell(t, folder, story)
	require.NoError(t, os.Mkdir(folder.path(friday, "edition-3"), 0o700))
	require.NoError(t, os.WriteFile(folder.path(friday, "draft-ohlc.csv"), nil, 0o600))
	want := Listing{Path: day, Today: "2025-05-02", Folders: []string{"edition-1", "edition-2", "reference-2", "reference-3"}}
	files := tree(t, dir)
	for _, name := range []string{SumsName, BasePricesName, DifferencesName, GroupsName, IssuesName, ManifestName, OHLCName} {
		want.Files = append(want.Files, File{name, []byte(files["2025-05-02/"+name])}.Entry())
	}
	var got Listing
	require.NoError(t, json.Unmarshal(ask(dir, "GET", day, "Accept", "application/json").Body.Bytes(), &got))
	require.Equal(t, want, got)

	_, list, _ := strings.Cut(ask(dir, "GET", URLPrefix).Body.String(), "<ul>")
	require.Equal(t, `
<li><a href="corrections.csv">corrections.csv</a>, 86 bytes
<li><a href="2025-05-02/">2025-05-02/</a>
</ul>
`, list)
}

func TestAbsences(t *testing.T) {
	dir := t.TempDir()
	check := func(want Absence, targets ...string) {
		for _, target := range targets {
			answer := ask(dir, "GET", target)
			require.Equal(t, http.StatusNotFound, answer.Code, target)
			require.EqualValues(t, want, answer.Header().Get(AbsenceHeader), target)
		}
	}
	check(NotYet, day, day+IssuesName)
	tell(t, quickFolder(dir), story[:1])
	check(NotYet, day+OHLCName, "/files/2025-05-07/manifest.json")
	check(Holiday, "/files/2025-05-03/ohlc.csv", "/files/2025-05-05/", "/files/2025-04-29/ohlc.csv")
	check(Gone, "/files/2025-05-01/ohlc.csv", "/files/2025-05-01/edition-1/ohlc.csv")
	check(Unknown, day+"other.csv", day+"edition-1/ohlc.csv", day+"issues.csv/", "/files/2025-5-2/", "/other")
}

func TestOnlyPublishedFilesAreServed(t *testing.T) {
	dir := t.TempDir()
	folder := quickFolder(dir)
	tell(t, folder, story[:1])
	for _, name := range []string{"ohlc.csv", "private/ohlc.csv", "files/2025-05-02/draft-ohlc.csv", "files/2025-05-02/edition-1/ohlc.csv"} {
		path := filepath.Join(dir, name)
		require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o700))
		require.NoError(t, os.WriteFile(path, []byte("private"), 0o600))
	}
	if runtime.GOOS != "windows" { // links need a privilege there
		require.NoError(t, os.Symlink("../../ohlc.csv", folder.path(friday, OHLCName)))
		require.NoError(t, os.Symlink("draft-ohlc.csv", folder.path(friday, DifferencesName)))
		require.NoError(t, os.Symlink("../private", folder.path(friday-1)))
	}
	for _, target := range []string{
		day + OHLCName, day + DifferencesName, "/files/2025-05-01/ohlc.csv", "/files/2025-05-01/", day + "draft-ohlc.csv", day + "edition-1/ohlc.csv",
		"/files/../ohlc.csv", day + "../../ohlc.csv", "/files/%2e%2e/ohlc.csv", "/files/..%2fohlc.csv", "/files/2025-05-02%2fissues.csv", "/files//",
	} {
		answer := ask(dir, "GET", target)
		require.Equal(t, http.StatusNotFound, answer.Code, target)
		require.NotContains(t, answer.Body.String(), "private", target)
	}
}

func FuzzPlace(f *testing.F) {
	f.Add("2025-05-02/edition-1/ohlc.csv")
	f.Add("2025-05-02/../ohlc.csv")
	f.Fuzz(func(t *testing.T, below string) {
		if p, known := parsePlace(below); known {
			require.Regexp(t, `^(\.|corrections\.csv|\d{4}-\d\d-\d\d(/(edition|reference)-\d+)?(/\w+(\.csv|\.json)?)?)$`, p.path)
		}
	})
}
