package replica

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
)

const mostMembers = 9

// ErrNotYet marks a change of members that may be possible soon.
var ErrNotYet = errors.New("try again")

var errChanging = fmt.Errorf("another change of replicas is under way: %w", ErrNotYet)

// mendRoll takes a replica that has lost its disk back in, one step at a time: its old
// self leaves, it joins as a learner under its new ID, and it votes once it has caught up.
func (n *Node) mendRoll() {
	for _, m := range n.roll.Members {
		if n.mayChange() != nil {
			return
		}
		switch p := n.peer(m.Host); {
		case p.vacant() && m.ID == 0:
			m.ID = p.note.ID
			n.change(pb.ConfChangeAddLearnerNode, m.ID, n.roll.with(m))
		case p.vacant() && m.ID != p.note.ID:
			n.change(pb.ConfChangeRemoveNode, m.ID, n.roll.with(Member{Host: m.Host, Backup: m.Backup}))
		case !m.Voter && !m.Backup && n.caughtUp(&m):
			n.promote(m)
		}
	}
}

func (n *Node) caughtUp(m *Member) bool {
	p := n.peerOf(m)
	return p.reachable() && !p.note.Blank && p.note.Applied >= max(n.lately[0], n.tenureFrom) && p.differsBy == 0
}

func (n *Node) promote(m Member) {
	m.Voter, m.Backup = true, false
	n.change(pb.ConfChangeAddNode, m.ID, n.roll.with(m))
}

func (n *Node) mayChange() error {
	switch {
	case n.tenure == 0:
		return n.NotLeader()
	case n.changing || n.committed < n.tenureFrom:
		return errChanging
	default:
		return nil
	}
}

func (n *Node) change(kind pb.ConfChangeType, id uint64, next roll) {
	config, err := json.Marshal(next)
	if err == nil {
		err = n.raft.ProposeConfChange(&pb.ConfChange{Type: kind.Enum(), NodeId: &id, Context: config})
	}
	if errors.Is(err, raft.ErrProposalDropped) {
		n.tenure = 0 // as for a batch: Raft has just ceased to lead
		return
	}
	n.changing = true
	n.fail(err)
}

// ask runs an operator's change, if one can be made now.
func (n *Node) ask(change func() error) error {
	err := n.failure
	n.do(func() {
		if err = n.mayChange(); err == nil {
			err = change()
		}
	})
	return err
}

// Members returns the members as last agreed. A change has been made once it shows here.
func (n *Node) Members() []Member { return slices.Clone(n.roll.Members) }

// Add proposes a new learner, which is promoted once it has caught up unless it is a backup.
func (n *Node) Add(host string, backup bool) error {
	return n.ask(func() error {
		switch {
		case n.roll.byHost(host) != nil:
			return fmt.Errorf("%s is a replica already", host)
		case len(n.roll.Members) == mostMembers:
			return fmt.Errorf("there are %d replicas already: remove one first", mostMembers)
		case !n.peer(host).vacant():
			return fmt.Errorf("no new replica answers at %s: start `kehai serve` there first, with the same --replicas and an empty data folder", host)
		}
		member := Member{Host: host, ID: n.peer(host).note.ID, Backup: backup}
		n.change(pb.ConfChangeAddLearnerNode, member.ID, n.roll.with(member))
		return nil
	})
}

func (n *Node) member(host string) (*Member, error) {
	if m := n.roll.byHost(host); m != nil {
		return m, nil
	}
	return nil, fmt.Errorf("%s is not a replica: `kehai ctl status` lists them", host)
}

// Promote proposes that a backup votes.
func (n *Node) Promote(host string) error {
	return n.ask(func() error {
		m, err := n.member(host)
		switch {
		case err != nil:
			return err
		case m.Voter:
			return fmt.Errorf("%s votes already", host)
		case !n.caughtUp(m):
			return fmt.Errorf("%s has not caught up, and would hold the others back: %w", host, ErrNotYet)
		}
		n.promote(*m)
		return nil
	})
}

// Remove proposes that a replica leaves for good.
func (n *Node) Remove(host string) error {
	return n.ask(func() error {
		m, err := n.member(host)
		if err != nil {
			return err
		}
		next := n.roll
		next.Members = slices.DeleteFunc(n.Members(), func(other Member) bool { return other.Host == host })
		switch reached, voters := next.countVoters(n.reaches); {
		case m.ID == n.id:
			return fmt.Errorf("%s leads: use `kehai ctl hand-over` first", host)
		case voters < 2:
			return errors.New("one voter alone would be left, and a batch would be on one disk only: add a replica first")
		case reached <= voters/2:
			return fmt.Errorf("without %s no majority would be in reach: bring back or remove the replicas that are down first", host)
		}
		n.change(pb.ConfChangeRemoveNode, m.ID, next)
		return nil
	})
}

// HandOver ends the tenure, and asks a voter to lead: the one that has applied most if host is empty.
func (n *Node) HandOver(host string) error {
	err := n.failure
	n.do(func() {
		var heir *peer
		for i := range n.roll.Members {
			m := &n.roll.Members[i]
			if p := n.peerOf(m); m.Voter && p.reachable() && (host == "" || host == m.Host) && (heir == nil || p.note.Applied > heir.note.Applied) {
				heir = p
			}
		}
		switch {
		case n.tenure == 0:
			err = n.NotLeader()
		case heir == nil && host != "":
			err = fmt.Errorf("%s is not another voter within reach: `kehai ctl status` lists them", host)
		case heir == nil:
			err = errors.New("no other voter is within reach")
		default:
			n.raft.TransferLeader(heir.note.ID)
		}
	})
	return err
}
