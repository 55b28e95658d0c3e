package control

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
)

// maxRequestBytes leaves room for a list of a million issues.
const maxRequestBytes = 256 << 20

// Exchange is what the operator reaches.
type Exchange interface {
	// Status answers also when the journal hangs.
	Status(ctx context.Context) *Status
	Listed() *Listed
	// Operate returns once the operation is stored and published. An operation
	// that is not possible gives an *exchange.RefusedError, and changes nothing.
	Operate(ctx context.Context, operation *exchange.Operation) (Outcome, error)
}

// Listed is what is needed to read issue files as the exchange would.
type Listed struct {
	Day        *exchange.Day `json:"day"`
	IssueFiles []string      `json:"issue_files"`
	Limits     config.Limits `json:"limits"`
}

// Outcome says in words what an operation did.
type Outcome struct {
	Message string `json:"message"`
}

// Handler answers the socket's requests.
func Handler(e Exchange) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, r *http.Request) { reply(w, http.StatusOK, e.Status(r.Context())) })
	mux.HandleFunc("GET /listed", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, e.Listed()) })
	mux.HandleFunc("POST /actions", func(w http.ResponseWriter, r *http.Request) {
		var operation exchange.Operation
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestBytes))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&operation); err != nil {
			reply(w, http.StatusBadRequest, Outcome{"the exchange cannot read the request, as if ctl were of a later release: " + err.Error()})
			return
		}
		outcome, err := e.Operate(r.Context(), &operation)
		switch _, refused := errors.AsType[*exchange.RefusedError](err); {
		case refused:
			reply(w, http.StatusBadRequest, Outcome{err.Error()})
		case err != nil:
			reply(w, http.StatusServiceUnavailable, Outcome{err.Error()})
		default:
			reply(w, http.StatusOK, outcome)
		}
	})
	return mux
}

func reply[T *Status | *Listed | Outcome](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has left
}
