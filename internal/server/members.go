package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/kehai/kehai/internal/control"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/metrics"
	"github.com/kehai/kehai/internal/replica"
)

// Replicas returns the cluster as this replica sees it, or nil if the exchange runs alone. It never waits for the books.
func (s *Server) Replicas() *replica.Status {
	if s.cluster == nil {
		return nil
	}
	return s.cluster.consensus.status()
}

// TakesOrders reports whether the gateway takes logins: a replica's does only while it leads.
func (s *Server) TakesOrders() bool {
	return !s.disconnected.Load() && (s.cluster == nil || s.cluster.taking.Load())
}

// controlHandler answers from the start, as a replica may wait long for its first day.
func (c *cluster) controlHandler() http.Handler {
	usual, dayless := control.Handler(c.Server, c.desk), control.DaylessHandler(c.Replicas)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if c.hasDay.Load() {
			usual.ServeHTTP(w, r)
		} else {
			dayless.ServeHTTP(w, r)
		}
	})
}

// ChangeReplicas implements control.Exchange.
func (s *Server) ChangeReplicas(ctx context.Context, change control.ReplicaChange) (control.Outcome, error) {
	c := s.cluster
	if c == nil {
		return control.Outcome{}, &exchange.RefusedError{Cause: "this exchange runs alone: it was started without --replicas"}
	}
	if address, err := netip.ParseAddr(change.Host); err == nil {
		change.Host = address.String()
	} else if change.Host != "" || change.Action != control.HandOver {
		return control.Outcome{}, &exchange.RefusedError{Cause: fmt.Sprintf("%q is not an IP address: name a replica by its --bind", change.Host)}
	}
	var message string
	var err error
	if change.Action == control.HandOver {
		if stopped := s.Do(ctx, func(*exchange.Engine) { message, err = c.handOver(change.Host) }); stopped != nil {
			return control.Outcome{}, stopped
		}
		message += " leads now"
	} else {
		message, err = c.changeMembers(ctx, change)
	}
	if err != nil {
		return control.Outcome{}, err
	}
	s.log.Info().Str("action", change.Action).Msg(message)
	return control.Outcome{Message: message}, nil
}

// changeMembers returns once the change has been agreed.
func (c *cluster) changeMembers(ctx context.Context, change control.ReplicaChange) (message string, err error) {
	host := change.Host
	var ask func(*replica.Node) error
	shows, present := func(m replica.Member) bool { return m.Host == host }, true
	switch change.Action {
	case control.AddReplica:
		ask, message = func(n *replica.Node) error { return n.Add(host, false) }, " is a learner, and will vote once it has caught up"
	case control.AddBackup:
		ask, message = func(n *replica.Node) error { return n.Add(host, true) }, " is a backup, and does not vote"
	case control.PromoteReplica:
		ask, message = func(n *replica.Node) error { return n.Promote(host) }, " votes now"
		shows = func(m replica.Member) bool { return m.Host == host && m.Voter }
	case control.RemoveReplica:
		ask, message, present = func(n *replica.Node) error { return n.Remove(host) }, " is no longer a replica: stop it", false
	default:
		return "", &exchange.RefusedError{Cause: fmt.Sprintf("%q is not a change of replicas", change.Action)}
	}
	ctx, cancel := context.WithTimeout(ctx, settlePatience)
	defer cancel()
	ticker := time.NewTicker(replica.TickEvery)
	defer ticker.Stop()
	for err = replica.ErrNotYet; ; {
		var done bool
		c.consensus.with(func(n *replica.Node) {
			if errors.Is(err, replica.ErrNotYet) {
				err = ask(n)
			}
			done = err == nil && slices.ContainsFunc(n.Members(), shows) == present
		})
		switch {
		case done:
			return host + message, nil
		case errors.Is(err, replica.ErrNotLeader):
			return "", err
		case err != nil && !errors.Is(err, replica.ErrNotYet):
			return "", &exchange.RefusedError{Cause: err.Error()}
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			if err != nil {
				return "", err
			}
			return "", fmt.Errorf("%s has not been agreed yet, and may still be: see `kehai ctl status`", change.Action)
		}
	}
}

func reportReplicas(m metrics.Scrape, status *replica.Status) {
	if status == nil {
		return
	}
	m.Flag("cluster_has_leader", "1 while this replica knows of a leader.", status.Leader != "")
	m.Gauge("cluster_term", "Raft's term, which rises with every election.", float64(status.Term))
	m.Gauge("cluster_committed", "The last entry that this replica knows to be agreed.", float64(status.Committed))
	for _, r := range status.Replicas {
		of := m.With("replica", r.Host)
		of.With("role", r.Role).Flag("replica_info", "Each replica's role.", true)
		of.Flag("replica_reachable", "1 if this replica has heard from it within a second.", r.Reachable)
		of.Gauge("replica_stored", "The last entry of its log.", float64(r.Stored))
		of.Gauge("replica_applied", "The last entry in its books.", float64(r.Applied))
		of.Flag("replica_differs", "1 if its output differs from this replica's.", r.Digest == replica.Differs)
	}
}
