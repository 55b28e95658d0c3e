package control

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/kehai/kehai/internal/audit"
	"github.com/kehai/kehai/internal/config"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/incident"
)

// maxRequestBytes leaves room for a list of a million issues.
const maxRequestBytes = 256 << 20

// userHeader names the person who runs ctl. It is their own word, as whoever can open the socket could also edit the log.
const userHeader = "Kehai-User"

// Exchange is what the operator looks at.
type Exchange interface {
	// Status answers also when the journal hangs.
	Status(ctx context.Context) *Status
	Listed() *Listed
	// ChangeReplicas returns once the cluster has agreed on the change.
	ChangeReplicas(ctx context.Context, change ReplicaChange) (Outcome, error)
}

// Desk is where the operator acts. What is not possible gives an *exchange.RefusedError, and changes nothing.
type Desk interface {
	// Act returns once the operation is stored and published.
	Act(ctx context.Context, actor audit.Actor, operation *exchange.Operation) (Outcome, error)
	Notify(actor audit.Actor, draft incident.Draft) (incident.Notice, error)
	Token(actor audit.Actor, request TokenRequest) (Tokens, error)
	Audit(limit int) audit.Page
	RecordChange(actor audit.Actor, change ReplicaChange, outcome Outcome, err error)
}

// Listed is what is needed to read issue files as the exchange would.
type Listed struct {
	Day        *exchange.Day `json:"day"`
	IssueFiles []string      `json:"issue_files"`
	Primary    string        `json:"primary,omitempty"`
	Limits     config.Limits `json:"limits"`
}

// Outcome says in words what an operation did.
type Outcome struct {
	Message string `json:"message"`
}

// TokenRequest asks for a token, which is made if there is none of that name. No name is the operator's.
type TokenRequest struct {
	Name   string `json:"name"`
	Revoke bool   `json:"revoke"`
}

// Tokens answers a TokenRequest.
type Tokens struct {
	Token   string   `json:"token"` // empty if it is gone
	Names   []string `json:"names"`
	Unsaved string   `json:"unsaved"`
}

// Handler answers the socket's requests.
func Handler(e Exchange, desk Desk) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, r *http.Request) { reply(w, http.StatusOK, e.Status(r.Context())) })
	mux.HandleFunc("GET /listed", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, e.Listed()) })
	mux.HandleFunc("GET /audit", func(w http.ResponseWriter, r *http.Request) {
		limit, _ := strconv.Atoi(r.FormValue("limit")) // otherwise none
		reply(w, http.StatusOK, desk.Audit(limit))
	})
	mux.Handle("POST /actions", posted(desk.Act))
	mux.Handle("POST /notices", posted(func(_ context.Context, actor audit.Actor, draft *incident.Draft) (incident.Notice, error) {
		return desk.Notify(actor, *draft)
	}))
	mux.Handle("POST /tokens", posted(func(_ context.Context, actor audit.Actor, request *TokenRequest) (Tokens, error) {
		return desk.Token(actor, *request)
	}))
	mux.Handle("POST /replicas", posted(func(ctx context.Context, actor audit.Actor, change *ReplicaChange) (Outcome, error) {
		outcome, err := e.ChangeReplicas(ctx, *change)
		desk.RecordChange(actor, *change, outcome, err)
		return outcome, err
	}))
	return mux
}

func posted[Request, Answer any](act func(context.Context, audit.Actor, *Request) (Answer, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var request Request
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequestBytes))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&request); err != nil {
			reply(w, http.StatusBadRequest, Outcome{"the exchange cannot read the request, as if ctl were of a later release: " + err.Error()})
			return
		}
		who, _ := url.PathUnescape(r.Header.Get(userHeader)) // otherwise nobody
		answer, err := act(r.Context(), audit.Actor{Who: who, Via: "ctl"}, &request)
		switch _, refused := errors.AsType[*exchange.RefusedError](err); {
		case refused:
			reply(w, http.StatusBadRequest, Outcome{err.Error()})
		case err != nil:
			reply(w, http.StatusServiceUnavailable, Outcome{err.Error()})
		default:
			reply(w, http.StatusOK, answer)
		}
	}
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has left
}
