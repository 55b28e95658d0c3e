// Package replica is one replica of a cluster, as state machines with no sockets,
// goroutines or clock. A Node agrees with its peers on a log, through etcd's Raft.
// Books applies what is committed to an Engine, and while the replica leads, a Lead
// words the next batches. The Node never waits for the disk or the Books.
//
// To drive a replica, call Tick every TickEvery, Receive with what arrives, and
// Closed when a peer's connection ends. After any call, take its Work:
//
//   - Send the envelopes. Any may be lost, repeated or reordered.
//   - Give the writes to raftlog.Log.Store, in order and at any later time, and then to Stored.
//
// Between those, with the latest View:
//
//   - Call Books.Lead and Books.Next, and pass on the result to Applied. A leader multicasts the
//     output and then releases its notices. Then call the Engine's File and Tidy.
//   - While the Lead has room, word a Batch, or BeginDay, and Propose it. When a tenure
//     ends, drop its Script, the orders that wait and the logins that sent them.
//
// A View.Failure, or an error from the log or the Books, ends the replica. The same
// calls give the same results. harness_test.go is such a driver.
package replica

import (
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/internal/replica/raftlog"
)

// TickEvery is the real time that a tick stands for.
const TickEvery = 10 * time.Millisecond

const (
	heartbeatTicks = 3
	// A leader steps down if it hears from no majority for this long, or for up to twice that.
	quorumTicks = 50

	maxMessageBytes  = 1 << 20
	maxInFlightBytes = 8 << 20
	maxInFlight      = 256
)

// Config says who a replica is.
type Config struct {
	Host string
	// Founders are the voters of a new cluster. Later the log says who the members are, and they are only asked the way.
	Founders []string
	// NewCluster names the cluster if this replica comes to found it. It is random, and not zero.
	NewCluster uint64
}

// Envelope is one message between two hosts. It holds either a Raft message or a Note.
type Envelope struct {
	From, To string
	Cluster  uint64 // the sender's; zero until it has joined one
	Raft     *pb.Message
	Note     *Note
}

// Work is what a Node needs done.
type Work struct {
	Send   []Envelope
	Writes []*pb.Message
}

// View is what the Books need to know of the Node.
type View struct {
	Committed uint64 // entries up to this are agreed, and in this replica's log
	// Tenure is not zero while this replica may propose, which it does once it has applied TenureFrom.
	Tenure, TenureFrom uint64
	KeepingUp          bool   // a majority has applied nearly all, so a successor would not be long
	Leader             string // its host, if one is known
	Current            bool   // another replica leads and serves, and this one has applied what that has
	Failure            error
}

// Node is a replica's part in Raft. It is not safe for concurrent use.
type Node struct {
	config  Config
	id      uint64
	log     *raftlog.Log
	raft    *raft.RawNode
	seed    *seed // nil unless the folder holds a day from before the cluster
	roll    roll
	peers   []*peer
	work    Work
	failure error

	ticks           int
	last, committed uint64
	leader          uint64
	election        election

	tenure, tenures, tenureFrom, tenureTerm uint64
	changing                                bool // a change of members is under way

	serving bool
	digests digests
	pace    pace
	// lately is what had been applied a round or two of notes ago.
	lately [2]uint64
}

// NewNode starts a Node on its log. It only looks at the books, before they apply anything.
func NewNode(config Config, log *raftlog.Log, books *Books) (*Node, error) {
	n := &Node{config: config, id: log.ID(), log: log}
	n.digests.restart(books.applied)
	for _, host := range config.Founders {
		n.peer(host)
	}
	err := n.start()
	if err == nil && n.roll.Cluster == 0 {
		n.seed, err = seedIn(books)
	}
	if member := n.roll.byID(n.id); err == nil && member != nil && member.Host != config.Host {
		err = fmt.Errorf("this data folder is that of the replica at %s, not %s: give each replica its own", member.Host, config.Host)
	}
	return n, err
}

func (n *Node) start() (err error) {
	n.committed = n.log.HardState().GetCommit()
	n.last, _ = n.log.LastIndex()
	if err := n.adopt(n.log.Config(n.committed)); err != nil {
		return err
	}
	n.election.quietTicks = electionTicks / 2
	n.raft, err = raft.NewRawNode(&raft.Config{
		ID: n.id, Storage: storage{n.log, n}, Applied: n.committed, AsyncStorageWrites: true,
		ElectionTick: quorumTicks, HeartbeatTick: heartbeatTicks, PreVote: true, CheckQuorum: true,
		MaxSizePerMsg: maxMessageBytes, MaxInflightMsgs: maxInFlight, MaxInflightBytes: maxInFlightBytes,
		DisableProposalForwarding: true, StepDownOnRemoval: true,
		Logger: &raft.DefaultLogger{Logger: stdlog.New(io.Discard, "", 0)},
	})
	return err
}

// do runs one call and gathers its work. Raft panics if it cannot read its log,
// or if that has lost what it promised; then this replica stops and the others go on.
func (n *Node) do(call func()) {
	if n.failure != nil {
		return
	}
	defer func() {
		if cause := recover(); cause != nil {
			n.fail(fmt.Errorf("the replica cannot go on from its log: %v", cause))
		}
	}()
	call()
	for n.failure == nil && n.raft.HasReady() {
		for _, m := range n.raft.Ready().Messages {
			n.route(m)
		}
	}
	n.followRole()
}

func (n *Node) fail(err error) {
	if n.failure == nil {
		n.failure = err
	}
}

