package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/internal/parts"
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
	s.console.Mount(router)
	router.Open("GET "+digest.Path, digest.Source(s.digest))
	router.Open("GET "+parts.Path, s.options.Settings.Layout())
	router.Open("GET /metrics", s.metrics())
	router.Open("GET /healthz", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if s.Failure() != nil {
			http.Error(w, "the journal has failed: orders are refused", http.StatusServiceUnavailable)
			return
		}
		if replicas := s.Replicas(); replicas != nil && replicas.Problem != "" {
			http.Error(w, "this replica knows of no leader: orders are refused", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}))
	s.desk.Mount(router)
	return statusAsJSON(router)
}

// statusAsJSON gives /status as /status.json to whoever asks for JSON rather than a page.
func statusAsJSON(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/status" {
			w.Header().Set("Vary", "Accept")
			if accept := r.Header.Get("Accept"); strings.Contains(accept, "application/json") && !strings.Contains(accept, "text/html") {
				r = r.Clone(r.Context())
				r.URL.Path, r.URL.RawPath = "/status.json", ""
			}
		}
		next.ServeHTTP(w, r)
	}
}

func (s *Server) webConfig() web.Config {
	settings := &s.options.Settings
	hostname, _ := os.Hostname() // otherwise it is not among the names
	c := web.Config{
		Loopback: s.listeners[config.HTTP].Addr().(*net.TCPAddr).IP.IsLoopback(),
		Hosts:    append([]string{hostname, settings.Network.Server}, settings.HTTP.Hosts...),
		Token:    s.desk.NameOf, Denied: s.desk.Denied,
	}
	if settings.TLS.HTTP {
		c.Hosts = append(c.Hosts, s.tls.Certificates[0].Leaf.DNSNames...)
	}
	for _, account := range settings.Accounts {
		c.Logins = append(c.Logins, web.Login{User: account.User, Password: account.Password, Participant: account.Participant})
	}
	return c
}

// serveHTTP serves until ctx ends.
func (s *Server) serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler) error {
	limits := s.options.Settings.Limits
	admitted := admission{most: limits.Connections, mostPerHost: limits.ConnectionsPerAddress, perHost: map[string]int{}}
	complaints := s.log.Sample(&zerolog.BurstSampler{Burst: 10, Period: time.Minute}) // anyone can fail a handshake
	server := &http.Server{
		Handler: handler, ConnState: admitted.track, BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, ReadTimeout: idleTimeout, WriteTimeout: responseTimeout,
		MaxHeaderBytes: maxHeaderBytes, ErrorLog: stdlog.New(complaints, "", 0),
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
			// A new connection's buffer is empty, so this does not wait. A handshake would.
			if _, encrypted := conn.(*tls.Conn); !encrypted {
				_, _ = io.WriteString(conn, "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\n\r\ntoo many connections\n")
			}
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
