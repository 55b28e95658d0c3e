package console

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/kehai/kehai/internal/web"
	"github.com/kehai/kehai/spec"
)

// requestError is one of the errors of docs/api.md.
type requestError struct {
	status        int
	word, message string
}

func (e *requestError) Error() string { return e.message }

func badRequest(message string) error {
	return &requestError{http.StatusBadRequest, "bad_request", message}
}

// answer serves what find returns.
func answer[Body any](find func(*http.Request) (Body, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if body, err := find(r); err != nil {
			refuse(w, err)
		} else {
			web.JSON(w, body)
		}
	}
}

// answerAll gives everyone the same bytes for a while, so that a further viewer costs only the sending.
func answerAll[Body any](freshFor time.Duration, find func(context.Context) (Body, error)) http.HandlerFunc {
	encoded := share(freshFor, func(ctx context.Context) ([]byte, error) {
		body, err := find(ctx)
		if err != nil {
			return nil, err
		}
		return json.Marshal(body)
	})
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := encoded.get(r.Context())
		if err != nil {
			refuse(w, err)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		_, _ = w.Write(body) // the viewer has left
	}
}

// refuse keeps back the words of any error but a request's own, as they may hold the host's paths.
func refuse(w http.ResponseWriter, err error) {
	if bad, known := errors.AsType[*requestError](err); known {
		web.Error(w, bad.status, bad.word, bad.message)
	} else {
		web.Error(w, http.StatusServiceUnavailable, "unavailable", "the day's archive cannot be read: if this lasts, check the data folder with `kehai verify`")
	}
}

// yen is a price that is written as text, which is empty if there is none.
type yen spec.Price

// MarshalText implements encoding.TextMarshaler.
func (y yen) MarshalText() ([]byte, error) {
	if y == 0 {
		return nil, nil
	}
	return spec.Price(y).Append(nil), nil
}
