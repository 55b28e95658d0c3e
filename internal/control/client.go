package control

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/user"
	"strconv"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/incident"
)

// Client reaches the exchange that runs on a data folder.
type Client struct{ DataDir string }

// Status asks how the exchange stands.
func (c Client) Status(ctx context.Context) (*Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/status", nil)
}

// Listed asks for the day's issues and rules.
func (c Client) Listed(ctx context.Context) (*Listed, error) {
	return call[Listed](ctx, c, http.MethodGet, "/listed", nil)
}

// Operate is Desk.Act from another process.
func (c Client) Operate(ctx context.Context, operation *exchange.Operation) (*Outcome, error) {
	return post[Outcome](ctx, c, "/actions", operation)
}

// Notify is Desk.Notify from another process.
func (c Client) Notify(ctx context.Context, draft incident.Draft) (*incident.Notice, error) {
	return post[incident.Notice](ctx, c, "/notices", draft)
}

// Token is Desk.Token from another process.
func (c Client) Token(ctx context.Context, request TokenRequest) (*Tokens, error) {
	return post[Tokens](ctx, c, "/tokens", request)
}

// Audit asks for the latest entries of the audit log.
func (c Client) Audit(ctx context.Context, limit int) (*audit.Page, error) {
	return call[audit.Page](ctx, c, http.MethodGet, "/audit?limit="+strconv.Itoa(limit), nil)
}

func post[Answer, Request any](ctx context.Context, c Client, path string, request Request) (*Answer, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	return call[Answer](ctx, c, http.MethodPost, path, body)
}

// userName prefers the person behind sudo to the service's account.
func userName() string {
	name := "uid " + strconv.Itoa(os.Getuid())
	if current, err := user.Current(); err == nil {
		name = current.Username
	}
	return cmp.Or(os.Getenv("SUDO_USER"), name)
}

func (c Client) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	path, err := find(c.DataDir)
	if err != nil {
		return nil, err
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err != nil && ctx.Err() == nil {
		err = notRunning(c.DataDir) // a crash left the socket behind
	}
	return conn, err
}

func call[T any](ctx context.Context, c Client, method, path string, body []byte) (*T, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://kehai"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set(userHeader, url.PathEscape(userName()))
	client := http.Client{Transport: &http.Transport{DialContext: c.dial, DisableKeepAlives: true}}
	response, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, failure.Err
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }() // it was only read
	if response.StatusCode == http.StatusOK {
		answer := new(T)
		return answer, json.NewDecoder(response.Body).Decode(answer)
	}
	outcome := Outcome{response.Status}
	_ = json.NewDecoder(response.Body).Decode(&outcome) // the status alone will do
	if response.StatusCode == http.StatusBadRequest {
		return nil, &exchange.RefusedError{Cause: outcome.Message}
	}
	return nil, errors.New(outcome.Message)
}
