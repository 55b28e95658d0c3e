package match

import (
	"github.com/kehai/kehai/book/order"
	"github.com/kehai/kehai/spec"
)

// PrefetchWindow is how many commands Prefetch looks at.
const PrefetchWindow = 64

// prefetcher follows each chain of memory one link at a time, for all commands together.
// The loops that read are short and do not branch on what they read, so that the processor
// waits for many lines at once. A link that is missing leads to slot 0, which is harmless to read.
type prefetcher struct {
	buckets                    []*idBucket
	entering, changing, taking []target
	sum                        uint32 // keeps the compiler from dropping the reads
}

// target is what is known so far of the memory that one command will need.
type target struct {
	command *order.Command
	bucket  *idBucket
	order   *entry
	issue   *issue
	side    *ladder
	hash    idHash
	tick    tick
}

// Prefetch brings into the processor's cache what the first PrefetchWindow of
// the upcoming commands will need. It changes no outcome. On large books a
// command spends most of its time waiting for one piece of memory after another,
// so a caller with a batch gains by calling this before every PrefetchWindow commands.
func (m *Matcher) Prefetch(upcoming []order.Command) {
	if len(upcoming) < 4 || m.pages.last == 0 {
		return // too few waits to share, or no slot 0 yet
	}
	p := &m.prefetcher
	m.sortTargets(upcoming[:min(len(upcoming), PrefetchWindow)])
	p.readBuckets()
	p.readIssues(p.entering)
	m.readChanging()
	p.readIssues(p.changing)
	p.readGrids(p.entering)
	p.readGrids(p.changing)
	p.findTicks()
	lists := [...][]target{p.entering, p.changing, p.taking}
	for _, targets := range lists {
		p.readLadders(targets)
	}
	for _, targets := range lists {
		m.readLevels(targets)
	}
	m.readQueues()
}

func (m *Matcher) sortTargets(upcoming []order.Command) {
	p := &m.prefetcher
	p.buckets, p.entering, p.changing, p.taking = p.buckets[:0], p.entering[:0], p.changing[:0], p.taking[:0]
	for i := range upcoming {
		cmd := &upcoming[i]
		bucket, hash := m.ids.homeOf(cmd.Account, cmd.ID)
		p.buckets = append(p.buckets, bucket)
		if cmd.Action != order.New {
			t := extend(&p.changing)
			t.command, t.bucket, t.hash = cmd, bucket, hash
			if cmd.NewID != 0 {
				bucket, _ = m.ids.homeOf(cmd.Account, cmd.NewID)
				p.buckets = append(p.buckets, bucket)
			}
		} else if is := m.issueOf(&cmd.Issue); is != nil {
			t := extend(&p.entering)
			t.command, t.issue, t.side = cmd, is, is.ladderOf(cmd.Side)
		}
	}
}

// extend adds a target to be filled in place, because copying fresh fields stalls the processor.
func extend(targets *[]target) *target {
	*targets = append(*targets, target{})
	return &(*targets)[len(*targets)-1]
}

// ladderOf is ladder without a branch.
func (is *issue) ladderOf(side spec.Side) *ladder {
	var index int
	if side == spec.Buy {
		index = 1
	}
	return [...]*ladder{&is.sells, &is.buys}[index]
}

func (p *prefetcher) readBuckets() {
	var sum uint64
	for _, b := range p.buckets {
		sum += b.tags
	}
	p.sum += uint32(sum)
}

func (p *prefetcher) readIssues(targets []target) {
	var sum int
	for i := range targets {
		is, side := targets[i].issue, targets[i].side
		sum += int(is.code[0]) + int(is.halt) + int(is.shown.Phase) + len(is.grid.rows) + int(side.best) + len(side.pages)
	}
	p.sum += uint32(sum)
}

// readChanging reads the orders that are to be amended or cancelled, and their neighbours.
func (m *Matcher) readChanging() {
	p, found := &m.prefetcher, 0
	for i := range p.changing {
		t := &p.changing[i]
		if marks := t.bucket.tagged(t.hash.tag); marks != 0 {
			p.changing[found].command, p.changing[found].order = t.command, m.orders.at(t.bucket.slots[firstCell(marks)])
			found++
		}
	}
	p.changing = p.changing[:found]
	var sum uint32
	for i := range p.changing {
		o := p.changing[i].order
		sum += uint32(o.id) + uint32(o.side) // it may lie in two lines
	}
	for i := range p.changing {
		t := &p.changing[i]
		o := t.order
		t.issue, t.tick = &m.issues[o.issue], o.tick
		t.side = t.issue.ladderOf(o.side)
		sum += m.orders.at(o.prev).next + m.orders.at(o.next).prev
	}
	p.sum += sum
}

func (p *prefetcher) readGrids(targets []target) {
	var sum spec.Price
	for i := range targets {
		rows := targets[i].issue.grid.rows
		sum += rows[0].first + rows[len(rows)-1].last
	}
	p.sum += uint32(sum)
}

// findTicks finds where orders will queue, and which of them will trade first.
func (p *prefetcher) findTicks() {
	for i := range p.changing {
		if t := &p.changing[i]; t.command.Changes&order.ChangePrice != 0 {
			p.entering = append(p.entering, *t)
		}
	}
	for i := range p.entering {
		t := &p.entering[i]
		is, price := t.issue, t.command.Price
		t.tick = is.grid.roundUp(price)
		if other := is.ladderOf(t.side.side.Opposite()); price == spec.Market || t.side.atLeast(t.tick, other.best) {
			if other.best != other.none {
				p.taking = append(p.taking, target{issue: is, side: other, tick: other.best})
			}
		}
	}
}

func (p *prefetcher) readLadders(targets []target) {
	var sum uint32
	for i := range targets {
		t := &targets[i]
		sum += t.side.pages[uint32(t.tick)/pageLevels] + uint32(t.side.occupied[uint32(t.tick)/64])
	}
	p.sum += sum
}

func (m *Matcher) readLevels(targets []target) {
	var sum uint32
	for i := range targets {
		sum += m.levelAt(targets[i].side, targets[i].tick).tail
	}
	m.prefetcher.sum += sum
}

// readQueues reads the orders that new ones will queue behind, and what a trade with the first in a queue needs.
func (m *Matcher) readQueues() {
	p := &m.prefetcher
	var sum uint32
	for i := range p.taking {
		t := &p.taking[i]
		is, o := t.issue, m.orders.at(m.levelAt(t.side, t.tick).head)
		t.order = o
		sum += uint32(o.id) + uint32(o.side) + uint32(is.reference+is.shortTrigger) + uint32(is.anchorSpan.high)
	}
	for i := range p.entering {
		sum += m.orders.at(m.levelAt(p.entering[i].side, p.entering[i].tick).tail).next
	}
	for i := range p.taking {
		o := p.taking[i].order
		bucket, _ := m.ids.homeOf(o.account, o.id)
		next := m.orders.at(o.next)
		sum += uint32(bucket.tags) + uint32(next.id) + uint32(next.side)
	}
	p.sum += sum
}