func (n *Node) route(m *pb.Message) {
	switch m.GetTo() {
	case raft.LocalAppendThread:
		if base := m.GetSnapshot(); base != nil {
			n.last = base.GetMetadata().GetIndex()
			n.fail(n.adopt(base.GetData()))
		}
		if entries := m.GetEntries(); len(entries) > 0 {
			n.last = entries[len(entries)-1].GetIndex()
		}
		n.work.Writes = append(n.work.Writes, m)
	case raft.LocalApplyThread: // the Books read the log for themselves
		for _, entry := range m.GetEntries() {
			n.fail(n.applyChange(entry))
			n.committed = entry.GetIndex()
		}
		n.respond(m)
	case n.id:
		_ = n.raft.Step(m) // it fails only for a replica that has been removed
	default:
		if host := n.hostOf(m.GetTo()); host != "" {
			n.work.Send = append(n.work.Send, Envelope{From: n.config.Host, To: host, Cluster: n.roll.Cluster, Raft: m})
		}
		if m.GetType() == pb.MsgSnap { // it is small: if it is lost, Raft finds out and sends another
			n.raft.ReportSnapshot(m.GetTo(), raft.SnapshotFinish)
		}
	}
}

func (n *Node) respond(to *pb.Message) {
	for _, response := range to.GetResponses() {
		n.route(response)
	}
}

// followRole begins a tenure after every break in proposing, so that no batch can follow one that was dropped.
func (n *Node) followRole() {
	status := n.raft.BasicStatus()
	n.election.follow(status.GetTerm(), status.Lead)
	if status.Lead != n.leader {
		n.leader = status.Lead
		n.tellLeader()
	}
	leads := status.RaftState == raft.StateLeader && status.LeadTransferee == raft.None
	if !leads || status.GetTerm() != n.tenureTerm {
		n.tenure = 0
	}
	if leads && n.tenure == 0 {
		n.tenures++
		n.tenure, n.tenureFrom, n.tenureTerm, n.changing = n.tenures, n.last, status.GetTerm(), false
	}
}

// Tick lets TickEvery pass.
func (n *Node) Tick() {
	n.do(func() {
		for _, p := range n.peers {
			p.quietTicks++
		}
		if n.leader == n.id {
			n.raft.Tick()
			n.passToTheAbler()
		} else {
			n.tickElection()
		}
		if n.ticks%noteTicks == 0 {
			n.lately = [2]uint64{n.lately[1], n.digests.last}
			n.found()
			n.tellAll()
			n.mendRoll()
		}
		n.judgeDigests()
		n.ticks++
	})
}

// Receive takes an envelope from a peer that is known to be its From.
func (n *Node) Receive(e Envelope) {
	n.do(func() {
		p := n.peer(e.From)
		if p == nil {
			return
		}
		if e.Cluster != 0 && n.roll.Cluster != 0 && e.Cluster != n.roll.Cluster {
			p.refusal = "it belongs to another cluster"
			return
		}
		if e.Note != nil {
			n.hear(p, e.Note)
		}
		m := e.Raft
		// What is meant for a replica that was here before its disk was lost must not count as its answer.
		if m == nil || m.GetTo() != n.id || n.seed != nil || raft.IsLocalMsgTarget(m.GetFrom()) {
			return
		}
		p.sender, p.quietTicks = m.GetFrom(), 0
		_ = n.raft.Step(m) // it refuses what no member would send
		n.hearElection(m)
	})
}

// Propose offers what a Lead has worded. It is dropped if that tenure is over.
func (n *Node) Propose(tenure uint64, data []byte) {
	n.do(func() {
		if tenure == n.tenure && n.raft.Propose(data) != nil {
			n.tenure = 0
		}
	})
}

// Stored takes the writes that the log has stored.
func (n *Node) Stored(writes []*pb.Message) {
	n.do(func() {
		for _, write := range writes {
			n.committed = max(n.committed, write.GetSnapshot().GetMetadata().GetIndex())
			n.respond(write)
		}
	})
}

// Applied takes what Books.Next returned.
func (n *Node) Applied(applied *Applied) {
	n.digests.add(applied.Index, applied.Digest)
	if n.pace.add(applied) {
		n.tellLeader()
	}
}

// Serve tells the others that this replica has caught up with its clock, so that they count as Current once they match it.
func (n *Node) Serve() {
	n.serving = true
	n.tellAll()
}

// Work returns what is to be done since the last call.
func (n *Node) Work() (work Work) {
	if work, n.work = n.work, work; n.failure != nil {
		work.Writes = nil
		work.Send = slices.DeleteFunc(work.Send, func(e Envelope) bool { return e.Raft != nil })
	}
	return work
}

// View says how the Node stands.
func (n *Node) View() View {
	if n.failure != nil {
		return View{Failure: n.failure}
	}
	view := View{Committed: n.committed, Tenure: n.tenure, TenureFrom: n.tenureFrom, Leader: n.hostOf(n.leader)}
	if n.tenure != 0 {
		view.KeepingUp = n.keepingUp()
	} else if leader := n.peer(view.Leader); leader != nil {
		view.Current = leader.note.Serving && n.digests.last >= leader.note.Applied
	}
	return view
}

// ErrNotLeader marks what only the leader can do.
var ErrNotLeader = errors.New("this replica does not lead")

// NotLeader returns an ErrNotLeader that says where the leader is, or why there is none.
func (n *Node) NotLeader() error {
	if n.leader != raft.None && n.leader != n.id {
		return fmt.Errorf("%w: run the command at %s", ErrNotLeader, n.hostOf(n.leader))
	}
	if problem := n.problem(); problem != "" {
		return fmt.Errorf("%w: %s", ErrNotLeader, problem)
	}
	return fmt.Errorf("%w yet: try again", ErrNotLeader)
}
