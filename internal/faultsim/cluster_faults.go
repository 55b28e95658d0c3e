package faultsim

import (
	"time"

	"github.com/kehai/kehai/internal/faultsim/simdisk"
	"github.com/kehai/kehai/internal/replica"
)

// victim is more often a leader than not.
func (c *cluster) victim() *member {
	if leader := c.oneThat((*member).takesOrders); leader != nil && c.chance(0.4) {
		return leader
	}
	return oneOf(c.dice, c.members...)
}

func (c *cluster) changeLinks() {
	clear(c.links)
	victim, other := c.victim().name, oneOf(c.dice, founders...)
	harm := func(event string, now link, applies func(route) bool) {
		c.note(event, victim, other, now)
		for _, from := range founders {
			for _, to := range founders {
				if applies(route{from, to}) {
					c.links[route{from, to}] = now
				}
			}
		}
	}
	if c.chance(0.6) {
		harm("lossy links", link{
			loss: oneOf(c.dice, 0, 0.05, 0.3), duplication: oneOf(c.dice, 0, 0.2),
			jitter: oneOf(c.dice, 10*time.Millisecond, 200*time.Millisecond, 200*time.Millisecond, 2*time.Second),
		}, func(route) bool { return true })
	}
	switch dead := (link{loss: 1}); c.IntN(8) {
	case 0, 1:
		harm("replica cut off", dead, func(r route) bool { return r.from == victim || r.to == victim })
	case 2:
		harm("replica deaf", dead, func(r route) bool { return r.to == victim })
	case 3:
		harm("replica mute", dead, func(r route) bool { return r.from == victim })
	case 4:
		both := c.chance(0.5)
		harm("link cut", dead, func(r route) bool { return r == route{victim, other} || both && r == route{other, victim} })
	}
}

func (c *cluster) strike() {
	m := c.victim()
	if !m.awake() {
		return
	}
	m.cutsPower = c.chance(0.5)
	switch c.IntN(14) {
	case 0:
		c.note("kill", m.name)
		m.end()
	case 1:
		m.diesSending = true
	case 2:
		m.handOver("")
		m.later(c.between(0, time.Second), m.shutDown)
	case 3:
		m.handOver(oneOf(c.dice, founders...))
	case 4:
		m.fillDisk()
	case 5, 6:
		m.pausedUntil = c.now + c.between(0, oneOf(c.dice, 2*time.Second, 10*time.Second))
		c.note("pause", m.name, m.pausedUntil)
	case 7:
		m.diskDelay, m.applyDelay = oneOf(c.dice, 0, 100*time.Millisecond, 2*time.Second), oneOf(c.dice, 0, 100*time.Millisecond, 3*time.Second)
		c.note("slow replica", m.name, m.diskDelay, m.applyDelay)
	case 8:
		c.blackOut()
	case 9:
		c.loseDisk(m)
	default:
		m.mayArm(1, 40)
	}
}

// blackOut cuts the power of most replicas or all, at one moment.
func (c *cluster) blackOut() {
	c.note("blackout")
	for _, m := range c.members {
		if m.process != nil && c.chance(0.85) {
			m.cutsPower = true
			m.end()
		}
	}
}

func (c *cluster) loseDisk(m *member) {
	if c.whole {
		c.note("lost disk", m.name)
		m.end()
		c.whole, c.rejoining, m.disk, m.records = false, m, simdisk.New(c.Rand), 0
	}
}

// handOver does not wait for the batches in flight, as a leader's patience may run out.
func (m *member) handOver(to string) {
	m.call(func(n *replica.Node) {
		if n.HandOver(to) == nil {
			m.note("hand-over", m.name, to)
		}
	})
}

// shutDown is what SIGTERM does, after the hand-over.
func (m *member) shutDown() {
	m.mayArm(0.3, 20)
	if err := m.books.Close(); m.survives(Runs, err) && err == nil {
		m.note("clean stop", m.name)
	}
	m.end()
}
