// Package web guards the HTTP port: who may call what, from where, and with
// which headers. docs/security.md gives the rules.
package web

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// Pages may load this server's own scripts, styles and data, and nothing inline.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// Caller is who has made a request.
type Caller struct {
	Name        string // of the token or the login
	Participant string // empty for an operator
	Address     string
}

// Config says whom a Router lets in.
type Config struct {
	// Loopback says that the server listens on loopback only. Then no route answers under a foreign host name.
	Loopback bool
	// Hosts are the server's names besides localhost and its addresses.
	Hosts []string
	// Token returns the name of an operator's token.
	Token  func(secret string) (name string, ok bool)
	Logins []Login
	// Denied hears of a wrong secret, and of any other attempt to act that is not let in.
	Denied func(r *http.Request, address, cause string)
}

// Router is an http.Handler whose every route says who may use it. Patterns are http.ServeMux's.
type Router struct {
	config Config
	mux    http.ServeMux
	logins []login
	brake  brake
	sites  http.CrossOriginProtection
}

// NewRouter returns a Router with no routes.
func NewRouter(config Config) *Router {
	return &Router{config: config, logins: digestLogins(config.Logins), brake: brake{now: time.Now}}
}

// Open mounts a route that anyone may read. It must change nothing, and name no participant.
func (rt *Router) Open(pattern string, handler http.Handler) { rt.mux.Handle(pattern, handler) }

// Operator mounts a route that needs an operator's token.
func (rt *Router) Operator(pattern string, handler http.HandlerFunc) {
	rt.mux.Handle(pattern, rt.guard(bearer, handler))
}

// Participant mounts a route that needs a gateway login.
func (rt *Router) Participant(pattern string, handler http.HandlerFunc) {
	rt.mux.Handle(pattern, rt.guard(basic, handler))
}

type callerKey struct{}

// Who returns the caller of a route that is not open.
func Who(r *http.Request) Caller {
	caller, _ := r.Context().Value(callerKey{}).(Caller)
	return caller
}

func (rt *Router) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", contentPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("X-Frame-Options", "DENY")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	if rt.config.Loopback && !rt.isOwnHost(r.Host) {
		rt.forbid(w, r, errForeignHost)
		return
	}
	rt.mux.ServeHTTP(w, r)
}

var (
	errForeignHost = errors.New("this is not one of the exchange's host names: use its address, or add the name to the setting http.hosts")
	errOtherSite   = errors.New("a page of another site may not use the exchange")
)

// isOwnHost takes any address, as only a name can be pointed here by someone else.
func (rt *Router) isOwnHost(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if _, err := netip.ParseAddr(strings.Trim(host, "[]")); err == nil {
		return true
	}
	same := func(own string) bool { return strings.EqualFold(own, strings.TrimSuffix(host, ".")) }
	return host == "" || same("localhost") || slices.ContainsFunc(rt.config.Hosts, same)
}

func (rt *Router) guard(scheme scheme, handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		// These come first, so that another site cannot put the brake on either.
		if !rt.isOwnHost(r.Host) {
			rt.forbid(w, r, errForeignHost)
		} else if rt.sites.Check(r) != nil {
			rt.forbid(w, r, errOtherSite)
		} else if caller, ok := rt.identify(w, r, scheme); ok {
			handler(w, r.WithContext(context.WithValue(r.Context(), callerKey{}, caller)))
		}
	}
}

func (rt *Router) forbid(w http.ResponseWriter, r *http.Request, cause error) {
	if acts(r) {
		rt.config.Denied(r, addressOf(r), cause.Error())
	}
	Error(w, http.StatusForbidden, "forbidden", cause.Error())
}

func acts(r *http.Request) bool { return r.Method != http.MethodGet && r.Method != http.MethodHead }

func addressOf(r *http.Request) string {
	host, _, _ := net.SplitHostPort(r.RemoteAddr)
	return host
}
