package dayfiles

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/kehai/kehai/internal/calendar"
	"github.com/kehai/kehai/spec"
)

// URLPrefix is where the Handler is mounted. It is not to be stripped.
const URLPrefix = "/" + folderName + "/"

// AbsenceHeader carries an Absence in every 404 answer.
const AbsenceHeader = "Kehai-Absence"

// Absence says why a file is not there.
type Absence string

// The absences.
const (
	NotYet  Absence = "not-yet" // it is still to be made
	Holiday Absence = "holiday" // the market is closed on that day
	Gone    Absence = "gone"    // a past day that was removed, or was never served
	Unknown Absence = "unknown" // no day has such a file
)

// Handler serves a data folder's public files.
type Handler struct {
	DataDir  string
	Calendar *calendar.Calendar
	// Today returns the exchange's current business day. Any goroutine may call it.
	Today func() spec.Date
}

// place is a file or folder that may be served.
type place struct {
	path     string    // below the files folder, which is "."
	date     spec.Date // zero outside a day's folder
	numbered string    // the path of the numbered folder that it is or lies in, if any
	isFolder bool
}

// parsePlace accepts only the names that Folder publishes: no draft, no dots and no stray file.
func parsePlace(below string) (p place, ok bool) {
	if below == "." || below == correctionsName {
		return place{path: below, isFolder: below == "."}, true
	}
	parts := strings.SplitN(below, "/", 4)
	date, err := spec.ParseDate(parts[0])
	p, parts = place{path: below, date: date}, parts[1:]
	names := slices.Concat(referenceSeries.names, closeSeries.names, tostnetSeries.names)
	for _, s := range []series{referenceSeries, closeSeries, tostnetSeries} {
		if len(parts) > 0 && s.number(parts[0]) > 0 {
			p.numbered, names, parts = date.String()+"/"+parts[0], s.names, parts[1:]
			break
		}
	}
	p.isFolder = len(parts) == 0
	return p, err == nil && (p.isFolder || len(parts) == 1 && (parts[0] == ManifestName || parts[0] == SumsName || slices.Contains(names, parts[0])))
}

// check reports a link, a device and whatever is in an unfinished folder as not existing.
func (p place) check(root *os.Root) error {
	for i := range len(p.path) + 1 {
		if i < len(p.path) && p.path[i] != '/' {
			continue
		}
		wantFolder := i < len(p.path) || p.isFolder
		info, err := root.Lstat(p.path[:i])
		if err != nil {
			return err
		}
		if wantFolder && !info.IsDir() || !wantFolder && !info.Mode().IsRegular() {
			return fs.ErrNotExist
		}
	}
	if p.numbered == "" {
		return nil
	}
	_, err := root.Lstat(p.numbered + "/" + ManifestName)
	return err
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Cache-Control", "no-cache")
	header.Set("X-Content-Type-Options", "nosniff")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "files can only be read: use GET or HEAD", http.StatusMethodNotAllowed)
		return
	}
	// The path is not decoded: no published name needs an escape.
	below, mounted := strings.CutPrefix(r.URL.EscapedPath(), URLPrefix)
	if below == "" {
		below = "./"
	}
	below, slash := strings.CutSuffix(below, "/")
	p, known := parsePlace(below)
	if !mounted || !known || slash && !p.isFolder {
		refuse(w, Unknown, "no day has such a file: see "+URLPrefix)
		return
	}
	switch err := h.serve(w, r, p, slash); {
	case err == nil:
	case errors.Is(err, fs.ErrNotExist):
		h.explainAbsence(w, p)
	default: // the cause would name the server's folders
		http.Error(w, "the exchange cannot read "+p.path, http.StatusInternalServerError)
	}
}

func (h *Handler) serve(w http.ResponseWriter, r *http.Request, p place, slash bool) error {
	root, err := os.OpenRoot(filepath.Join(h.DataDir, folderName))
	if errors.Is(err, fs.ErrNotExist) && p.path == "." {
		return serveListing(w, r, h.emptyListing(p))
	}
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }() // it was only read
	if err := p.check(root); err != nil {
		return err
	}
	switch {
	case !p.isFolder:
		return serveFile(w, r, root, p.path)
	case slash:
		listing, err := h.list(root, p)
		if err != nil {
			return err
		}
		return serveListing(w, r, listing)
	}
	target := *r.URL
	target.Path = URLPrefix + p.path + "/"
	http.Redirect(w, r, target.RequestURI(), http.StatusMovedPermanently)
	return nil
}

var contentTypes = map[string]string{".csv": "text/csv; charset=utf-8", ".json": "application/json", "": "text/plain; charset=utf-8"}

func serveFile(w http.ResponseWriter, r *http.Request, root *os.Root, name string) error {
	file, err := root.Open(name)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	info, err := file.Stat()
	if err != nil {
		return err
	}
	// Files are replaced and never rewritten, so the tag is of the very bytes that are sent.
	sum := sha256.New()
	if _, err := io.Copy(sum, io.NewSectionReader(file, 0, info.Size())); err != nil {
		return err
	}
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sum.Sum(nil)))
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	http.ServeContent(w, r, "", info.ModTime(), file)
	return nil
}

func (h *Handler) explainAbsence(w http.ResponseWriter, p place) {
	today := h.Today()
	_, err := os.Lstat(filepath.Join(h.DataDir, folderName, p.date.String()))
	served := p.date == 0 || p.date == today || err == nil // whatever the calendar says
	switch {
	case p.numbered != "" && served:
		refuse(w, Unknown, "there is no such version of "+p.date.String()+": see its "+ManifestName)
	case !served && !h.Calendar.IsBusinessDay(p.date):
		refuse(w, Holiday, "the market is closed on "+p.date.String())
	case !served && p.date < today:
		refuse(w, Gone, "the files of "+p.date.String()+" were removed, or never made")
	default:
		w.Header().Set("Retry-After", "5")
		refuse(w, NotYet, path.Join(URLPrefix, p.path)+" has not been made yet")
	}
}

func refuse(w http.ResponseWriter, absence Absence, why string) {
	w.Header().Set(AbsenceHeader, string(absence))
	http.Error(w, string(absence)+": "+why, http.StatusNotFound)
}
