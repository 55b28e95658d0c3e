// Package download gets a day's files from an exchange over HTTP, and puts them in a user's folder.
package download

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/kehai/kehai/internal/dayfiles"
	"github.com/kehai/kehai/spec"
)

const (
	maxIndexBytes = 16 << 20 // of a manifest or a listing
	maxRestarts   = 3        // of one download, when the files change under it
	firstPause    = 100 * time.Millisecond
	longestPause  = 2 * time.Second
)

// Client asks one exchange for files.
type Client struct {
	Address string        // host:port
	Timeout time.Duration // for each file
	TLS     *tls.Config   // nil for plain HTTP
}

// AbsentError is the exchange's word that it does not have a day's files.
type AbsentError struct {
	Date    spec.Date
	Absence dayfiles.Absence // NotYet, Holiday or Gone
}

func (e *AbsentError) Error() string {
	switch e.Absence {
	case dayfiles.NotYet:
		return fmt.Sprintf("the exchange has not made those files of %s yet", e.Date)
	case dayfiles.Holiday:
		return fmt.Sprintf("%s is a holiday: the market is closed, and there will be no files", e.Date)
	default:
		return fmt.Sprintf("the exchange has no files of %s: it has removed them, or did not run that day", e.Date)
	}
}

// Set is files that have been checked against their manifest.
type Set = dayfiles.Set

// Today returns the exchange's current business day.
func (c Client) Today(ctx context.Context) (spec.Date, error) {
	content, _, err := c.get(ctx, "?format=json", maxIndexBytes)
	if err != nil {
		return 0, err
	}
	var listing dayfiles.Listing
	if err := json.Unmarshal(content, &listing); err != nil {
		return 0, fmt.Errorf("%s is not an exchange's listing: %w", c.url(""), err)
	}
	return spec.ParseDate(listing.Today)
}

// Reference gets a day's three reference files.
func (c Client) Reference(ctx context.Context, date spec.Date) (*Set, error) {
	return c.set(ctx, date, func(m *dayfiles.Manifest) []dayfiles.Entry {
		return slices.DeleteFunc(slices.Clone(m.Files), func(e dayfiles.Entry) bool { return !dayfiles.IsReference(e.Name) })
	})
}

// endOfDay gets the newest edition with the day's reference files.
func (c Client) endOfDay(ctx context.Context, date spec.Date) (*Set, error) {
	return c.set(ctx, date, func(m *dayfiles.Manifest) []dayfiles.Entry {
		if m.Edition == 0 && (m.ToSTNeT == 0 || m.Revision > 0) { // ToSTNeT by itself has no other files
			return nil
		}
		return m.Files
	})
}

func keepTrying(ctx context.Context, wait time.Duration, retrying func(error), get func() (*Set, error)) (*Set, error) {
	end := time.Now().Add(wait)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		set, err := get()
		absent, isAbsent := errors.AsType[*AbsentError](err)
		left := time.Until(end)
		if err == nil || isAbsent && absent.Absence != dayfiles.NotYet || left <= 0 || ctx.Err() != nil {
			return set, err
		}
		retrying(err)
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(min(pause, left)):
		}
	}
}

// set gets the files that wanted picks from the day's manifest. None means not yet.
func (c Client) set(ctx context.Context, date spec.Date, wanted func(*dayfiles.Manifest) []dayfiles.Entry) (*Set, error) {
	var tried []dayfiles.Entry
	var failure error
	for range 1 + maxRestarts {
		manifest, err := c.manifest(ctx, date)
		if err != nil {
			return nil, err
		}
		entries := wanted(manifest)
		if len(entries) == 0 {
			return nil, &AbsentError{date, dayfiles.NotYet}
		}
		if slices.Equal(entries, tried) {
			break
		}
		files, err := c.files(ctx, manifest, entries)
		if err == nil {
			return &Set{Manifest: manifest, Files: files}, nil
		}
		tried, failure = entries, err
	}
	return nil, failure
}

func (c Client) manifest(ctx context.Context, date spec.Date) (*dayfiles.Manifest, error) {
	path := date.String() + "/" + dayfiles.ManifestName
	content, absence, err := c.get(ctx, path, maxIndexBytes)
	if absence == dayfiles.NotYet || absence == dayfiles.Holiday || absence == dayfiles.Gone {
		return nil, &AbsentError{date, absence}
	}
	if err != nil {
		return nil, err
	}
	manifest, err := dayfiles.ParseManifest(content, date)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", c.url(path), err)
	}
	return manifest, nil
}

func (c Client) files(ctx context.Context, manifest *dayfiles.Manifest, entries []dayfiles.Entry) ([]dayfiles.File, error) {
	files := make([]dayfiles.File, len(entries))
	for i, entry := range entries {
		path := manifest.Date + "/" + manifest.Path(entry.Name)
		content, _, err := c.get(ctx, path, entry.Bytes)
		if err != nil {
			return nil, err
		}
		if files[i] = (dayfiles.File{Name: entry.Name, Content: content}); files[i].Entry() != entry {
			return nil, fmt.Errorf("%s does not match its checksum: try again, and tell the exchange if it lasts", c.url(path))
		}
	}
	return files, nil
}

func (c Client) url(path string) string {
	scheme := "http://"
	if c.TLS != nil {
		scheme = "https://"
	}
	return scheme + c.Address + dayfiles.URLPrefix + path
}

// get returns a file, or an error and whatever reason the exchange gave for not having it.
func (c Client) get(ctx context.Context, path string, maxBytes int64) ([]byte, dayfiles.Absence, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.url(path), nil)
	if err != nil {
		return nil, "", err
	}
	client := http.Client{
		Timeout: c.Timeout,
		// Only the server that the user named is asked.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if c.TLS != nil {
		client.Transport = &http.Transport{TLSClientConfig: c.TLS, Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, "", err
	}
	defer func() { _ = response.Body.Close() }() // it was only read
	if response.StatusCode == http.StatusBadRequest && c.TLS == nil {
		return nil, "", fmt.Errorf("%s: the server answered 400 Bad Request: if it speaks TLS, add --tls or --ca", c.url(path))
	}
	if status := response.StatusCode; status != http.StatusOK {
		absence := dayfiles.Absence(response.Header.Get(dayfiles.AbsenceHeader))
		return nil, absence, fmt.Errorf("%s: the server answered %d %s", c.url(path), status, http.StatusText(status))
	}
	content, err := io.ReadAll(io.LimitReader(response.Body, maxBytes+1))
	if err != nil {
		return nil, "", fmt.Errorf("%s: %w", c.url(path), err)
	}
	if int64(len(content)) > maxBytes {
		return nil, "", fmt.Errorf("%s is longer than the %d bytes that it may be", c.url(path), maxBytes)
	}
	return content, "", nil
}
