package control

import (
	"context"
	"net/http"

	"github.com/kehai/kehai/internal/replica"
)

// The changes that the operator can make to a cluster.
const (
	HandOver       = "hand-over"
	AddReplica     = "add-replica"
	AddBackup      = "add-backup"
	PromoteReplica = "promote-replica"
	RemoveReplica  = "remove-replica"
)

// ReplicaChange is one of those, for the replica at a host.
type ReplicaChange struct {
	Action string `json:"action"`
	Host   string `json:"host"` // HandOver picks one if it is empty
}

// ChangeReplicas is Exchange.ChangeReplicas from another process.
func (c Client) ChangeReplicas(ctx context.Context, change ReplicaChange) (*Outcome, error) {
	return post[Outcome](ctx, c, "/replicas", &change)
}

// DaylessHandler answers for a replica that holds no day yet. Its Status has only the Replicas.
func DaylessHandler(replicas func() *replica.Status) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /status", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, &Status{Replicas: replicas()}) })
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusServiceUnavailable, Outcome{"this replica holds no day yet: see `kehai ctl status`"})
	})
	return mux
}
