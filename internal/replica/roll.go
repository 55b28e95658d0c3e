package replica

import (
	"encoding/json"
	"fmt"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/internal/replica/raftlog"
)

// Member is one replica of the cluster.
type Member struct {
	Host  string `json:"host"`
	ID    uint64 `json:"id"` // zero between the loss of its disk and its return as a learner
	Voter bool   `json:"voter,omitempty"`
	// Backup is a learner that is not promoted unless the operator asks.
	Backup bool `json:"backup,omitempty"`
}

// roll is the cluster's members. Every change of them carries the whole new roll.
type roll struct {
	Cluster   uint64   `json:"cluster"`
	FoundedAt uint64   `json:"founded_at"` // the last entry that came from the founder's journal
	Members   []Member `json:"members"`
}

func decodeRoll(config []byte) (r roll, err error) {
	if len(config) > 0 {
		if err = json.Unmarshal(config, &r); err != nil {
			err = fmt.Errorf("the list of replicas in the log is unreadable: %w", err)
		}
	}
	return r, err
}

func (r *roll) find(is func(Member) bool) *Member {
	if at := slices.IndexFunc(r.Members, is); at >= 0 {
		return &r.Members[at]
	}
	return nil
}

func (r *roll) byID(id uint64) *Member { return r.find(func(m Member) bool { return m.ID == id }) }

func (r *roll) byHost(host string) *Member {
	return r.find(func(m Member) bool { return m.Host == host })
}

func (r *roll) countVoters(counts func(*Member) bool) (counted, voters int) {
	for i := range r.Members {
		if m := &r.Members[i]; m.Voter {
			if voters++; counts(m) {
				counted++
			}
		}
	}
	return counted, voters
}

func (r *roll) isMajority(counts func(*Member) bool) bool {
	counted, voters := r.countVoters(counts)
	return counted > voters/2
}

func (r *roll) confState() *pb.ConfState {
	state := &pb.ConfState{AutoLeave: new(false)}
	for _, m := range r.Members {
		if m.Voter {
			state.Voters = append(state.Voters, m.ID)
		} else if m.ID != 0 {
			state.Learners = append(state.Learners, m.ID)
		}
	}
	return state
}

// with returns the roll with a member in its host's place.
func (r *roll) with(member Member) roll {
	next := *r
	next.Members = slices.Clone(r.Members)
	if old := next.byHost(member.Host); old != nil {
		*old = member
	} else {
		next.Members = append(next.Members, member)
	}
	return next
}

func (n *Node) adopt(config []byte) (err error) {
	n.roll, err = decodeRoll(config)
	for _, m := range n.roll.Members {
		n.peer(m.Host)
	}
	return err
}

func (n *Node) applyChange(entry *pb.Entry) error {
	change, err := raftlog.ChangeIn(entry)
	if change == nil || err != nil {
		return err
	}
	n.raft.ApplyConfChange(change)
	n.changing = false
	return n.adopt(change.GetContext())
}
