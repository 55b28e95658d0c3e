// Package digest is the HTTP service by which a vendor proves its MBO or ITCH books,
// and its client. docs/digest.md describes it, and book.Digest computes a digest.
package digest

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/kehai/kehai/spec"
)

const (
	// Path is where the service is found on the exchange's HTTP port.
	Path = "/digest"
	// Version is that of the digest's definition.
	Version = 1

	maxReplyBytes = 4096
)

// Query names a group's books as they stood after a packet.
type Query struct {
	Date     spec.Date `json:"date"` // zero for the server's
	Group    uint8     `json:"group"`
	Reboots  uint8     `json:"reboots"`
	Sequence uint32    `json:"sequence"`
	Latest   bool      `json:"-"` // in place of Reboots and Sequence
}

// Answer is the digest of the books that its Query names in full.
type Answer struct {
	Version int `json:"version"`
	Query
	Digest string `json:"digest"`
	Issues int    `json:"issues"`
	Orders int    `json:"orders"`
}

// The refusals of a Source.
var (
	ErrNotFound = errors.New("the server has no such packet")
	ErrBusy     = errors.New("too many are waiting for a digest: try again in a second")
)

// Source computes digests. Many goroutines call it at once.
type Source func(ctx context.Context, query Query) (Answer, error)

// ServeHTTP answers a request for Path.
func (source Source) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query, err := parseQuery(r.URL.RawQuery)
	if err != nil {
		http.Error(w, err.Error()+": ask as in "+Path+"?group=51&reboots=0&sequence=1000", http.StatusBadRequest)
		return
	}
	switch answer, err := source(r.Context(), query); {
	case err == nil:
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		_ = json.NewEncoder(w).Encode(answer) // it fails only if the client has left
	case errors.Is(err, ErrNotFound):
		http.Error(w, err.Error(), http.StatusNotFound)
	case errors.Is(err, ErrBusy):
		w.Header().Set("Retry-After", "1")
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	default: // its text may name the server's files
		http.Error(w, "the archive cannot be read", http.StatusInternalServerError)
	}
}

func parseQuery(raw string) (q Query, err error) {
	values, err := url.ParseQuery(raw)
	if err != nil {
		return q, errors.New("the query cannot be read")
	}
	number := func(name string, bits int) uint64 {
		n, bad := strconv.ParseUint(values.Get(name), 10, bits)
		if values.Del(name); bad != nil && err == nil {
			err = fmt.Errorf("%s must be a number from 0 to %d", name, uint64(1)<<bits-1)
		}
		return n
	}
	q.Group, q.Latest = uint8(number("group", 8)), !values.Has("sequence") && !values.Has("reboots")
	if !q.Latest {
		q.Reboots, q.Sequence = uint8(number("reboots", 8)), uint32(number("sequence", 32))
	}
	if q.Date.UnmarshalText([]byte(values.Get("date"))) != nil {
		return q, errors.New("date must be YYYY-MM-DD")
	}
	if values.Del("date"); err == nil && len(values) > 0 {
		err = errors.New("only group, reboots, sequence and date may be given")
	}
	return q, err
}

// Fetch asks the server at host:port, over TLS unless secure is nil. It waits until ctx ends.
func Fetch(ctx context.Context, address string, secure *tls.Config, q Query) (answer Answer, err error) {
	// The exchange is reached directly, as its other services are.
	scheme, client := "http", http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true, TLSClientConfig: secure},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if secure != nil {
		scheme = "https"
	}
	raw := fmt.Sprint("group=", q.Group)
	if !q.Latest {
		raw += fmt.Sprintf("&reboots=%d&sequence=%d", q.Reboots, q.Sequence)
	}
	if q.Date != 0 {
		raw += "&date=" + q.Date.String()
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, (&url.URL{Scheme: scheme, Host: address, Path: Path, RawQuery: raw}).String(), nil)
	if err != nil {
		return answer, err
	}
	response, err := client.Do(request)
	if err != nil {
		return answer, err
	}
	defer func() { _ = response.Body.Close() }() // it was only read
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplyBytes))
	switch {
	case err != nil:
		return answer, err
	case response.StatusCode == http.StatusNotFound && strings.HasPrefix(string(body), ErrNotFound.Error()):
		return answer, fmt.Errorf("%s: 404: %w%s", address, ErrNotFound, strings.TrimSpace(strings.TrimPrefix(string(body), ErrNotFound.Error())))
	case response.StatusCode == http.StatusServiceUnavailable && strings.HasPrefix(string(body), ErrBusy.Error()):
		return answer, fmt.Errorf("%s: 503: %w", address, ErrBusy)
	case response.StatusCode != http.StatusOK:
		return answer, fmt.Errorf("%s gave no digest: %d %q", address, response.StatusCode, strings.TrimSpace(string(body)))
	case json.Unmarshal(body, &answer) != nil || answer.Version != Version || answer.Digest == "":
		return Answer{}, fmt.Errorf("the reply of %s is not a digest of version %d", address, Version)
	case answer.Group != q.Group || !q.Latest && (answer.Reboots != q.Reboots || answer.Sequence != q.Sequence):
		return Answer{}, fmt.Errorf("%s gave the digest of another packet", address)
	}
	return answer, nil
}
