package console

import (
	"errors"
	"net/http"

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
		body, err := find(r)
		if bad, known := errors.AsType[*requestError](err); known {
			web.Error(w, bad.status, bad.word, bad.message)
		} else if err != nil { // its words may hold the host's paths
			web.Error(w, http.StatusServiceUnavailable, "unavailable", "the day's archive cannot be read: if this lasts, check the data folder with `kehai verify`")
		} else {
			web.JSON(w, body)
		}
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
