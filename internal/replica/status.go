package replica

import (
	"fmt"
	"strings"

	"go.etcd.io/raft/v3"
)

// Status is the cluster as one replica sees it.
type Status struct {
	Host      string `json:"host"`
	Leader    string `json:"leader"`  // empty if none is known
	Problem   string `json:"problem"` // why this replica knows of nobody who takes orders; otherwise empty
	Term      uint64 `json:"term"`
	Committed uint64 `json:"committed"`
	// Replicas lists the members, and then other hosts that have been heard of.
	Replicas []Standing `json:"replicas"`
}

// Standing is one replica, as last heard.
type Standing struct {
	Host      string `json:"host"`
	Role      string `json:"role"` // leader, follower, learner, backup or outsider
	Reachable bool   `json:"reachable"`
	Term      uint64 `json:"term"`
	Stored    uint64 `json:"stored"`  // the last entry of its log
	Applied   uint64 `json:"applied"` // the last in its books
	// Digest is one of the words below, or empty for the replica that was asked.
	Digest  string `json:"digest"`
	Refusal string `json:"refusal,omitempty"` // why there is no connection with it
}

// Outsider is the role of a host that is no member.
const Outsider = "outsider"

// How a replica's output compares.
const (
	Unchecked = "unchecked"
	Agrees    = "agrees"
	Differs   = "differs"
)

// Status says how the cluster stands.
func (n *Node) Status() *Status {
	status := &Status{Host: n.config.Host, Leader: n.hostOf(n.leader), Problem: n.problem(), Term: n.election.term, Committed: n.committed}
	for _, m := range n.roll.Members {
		role := "learner"
		switch {
		case m.ID == n.leader && m.Voter:
			role = "leader"
		case m.Voter:
			role = "follower"
		case m.Backup:
			role = "backup"
		}
		status.Replicas = append(status.Replicas, n.standing(m.Host, role))
	}
	if n.roll.byHost(n.config.Host) == nil {
		status.Replicas = append(status.Replicas, n.standing(n.config.Host, Outsider))
	}
	for _, p := range n.peers {
		if n.roll.byHost(p.host) == nil && (p.reachable() || p.refusal != "" || n.roll.Cluster == 0) {
			status.Replicas = append(status.Replicas, n.standing(p.host, Outsider))
		}
	}
	return status
}

func (n *Node) standing(host, role string) Standing {
	p := n.peer(host)
	if p == nil {
		return Standing{Host: host, Role: role, Reachable: true, Term: n.election.term, Stored: n.last, Applied: n.digests.last}
	}
	s := Standing{host, role, p.reachable(), p.note.Term, p.note.Stored, p.note.Applied, Unchecked, p.refusal}
	if p.differsBy != 0 {
		s.Digest = Differs
	} else if p.agreedTo != 0 {
		s.Digest = Agrees
	}
	return s
}

func (n *Node) problem() string {
	switch {
	case n.failure != nil:
		return n.failure.Error()
	case n.roll.Cluster == 0:
		return n.unfounded()
	case n.leader != raft.None:
		return ""
	}
	var absent []string
	for _, p := range n.peers {
		if p.reachable() && p.note.Stranger {
			return "this replica has been removed from the cluster: stop it"
		}
		if m := n.roll.byHost(p.host); m != nil && m.Voter && !n.reaches(m) {
			absent = append(absent, p.host)
		}
	}
	if reached, voters := n.roll.countVoters(n.reaches); reached <= voters/2 {
		return fmt.Sprintf("no majority, so orders are refused: %d of %d voters in reach, without %s", reached, voters, strings.Join(absent, " and "))
	}
	return "a leader is being elected"
}
