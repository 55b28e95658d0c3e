package match

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// PrefetchWindow is how many commands Prefetch looks at.
const PrefetchWindow = 64

// prefetcher gathers addresses, and reads them in a loop so tight that the
// processor waits for many at once.
type prefetcher struct {
	targets [PrefetchWindow]target
	words   []*uint32
	sum     uint32 // keeps the compiler from dropping the reads
}

// target is what is known so far of the memory that one command will need.
type target struct {
	table *idTable
	hash  uint32
	tick  tick
	price spec.Price
	order *entry
	issue *issue
	side  *ladder
}

func (p *prefetcher) want(word *uint32) { p.words = append(p.words, word) }

func (p *prefetcher) wantCell(t *idTable, hash uint32) { p.want(&t.cells[t.home(hash)].slot) }

// wantEntry asks for both ends of an order, which may lie in two cache lines.
func (p *prefetcher) wantEntry(o *entry) { p.words = append(p.words, &o.issue, &o.next) }

func (p *prefetcher) read() {
	var sum uint32
	for _, word := range p.words {
		sum += *word
	}
	p.sum, p.words = p.sum+sum, p.words[:0]
}

// Prefetch brings into the processor's cache what the first PrefetchWindow of
// the upcoming commands will need. It changes no outcome. On large books a
// command spends most of its time waiting for one piece of memory after another,
// so a caller with a batch gains by calling this before every PrefetchWindow commands.
func (m *Matcher) Prefetch(upcoming []order.Command) {
	if len(upcoming) < 4 {
		return // too few waits to share
	}
	upcoming = upcoming[:min(len(upcoming), PrefetchWindow)]
	p := &m.prefetcher
	targets := p.targets[:len(upcoming)]
	for i := range upcoming {
		cmd, t := &upcoming[i], &targets[i]
		*t = target{}
		t.table, t.hash = m.ids.locate(cmd.Account, cmd.ID)
		p.wantCell(t.table, t.hash)
		if cmd.Action == order.New {
			t.issue = m.issueOf(&cmd.Issue)
		}
	}
	p.read()
	for i := range targets {
		if t := &targets[i]; t.issue == nil {
			m.wantOrder(t)
		}
	}
	p.read()
	targets = m.readIssues(targets, upcoming)
	for i := range targets {
		t := &targets[i]
		if t.order == nil {
			t.tick = t.issue.grid.roundUp(t.price)
		}
	}
	for i := range targets {
		t := &targets[i]
		p.sum += t.side.pages[uint32(t.tick)/pageLevels] + uint32(t.side.occupied[uint32(t.tick)/64])
	}
	m.readLevels(targets)
}

func (m *Matcher) wantOrder(t *target) {
	for i := t.table.home(t.hash); t.table.cells[i].slot != 0; i = t.table.after(i) {
		if cell := t.table.cells[i]; cell.hash == t.hash {
			t.order = m.orders.at(cell.slot)
			m.prefetcher.wantEntry(t.order)
			return
		}
	}
}

// readIssues reads each target's issue and its order's neighbours. It returns the targets that have an issue.
func (m *Matcher) readIssues(targets []target, upcoming []order.Command) []target {
	p, kept := &m.prefetcher, targets[:0]
	for i := range targets {
		t, side := &targets[i], upcoming[i].Side
		if o := t.order; o != nil {
			t.issue, t.tick, side = &m.issues[o.issue], o.tick, o.side
			p.want(&m.orders.at(o.prev).next)
			p.want(&m.orders.at(o.next).prev)
		}
		if t.issue != nil {
			t.side, t.price = t.issue.ladder(side), upcoming[i].Price
			kept = append(kept, *t)
		}
	}
	p.read()
	var sum int
	for i := range kept {
		is, side := kept[i].issue, kept[i].side
		sum += int(is.index) + int(is.buysAbove) + len(is.grid.rows) + int(is.buys.best+is.sells.best) + len(side.pages)
	}
	for i := range kept {
		sum += int(kept[i].issue.grid.rows[0].last)
	}
	p.sum += uint32(sum)
	return kept
}

// readLevels reads each target's level, and then the order that a new one would queue behind.
func (m *Matcher) readLevels(targets []target) {
	p := &m.prefetcher
	for i := range targets {
		if t := &targets[i]; t.side.has(t.tick) {
			p.want(&m.levelAt(t.side, t.tick).tail)
		} else {
			t.side = nil
		}
	}
	p.read()
	for i := range targets {
		if t := &targets[i]; t.side != nil && t.order == nil {
			p.want(&m.orders.at(m.levelAt(t.side, t.tick).tail).next)
		}
	}
	p.read()
}
