package faultsim

import (
	"time"

	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica"
)

func (m *member) takesOrders() bool { return m.awake() && m.script != nil }

// followLead ends and begins tenures.
func (m *member) followLead() {
	lead, unsent := m.books.Lead(&m.view)
	if lead == m.lead {
		return
	}
	if m.lead != nil {
		m.note("stepping down", m.name)
	}
	m.lead, m.script, m.inbox = lead, nil, nil
	for _, l := range m.logins {
		if l.server == m.process {
			l.server = nil
		}
	}
	if lead == nil {
		return
	}
	if m.note("new leader", m.name); len(m.cluster.those(func(m *member) bool { return m.lead != nil })) > 1 {
		m.note("two leaders")
	}
	for _, runs := range unsent {
		m.result.Counts["batch multicast again"]++
		m.feeds.take(runs, false)
		if m.publish(&exchange.Output{Multicast: runs}, m.engine.Session()); m.process == nil {
			return
		}
	}
}

// prepare does those duties of a leader that wait until nothing is in flight.
func (m *member) prepare() {
	var err error
	switch {
	case m.lead == nil || !m.lead.Settled() || !m.view.KeepingUp:
	case m.engine == nil:
		data, err := m.lead.BeginDay(&m.day, func(p *exchange.Proposer) error { return m.declareLogins(p.Account) })
		m.must(Runs, err)
		m.propose(data, nil)
	case m.lead.Pending():
		m.input.Clear()
		m.proposeInput(nil)
	case m.script == nil:
		m.lead.LogOffAll()
		m.script, err = m.lead.NewScript(m.scriptConfig())
		m.must(Runs, err)
		m.serving, m.session, m.tokensOf = true, m.engine.Session(), m.engine.Session()
		m.call((*replica.Node).Serve)
	}
}

// work retries files that have failed, and has a leader propose the orders that are due.
func (m *member) work() {
	m.later(m.between(time.Millisecond, oneOf(m.dice, 10*time.Millisecond, time.Second, time.Second)), m.work)
	if m.engine != nil && !m.file() {
		return
	}
	if m.prepare(); m.script != nil && m.lead.HasRoom(&m.view) && !m.lead.Pending() && m.gather(m.lead.Now()) {
		m.proposeInput(nil)
	}
}

func (m *member) perform(op *exchange.Operation) (asked bool) {
	if !m.lead.Settled() || m.lead.Pending() {
		return false
	}
	if m.accepted(op, m.lead.Operate(op)) {
		m.input.Clear()
		m.proposeInput(op)
	}
	return true
}

func (m *member) proposeInput(op *exchange.Operation) {
	if !m.lead.Settled() {
		m.result.Counts["batches in flight"]++
	}
	data, err := m.lead.Batch(&m.input, 0)
	m.must(Runs, err)
	m.propose(data, op)
}

func (m *member) propose(data []byte, op *exchange.Operation) {
	m.cluster.batches.offer(m.records+m.lead.InFlight(), data, op)
	m.call(func(n *replica.Node) { n.Propose(m.lead.Tenure, data) })
}
