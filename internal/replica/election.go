package replica

import (
	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
)

const (
	// A leader that has been silent for this long is given up.
	electionTicks = 30
	// Voters then stand one after another, so that they do not split the vote.
	turnTicks  = 4
	yieldTicks = 20
	// Each election that ends without a leader gives the next more time, as a slow disk may be the cause.
	mostFailedElections = 8
)

// election times a follower's campaigns. Raft's own timer is random, which would
// keep a simulation from repeating, and cannot take a closed connection as a hint.
type election struct {
	quietTicks int
	term       uint64
	failed     int
	// A voter that hears another stand first waits once until this many quietTicks, as its answer may wait for the disk.
	yieldTo int
	givenUp uint64 // the term's leader, who has no turn
}

func (e *election) follow(term, leader uint64) {
	if term != e.term {
		*e = election{term: term, failed: min(e.failed+1, mostFailedElections)}
	}
	if leader != raft.None {
		e.failed, e.givenUp = 0, leader
	}
}

// hearElection takes a message that Raft has seen.
func (n *Node) hearElection(m *pb.Message) {
	switch e, kind := &n.election, m.GetType(); {
	case (kind == pb.MsgApp || kind == pb.MsgHeartbeat || kind == pb.MsgSnap) && n.raft.BasicStatus().Lead == m.GetFrom():
		e.quietTicks, e.yieldTo = 0, 0
	case kind == pb.MsgPreVote && e.yieldTo == 0 && n.leader == raft.None && m.GetIndex() >= n.last:
		e.yieldTo = e.quietTicks + yieldTicks
	}
}

func (n *Node) tickElection() {
	e := &n.election
	e.quietTicks++
	overdue := e.quietTicks - electionTicks*max(e.failed, 1)
	if overdue < 0 {
		return
	}
	_ = n.raft.ForgetLeader() // so that it will vote; this cannot fail
	turn, turns := -1, 0
	for _, m := range n.roll.Members {
		if m.ID == n.id && m.Voter {
			turn = turns
		}
		if m.Voter && (m.ID != e.givenUp || m.ID == n.id) {
			turns++
		}
	}
	// One that lacks part of the founding journal must not lead, and one that has much to apply goes last.
	if turn < 0 || e.quietTicks < e.yieldTo || n.last < n.roll.FoundedAt {
		return
	}
	round := (turns + 1) * turnTicks
	if overdue%round == turn*turnTicks+1 && (overdue > round || n.abler() == nil) {
		_ = n.raft.Campaign() // with PreVote it disturbs nobody who still hears the leader
	}
}

// abler returns a voter in reach that has applied well more than this replica, if there is one.
func (n *Node) abler() *peer {
	for i := range n.roll.Members {
		m := &n.roll.Members[i]
		if p := n.peerOf(m); m.Voter && p.fresh() && p.note.Applied > n.digests.last+mostLag/2 {
			return p
		}
	}
	return nil
}

// passToTheAbler keeps the feed from waiting for a leader that was elected for its log, but has much of it still to apply.
func (n *Node) passToTheAbler() {
	if n.tenure == 0 || n.digests.last >= n.tenureFrom {
		return
	}
	if p := n.abler(); p != nil {
		n.raft.TransferLeader(p.note.ID)
	}
}

// Closed says that a peer has closed its connection, after all that came on it. If it led, it has probably died.
func (n *Node) Closed(host string) {
	n.do(func() {
		p := n.peer(host)
		if p == nil {
			return
		}
		if p.quietTicks = reachableTicks; n.hostOf(n.leader) == host {
			n.election.quietTicks = electionTicks
			_ = n.raft.ForgetLeader() // this cannot fail
		}
	})
}
