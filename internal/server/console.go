package server

import (
	"net/http"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/web"
)

// mountConsole mounts the pages, and the market API that they show. Use router.Open for what anyone
// may read, and router.Operator for what names a participant or a vendor. A request for /status that
// accepts JSON never reaches the page.
func (s *Server) mountConsole(router *web.Router) {
	router.Open("GET /{$}", http.RedirectHandler(dayfiles.URLPrefix, http.StatusFound))
}
