package faultsim

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica"
)

// tickEvery is longer than a real tick, as idle ticks would take most of the simulator's time.
const tickEvery = 5 * replica.TickEvery

var founders = []string{"a", "b", "c"}

// cluster is a venue of three replicas, and the network between them.
type cluster struct {
	*world
	members []*member
	links   map[route]link // one that is absent is perfect
	batches *batchWitness
	// whole says that every replica knows all to be voters. Only then may another lose its disk.
	whole     bool
	rejoining *member
}

// route is one direction between two replicas.
type route struct{ from, to string }

type link struct {
	loss, duplication float64
	jitter            time.Duration
}

func newCluster(w *world) venue {
	c := &cluster{world: w, links: map[route]link{}, batches: newBatchWitness(w)}
	for _, name := range founders {
		c.members = append(c.members, newMember(c, name))
	}
	w.repeat(w.between(10*time.Second, time.Minute), c.strike) // as well as the world's, for three times the hosts
	w.repeat(w.between(6*time.Second, 40*time.Second), c.changeLinks)
	return c
}

func (c *cluster) hosts() (hosts []*host) {
	for _, m := range c.members {
		hosts = append(hosts, m.host)
	}
	return hosts
}

func (c *cluster) those(are func(*member) bool) []*member {
	return slices.DeleteFunc(slices.Clone(c.members), func(m *member) bool { return !are(m) })
}

// oneThat returns nil if there is none.
func (c *cluster) oneThat(is func(*member) bool) *member {
	if found := c.those(is); len(found) > 0 {
		return oneOf(c.dice, found...)
	}
	return nil
}

// gateway may return a leader that has been deposed and does not know it.
func (c *cluster) gateway(connected *process) *host {
	if at := slices.IndexFunc(c.members, func(m *member) bool { return m.takesOrders() && m.process == connected }); at >= 0 {
		return c.members[at].host
	}
	if m := c.oneThat((*member).takesOrders); m != nil {
		return m.host
	}
	return nil
}

// source is any replica that serves.
func (c *cluster) source() *host {
	serving := c.those(func(m *member) bool { return m.awake() && m.serving })
	if len(serving) == 0 {
		return nil
	}
	m := oneOf(c.dice, serving...)
	if m.records < len(c.batches.agreed) {
		c.result.Counts["answer from a replica behind"]++
	}
	return m.host
}

func (c *cluster) perform(op *exchange.Operation) (asked bool) {
	m := c.oneThat((*member).takesOrders)
	return m != nil && m.perform(op)
}

func (c *cluster) mend() {
	clear(c.links)
	for _, m := range c.members {
		m.disk.Mend()
		m.diskDelay, m.applyDelay = 0, 0
	}
}

func (c *cluster) unsettled() error {
	var voters []replica.Member
	for _, m := range c.members {
		switch {
		case !m.awake() || !m.serving:
			return fmt.Errorf("replica %s does not serve", m.name)
		case m.records != len(c.batches.agreed):
			return fmt.Errorf("replica %s has %d of %d batches", m.name, m.records, len(c.batches.agreed))
		case m.lead != nil && (!m.lead.Settled() || m.lead.Pending()):
			return fmt.Errorf("replica %s has a batch in flight", m.name)
		}
		voters = append(voters, replica.Member{Host: m.name, ID: m.raftLog.ID(), Voter: true})
	}
	for _, m := range c.members {
		if known := m.node.Members(); !slices.Equal(known, voters) {
			return fmt.Errorf("replica %s has the members %v, and not %v", m.name, known, voters)
		}
	}
	if c.rejoining != nil {
		c.note("rejoined", c.rejoining.name)
	}
	c.whole, c.rejoining = true, nil
	return nil
}

// send carries an envelope to whichever process its receiver has by then.
func (c *cluster) send(e replica.Envelope) {
	to, now := c.members[slices.Index(founders, e.To)], c.links[route{e.From, e.To}]
	for sent := !c.chance(now.loss); sent; sent = c.chance(now.duplication) {
		arriving := e
		if len(e.Raft.GetEntries()) > 0 { // Raft keeps them, and replicas share no memory
			arriving.Raft = proto.CloneOf(e.Raft)
		}
		c.after(wireDelay+c.between(0, now.jitter), func() {
			to.whenAwake(to.process, func() { to.call(func(n *replica.Node) { n.Receive(arriving) }) })
		})
	}
}

// hangUp closes the connections of a process that has ended.
func (c *cluster) hangUp(from string) {
	for _, m := range c.members {
		if now := c.links[route{from, m.name}]; m.name != from && !c.chance(now.loss) {
			m.later(2*wireDelay+now.jitter, func() { m.call(func(n *replica.Node) { n.Closed(from) }) })
		}
	}
}
