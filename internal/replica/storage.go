package replica

import (
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/internal/replica/raftlog"
)

// storage is the log as Raft sees it.
type storage struct {
	*raftlog.Log
	node *Node
}

// InitialState implements raft.Storage.
func (s storage) InitialState() (*pb.HardState, *pb.ConfState, error) {
	return s.HardState(), s.node.roll.confState(), nil
}

// Snapshot implements raft.Storage. It holds only the members, as the batch after it begins a day.
func (s storage) Snapshot() (*pb.Snapshot, error) {
	index, term, config := s.Base()
	then, err := decodeRoll(config)
	state := then.confState()
	// Raft ignores a snapshot that does not name its receiver. Learners change no majority.
	for _, member := range s.node.roll.Members {
		if member.ID != 0 && then.byID(member.ID) == nil {
			state.Learners = append(state.Learners, member.ID)
		}
	}
	return &pb.Snapshot{Data: config, Metadata: &pb.SnapshotMetadata{Index: &index, Term: &term, ConfState: state}}, err
}
