package replica

// A leader waits while no majority is this close to it in applying: a successor
// must apply the rest before the feed goes on. Bytes stand for the time that takes.
const (
	mostLag      = 16 // entries
	mostLagBytes = 128 << 10
)

// pace keeps the sizes of the latest entries applied.
type pace struct {
	sizes [mostLag]int // by index, in a ring
	// What has been applied since the leader was last told.
	untold, untoldBytes int
}

// add reports whether the leader is to be told.
func (p *pace) add(applied *Applied) (tell bool) {
	p.sizes[applied.Index%mostLag] = applied.bytes
	p.untold, p.untoldBytes = p.untold+1, p.untoldBytes+applied.bytes
	if tell = p.untold >= mostLag/4 || p.untoldBytes >= mostLagBytes/4; tell {
		p.untold, p.untoldBytes = 0, 0
	}
	return tell
}

// least returns what a follower must have applied to be close to this replica's last. One entry behind always is.
func (p *pace) least(last uint64) (index uint64) {
	bytes := 0
	for index = last; index > 0 && last-index < mostLag; index-- {
		if bytes += p.sizes[index%mostLag]; bytes > mostLagBytes && index < last {
			break
		}
	}
	return index
}

// keepingUp reports whether a leader may go on. It does not wait for replicas that
// are still catching up from far behind, as that would silence the feed for long.
func (n *Node) keepingUp() bool {
	reached := func(index uint64) bool {
		return n.roll.isMajority(func(m *Member) bool { return m.ID == n.id || n.peerOf(m).fresh() && n.peerOf(m).note.Applied >= index })
	}
	last := n.digests.last
	return reached(n.pace.least(last)) || !reached(last-min(last, 2*mostLag))
}
