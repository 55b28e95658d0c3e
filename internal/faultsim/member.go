package faultsim

import (
	"errors"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/internal/exchange"
	"github.com/kehai/kehai/internal/replica"
	"github.com/kehai/kehai/internal/replica/raftlog"
)

// member is a host that runs a replica. Its ticks, its log's writes and its books take turns at random.
type member struct {
	*host
	cluster *cluster
	// How long its log and its books may take beyond the usual.
	diskDelay, applyDelay time.Duration
	records               int // in its journal
	replicaRun
}

// replicaRun is what a replica's process has beyond that of a single exchange.
type replicaRun struct {
	raftLog *raftlog.Log
	books   *replica.Books
	node    *replica.Node
	view    replica.View // the latest
	lead    *replica.Lead

	writes      []*pb.Message
	notices     []order.Notice // of the batch that is being applied
	turnPlanned bool
	pausedUntil time.Duration
}

func newMember(c *cluster, name string) *member {
	m := &member{cluster: c}
	m.host = newHost(c.world, name, m.start, func(powerCut bool) {
		if m.replicaRun = (replicaRun{}); !powerCut {
			c.hangUp(name)
		}
	})
	m.flowRate /= 4 // three replicas apply it
	return m
}

func (m *member) start() {
	if m.chance(0.9) {
		m.disk.Mend()
	}
	m.mayArm(0.25, 20)
	if err := m.open(); !m.survives(Kept, err) || err != nil {
		m.note("failed start", m.name, err)
		m.end()
		return
	}
	m.process = &process{}
	before := m.records
	if m.records = 0; m.books.Engine() != nil {
		m.attach(m.books.Engine())
		m.records, m.references = int(m.engine.Report().Records), m.engine.References()
		m.cluster.batches.checkState(m)
		if m.chance(0.2) || m.cluster.batches.agreed[m.records-1].output == 0 { // nobody has seen its last batch's output
			m.feeds.reread(m.engine)
		}
	}
	if m.note("start", m.name, m.records); m.records < before {
		m.note("journal behind what was applied", m.name)
	}
	m.tick(m.between(tickEvery*9/10, tickEvery*11/10))
	m.work()
}

func (m *member) open() (err error) {
	if m.raftLog, err = raftlog.Open(m.disk, dataDir, m.newID()); err != nil {
		return err
	}
	if m.books, err = replica.OpenBooks(m.raftLog, m.options(func(n *order.Notice) { m.notices = append(m.notices, *n) })); err != nil {
		return err
	}
	m.node, err = replica.NewNode(replica.Config{Host: m.name, Founders: founders, NewCluster: m.newID()}, m.raftLog, m.books)
	return err
}

func (m *member) newID() uint64 { return m.Uint64N(1<<53) + 1 }

func (m *member) awake() bool { return m.process != nil && m.now >= m.pausedUntil }

// whenAwake does something once a process is not paused, unless it has ended.
func (m *member) whenAwake(p *process, do func()) {
	switch {
	case p == nil || m.process != p:
	case m.awake():
		do()
	default:
		m.later(m.pausedUntil-m.now+m.between(0, tickEvery), do)
	}
}

// later plans something for the present process.
func (m *member) later(delay time.Duration, do func()) {
	p := m.process
	m.after(delay, func() { m.whenAwake(p, do) })
}

// fails ends the process if a call has failed, which only its disk may cause.
func (m *member) fails(death string, err error) bool {
	switch {
	case !m.survives(Runs, err):
		m.note(death, m.name)
	case err != nil:
		m.note("failed replica", m.name, err)
	default:
		return false
	}
	m.end()
	return true
}

func (m *member) tick(every time.Duration) {
	m.later(every, func() { m.tick(every) })
	m.call((*replica.Node).Tick)
}

// call makes one call to the Node, and sets its work going.
func (m *member) call(do func(*replica.Node)) {
	do(m.node)
	work, view := m.node.Work(), m.node.View()
	for _, e := range work.Send {
		m.cluster.send(e)
	}
	if len(m.writes) == 0 && len(work.Writes) > 0 {
		m.later(m.between(0, 5*time.Millisecond+m.diskDelay), m.store)
	}
	m.writes = append(m.writes, work.Writes...)
	if view != m.view {
		m.view = view
		m.planTurn()
	}
}

func (m *member) store() {
	writes := m.writes
	if m.writes = nil; !m.fails("death in the log", m.raftLog.Store(writes)) {
		m.call(func(n *replica.Node) { n.Stored(writes) })
	}
}

func (m *member) planTurn() {
	if !m.turnPlanned {
		m.turnPlanned = true
		m.later(m.between(0, 2*time.Millisecond+m.applyDelay), m.turn)
	}
}

// turn applies some of what is committed.
func (m *member) turn() {
	if errors.Is(m.view.Failure, replica.ErrDiffers) {
		m.must(Same, m.view.Failure)
	}
	if m.turnPlanned = false; m.fails("death in the log", m.view.Failure) {
		return
	}
	for range 1 + m.IntN(40) {
		if m.followLead(); m.process == nil {
			return
		}
		if m.books.Index() >= m.view.Committed || !m.applyNext() {
			if m.process != nil {
				m.serving = m.serving || m.view.Current && m.engine != nil
				m.prepare()
			}
			return
		}
	}
	m.planTurn()
}

// applyNext reports whether there was an entry, and the process has outlived it.
func (m *member) applyNext() bool {
	entry := m.nextEntry()
	m.notices = nil
	applied, err := m.books.Next(m.view.Committed)
	if engine := m.books.Engine(); engine != nil && m.engine == nil {
		m.attach(engine)
	}
	if errors.Is(err, exchange.ErrJournal) || m.disk.Down() && applied != nil && applied.Output != nil { // a restart may find it stored
		m.cluster.batches.take(m, entry, nil)
	}
	if m.fails("death in a batch", err) || applied == nil {
		return false
	}
	if m.call(func(n *replica.Node) { n.Applied(applied) }); applied.Output == nil {
		return true
	}
	m.must(Runs, applied.Refused)
	m.cluster.batches.take(m, entry, applied.Output)
	m.references, m.tokensOf = m.engine.References(), m.engine.Session()
	if m.lead != nil {
		m.publish(applied.Output, m.engine.Session())
	}
	return m.file()
}

func (m *member) nextEntry() []byte {
	base, _, _ := m.raftLog.Base()
	next := max(m.books.Index(), base) + 1
	if next > m.view.Committed {
		return nil
	}
	entries, err := m.raftLog.Entries(next, next+1, 0)
	m.must(Kept, err)
	return entries[0].GetData()
}

// file makes the files and a checkpoint, and reports whether the process has outlived that.
func (m *member) file() bool {
	if m.process == nil || !m.carriesOn(m.engine.File()) {
		return false
	}
	_, err := m.engine.Tidy()
	return m.carriesOn(err)
}
