package web

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// MaxBodyBytes bounds a request that carries no files.
const MaxBodyBytes = 64 << 10

// JSON answers with 200 and a value.
func JSON[T any](w http.ResponseWriter, body T) { reply(w, http.StatusOK, body) }

// Error answers with one of the errors of docs/api.md.
func Error(w http.ResponseWriter, status int, word, message string) {
	reply(w, status, map[string]string{"error": word, "message": message})
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has left
}

// Read decodes a request's body, which must be one JSON value with no unknown field.
// If it cannot, it has answered the request.
func Read[T any](w http.ResponseWriter, r *http.Request, maxBytes int64, into *T) error {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBytes))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = errors.New("more follows the first value")
		}
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		err = fmt.Errorf("the request is over %d bytes: send less", maxBytes)
		Error(w, http.StatusRequestEntityTooLarge, "too_large", err.Error())
		return err
	}
	if wrong, is := errors.AsType[*json.UnmarshalTypeError](err); is { // its own words name Go's types
		field := wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]
		err = fmt.Errorf("%s cannot be a JSON %s: docs/api.md gives its type", cmp.Or(field, "the body"), wrong.Value)
	}
	err = fmt.Errorf("the request is not the JSON that this route takes: %.200s", err.Error())
	Error(w, http.StatusBadRequest, "bad_request", err.Error())
	return err
}
