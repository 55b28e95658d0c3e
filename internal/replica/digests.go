package replica

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const (
	keptDigests = 1 << 16
	mostClaims  = 256
	// After a difference is found, the other replicas have this long to take sides.
	verdictTicks = 200
)

// ErrDiffers marks a replica whose output is not that of the others.
var ErrDiffers = errors.New("this replica's output differs")

// Claim is the sum of a replica's digests for the entries after From, up to To.
type Claim struct {
	From uint64 `json:"from"`
	To   uint64 `json:"to"`
	Sum  uint64 `json:"sum"`
}

// digests keeps running sums over the latest entries applied.
type digests struct {
	sums                 [keptDigests]uint64 // by index, in a ring
	first, last, claimed uint64
}

func (d *digests) restart(index uint64) { d.first, d.last, d.claimed = index, index, index }

func (d *digests) add(index uint64, digest uint32) {
	if index != d.last+1 { // entries were skipped
		d.restart(index)
		return
	}
	d.sums[index%keptDigests] = d.sums[d.last%keptDigests] + uint64(digest)*(2*index+1)
	if d.last = index; d.last-d.first >= keptDigests {
		d.first++
	}
}

func (d *digests) sum(from, to uint64) uint64 {
	return d.sums[to%keptDigests] - d.sums[from%keptDigests]
}

// claim covers what has been applied since the last.
func (d *digests) claim() Claim {
	from := max(d.claimed, d.first)
	d.claimed = d.last
	return Claim{from, d.last, d.sum(from, d.last)}
}

// comparison is how a peer's output compares with this replica's.
type comparison struct {
	claims       []Claim // that this replica has yet to reach
	agreedTo     uint64
	differsBy    uint64 // zero unless a claim was wrong
	disputeTicks int
}

func (c *comparison) take(claim Claim) {
	if claim.From < claim.To {
		c.claims = append(c.claims[max(0, len(c.claims)+1-mostClaims):], claim)
	}
}

func (c *comparison) check(own *digests) {
	c.claims = slices.DeleteFunc(c.claims, func(claim Claim) bool {
		switch {
		case claim.To > own.last:
			return false
		case claim.From < own.first || c.differsBy != 0:
		case own.sum(claim.From, claim.To) == claim.Sum:
			c.agreedTo = max(c.agreedTo, claim.To)
		default:
			c.differsBy = claim.To
		}
		return true
	})
}

// judgeDigests stops a replica that a majority contradicts, for good. One that is
// contradicted and has no majority on its side stops too, as nobody can tell who is right.
func (n *Node) judgeDigests() {
	for _, p := range n.peers {
		p.check(&n.digests)
	}
	differs := func(m *Member) bool { return m.Voter && n.peerOf(m) != nil && n.peerOf(m).differsBy != 0 }
	var hosts []string
	var due bool
	for i := range n.roll.Members {
		if m := &n.roll.Members[i]; differs(m) {
			p := n.peerOf(m)
			p.disputeTicks++
			hosts, due = append(hosts, m.Host), due || p.disputeTicks == verdictTicks
		}
	}
	if hosts == nil {
		return
	}
	if n.roll.isMajority(differs) {
		err := fmt.Errorf("%w from that of %s, so it has stopped: check its memory, disk and release, "+
			"then move its data folder away and start it again", ErrDiffers, strings.Join(hosts, " and "))
		n.tellAll()
		n.fail(errors.Join(err, n.log.Condemn(err.Error())))
	} else if due && !n.roll.isMajority(func(m *Member) bool { return n.reaches(m) && !differs(m) }) {
		n.fail(fmt.Errorf("%w from that of %s, and no majority can say which is right, so it has stopped: run `kehai verify` on each folder",
			ErrDiffers, strings.Join(hosts, " and ")))
	}
}
