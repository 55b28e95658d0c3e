package replica

import "slices"

const (
	noteTicks = 10
	// A peer that has been silent for this long counts as out of reach.
	reachableTicks = 100
	mostPeers      = 32
)

// Note is what replicas tell each other besides Raft's messages.
type Note struct {
	ID      uint64 `json:"id"`
	Term    uint64 `json:"term"`
	Stored  uint64 `json:"stored"`
	Applied uint64 `json:"applied"`
	Blank   bool   `json:"blank,omitempty"`  // it has joined no cluster
	Seeded  bool   `json:"seeded,omitempty"` // and yet its folder holds a day
	Serving bool   `json:"serving,omitempty"`
	// Stranger says that the sender leads, and that the receiver is no member.
	Stranger bool  `json:"stranger,omitempty"`
	Claim    Claim `json:"claim,omitzero"`
}

// peer is what is known of another host.
type peer struct {
	host       string
	note       Note
	sender     uint64 // of its last Raft message
	quietTicks int
	refusal    string
	comparison
}

func (p *peer) reachable() bool { return p != nil && p.quietTicks < reachableTicks && p.note.ID != 0 }

// fresh reports whether the peer's note can still be gone by.
func (p *peer) fresh() bool { return p != nil && p.quietTicks < 2*noteTicks }

// vacant reports whether the peer is there, with an empty folder.
func (p *peer) vacant() bool { return p.reachable() && p.note.Blank && !p.note.Seeded }

// peer returns nil for this replica's own host, for none, and for one too many.
func (n *Node) peer(host string) *peer {
	if at := slices.IndexFunc(n.peers, func(p *peer) bool { return p.host == host }); at >= 0 {
		return n.peers[at]
	}
	if host == "" || host == n.config.Host {
		return nil
	}
	if len(n.peers) == mostPeers {
		n.peers = slices.DeleteFunc(n.peers, func(p *peer) bool { return !p.reachable() && n.roll.byHost(p.host) == nil })
	}
	if len(n.peers) == mostPeers {
		return nil
	}
	n.peers = append(n.peers, &peer{host: host, quietTicks: reachableTicks})
	return n.peers[len(n.peers)-1]
}

// peerOf returns nil unless it is that very member that was last heard from its host.
func (n *Node) peerOf(m *Member) *peer {
	if p := n.peer(m.Host); p != nil && m.ID != 0 && p.note.ID == m.ID {
		return p
	}
	return nil
}

func (n *Node) reaches(m *Member) bool { return m.ID == n.id || n.peerOf(m).reachable() }

func (n *Node) hostOf(id uint64) string {
	if id == 0 {
		return ""
	}
	if member := n.roll.byID(id); member != nil {
		return member.Host
	}
	if at := slices.IndexFunc(n.peers, func(p *peer) bool { return p.sender == id }); at >= 0 {
		return n.peers[at].host
	}
	return ""
}

// Refused records why there is no connection with a host, for the status.
func (n *Node) Refused(host, why string) {
	if p := n.peer(host); p != nil {
		p.refusal = why
	}
}

func (n *Node) hear(p *peer, note *Note) {
	if note.ID != p.note.ID {
		p.comparison = comparison{}
	}
	p.note, p.quietTicks, p.refusal = *note, 0, ""
	p.take(note.Claim)
}

func (n *Node) tell(p *peer, claim Claim) {
	member := n.roll.byHost(p.host)
	n.work.Send = append(n.work.Send, Envelope{From: n.config.Host, To: p.host, Cluster: n.roll.Cluster, Note: &Note{
		ID: n.id, Term: n.election.term, Stored: n.last, Applied: n.digests.last, Blank: n.roll.Cluster == 0, Seeded: n.seed != nil,
		Serving: n.serving, Stranger: n.tenure != 0 && n.committed >= n.tenureFrom && member == nil, Claim: claim,
	}})
}

func (n *Node) tellAll() {
	claim := n.digests.claim()
	for _, p := range n.peers {
		if p.reachable() || n.roll.byHost(p.host) != nil || n.roll.byID(n.id) == nil {
			n.tell(p, claim)
		}
	}
}

func (n *Node) tellLeader() {
	if leader := n.peer(n.hostOf(n.leader)); leader != nil {
		n.tell(leader, Claim{})
	}
}
