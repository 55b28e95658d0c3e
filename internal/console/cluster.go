package console

import "github.com/kehai/kehai/internal/replica"

// cluster is how the replicas stand, without their addresses.
type cluster struct {
	State     string   `json:"state"`
	Committed uint64   `json:"committed"`
	Replicas  []member `json:"replicas"`
}

type member struct {
	Number    int    `json:"number"`
	Own       bool   `json:"own"`
	Role      string `json:"role"`
	Reachable bool   `json:"reachable"`
	Term      uint64 `json:"term"`
	Stored    uint64 `json:"stored"`
	Applied   uint64 `json:"applied"`
	Digest    string `json:"digest"`
}

func clusterOf(status *replica.Status) *cluster {
	if status == nil {
		return nil
	}
	c := &cluster{Committed: status.Committed}
	var voters, reached int
	for i, r := range status.Replicas {
		c.Replicas = append(c.Replicas, member{i + 1, r.Host == status.Host, r.Role, r.Reachable, r.Term, r.Stored, r.Applied, r.Digest})
		if r.Role == "leader" || r.Role == "follower" {
			if voters++; r.Reachable {
				reached++
			}
		}
	}
	switch {
	case status.Problem == "":
		c.State = "ok"
	case reached <= voters/2:
		c.State = "no-majority"
	default:
		c.State = "no-leader"
	}
	return c
}
