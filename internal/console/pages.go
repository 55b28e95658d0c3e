package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"time"

	"github.com/kehai/kehai/internal/web"
)

//go:embed web/*.html web/*.css web/*.svg web/*.js web/*/*.js
var pages embed.FS

// On top of the router's policy, the browser is to refuse whatever would turn text into markup.
const textOnlyPolicy = "require-trusted-types-for 'script'; trusted-types 'none'"

// The host's own table of types is not asked, as some give scripts one that browsers refuse.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

func mountPages(router *web.Router) {
	for pattern, name := range map[string]string{"GET /{$}": "console.html", "GET /status": "status.html", "GET /poll": "poll.html"} {
		router.Open(pattern, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { serveFile(w, r, name) }))
	}
	router.Open("GET /web/{name...}", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { serveFile(w, r, r.PathValue("name")) }))
}

func serveFile(w http.ResponseWriter, r *http.Request, name string) {
	content, err := fs.ReadFile(pages, "web/"+name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	header := w.Header()
	header.Set("Content-Type", contentTypes[path.Ext(name)])
	header.Add("Content-Security-Policy", textOnlyPolicy)
	header.Set("Cache-Control", "no-cache")
	header.Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}
