package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/web"
	"github.com/kehai/kehai/spec"
	"github.com/kehai/kehai/tcp/digest"
)

const (
	headerTimeout   = 10 * time.Second
	idleTimeout     = time.Minute
	responseTimeout = 10 * time.Minute // the largest file over a slow link
	maxHeaderBytes  = 16 << 10
)

func (s *Server) routes() http.Handler {
	router := web.NewRouter(s.webConfig())
	router.Open(dayfiles.URLPrefix, &dayfiles.Handler{
		DataDir: s.options.Settings.Data, Calendar: s.options.Calendar, Today: func() spec.Date { return s.day.Load().date },
	})
	s.mountConsole(router)
	router.Open("GET "+digest.Path, digest.Source(s.digest))
	router.Open("GET /metrics", s.metrics())
	router.Open("GET /healthz", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if s.Failure() != nil {
			http.Error(w, "the journal has failed: orders are refused", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}))
	return router
}

func (s *Server) webConfig() web.Config {
	return web.Config{
		Loopback: s.listeners[config.HTTP].Addr().(*net.TCPAddr).IP.IsLoopback(),
		Token:    func(string) (string, bool) { return "", false },
		Denied:   func(*http.Request, string, string) {},
	}
}

// serveHTTP serves until ctx ends.
func (s *Server) serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler) error {
	limits := s.options.Settings.Limits
	admitted := admission{most: limits.Connections, mostPerHost: limits.ConnectionsPerAddress, perHost: map[string]int{}}
	server := &http.Server{
		Handler: handler, ConnState: admitted.track, BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, ReadTimeout: idleTimeout, WriteTimeout: responseTimeout,
		MaxHeaderBytes: maxHeaderBytes, ErrorLog: stdlog.New(s.log, "", 0),
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// admission turns away the connections that are beyond the limits.
type admission struct {
	most, mostPerHost int

	mu      sync.Mutex
	open    int
	perHost map[string]int
}

func (a *admission) track(conn net.Conn, state http.ConnState) {
	host, _, _ := net.SplitHostPort(conn.RemoteAddr().String()) // empty on the operator's socket
	a.mu.Lock()
	defer a.mu.Unlock()
	switch state {
	case http.StateNew:
		a.open++
		a.perHost[host]++
		if host != "" && (a.open > a.most || a.perHost[host] > a.mostPerHost) {
			// A new connection's buffer is empty, so this does not wait.
			_, _ = io.WriteString(conn, "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n\r\ntoo many connections\n")
			_ = conn.Close()
		}
	case http.StateClosed, http.StateHijacked:
		a.open--
		if a.perHost[host]--; a.perHost[host] == 0 {
			delete(a.perHost, host)
		}
	default:
	}
}
