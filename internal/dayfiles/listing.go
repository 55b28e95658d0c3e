package dayfiles

import (
	"bytes"
	"encoding/json"
	"fmt"
	"html/template"
	"io/fs"
	"net/http"
	"os"
	"path"
	"slices"
	"strings"
	"time"
)

// Listing is what a folder holds.
type Listing struct {
	Path    string   `json:"path"`
	Today   string   `json:"today"` // the exchange's current business day
	Folders []string `json:"folders"`
	Files   []Entry  `json:"files"`
}

var listingPage = template.Must(template.New("").Parse(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta name="color-scheme" content="light dark">
<title>Kehai {{.Path}}</title>
<h1>{{.Path}}</h1>
<p>The current business day is {{.Today}}. <a href="?format=json">JSON</a></p>
<ul>
{{- if ne .Path "` + URLPrefix + `"}}
<li><a href="../">../</a>
{{- end}}
{{- range .Files}}
<li><a href="{{.Name}}">{{.Name}}</a>, {{.Bytes}} bytes
{{- end}}
{{- range .Folders}}
<li><a href="{{.}}/">{{.}}/</a>
{{- end}}
</ul>
`))

func (h *Handler) emptyListing(folder place) *Listing {
	return &Listing{Path: path.Join(URLPrefix, folder.path) + "/", Today: h.Today().String(), Folders: []string{}, Files: []Entry{}}
}

func (h *Handler) list(root *os.Root, folder place) (*Listing, error) {
	entries, err := fs.ReadDir(root.FS(), folder.path)
	if err != nil {
		return nil, err
	}
	listing := h.emptyListing(folder)
	for _, entry := range entries {
		p, known := parsePlace(path.Join(folder.path, entry.Name()))
		if !known || p.check(root) != nil {
			continue
		}
		if p.isFolder {
			listing.Folders = append(listing.Folders, entry.Name())
		} else if content, err := root.ReadFile(p.path); err == nil {
			listing.Files = append(listing.Files, File{entry.Name(), content}.Entry())
		}
	}
	return listing, nil
}

func serveListing(w http.ResponseWriter, r *http.Request, listing *Listing) (err error) {
	var page bytes.Buffer
	contentType := "application/json"
	if r.URL.Query().Get("format") == "json" || strings.Contains(r.Header.Get("Accept"), contentType) {
		err = json.NewEncoder(&page).Encode(listing)
	} else {
		contentType = "text/html; charset=utf-8"
		if listing.Path == URLPrefix {
			slices.Reverse(listing.Folders) // people want the latest day
		}
		err = listingPage.Execute(&page, listing)
	}
	if err != nil {
		return err
	}
	header := w.Header()
	header.Set("Content-Type", contentType)
	header.Set("Content-Security-Policy", "default-src 'none'")
	header.Set("Vary", "Accept")
	header.Set("ETag", fmt.Sprintf("%q", File{Content: page.Bytes()}.Entry().SHA256))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(page.Bytes()))
	return nil
}
