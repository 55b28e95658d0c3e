package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/url"

	"github.com/kehai/kehai/internal/exchange"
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

// Operate is Exchange.Operate from another process.
func (c Client) Operate(ctx context.Context, operation *exchange.Operation) (*Outcome, error) {
	body, err := json.Marshal(operation)
	if err != nil {
		return nil, err
	}
	return call[Outcome](ctx, c, http.MethodPost, "/actions", body)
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

func call[T Status | Listed | Outcome](ctx context.Context, c Client, method, path string, body []byte) (*T, error) {
	request, err := http.NewRequestWithContext(ctx, method, "http://kehai"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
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
