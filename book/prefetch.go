package book

import "github.com/kehai/kehai/spec"

// Prefetcher brings into the processor's cache what upcoming events will need.
// Among many books an event spends most of its time waiting for one piece of
// memory after another, and a few dozen events can share each wait.
//
// It changes no book, and a wrong expectation costs only time. It is only a hint: what it
// reads, if anything, may differ between releases. The zero value is ready for use.
type Prefetcher struct {
	adds, removals []expected
	words          []*uint32
	sum            uint32 // keeps the compiler from dropping the reads
}

type expected struct {
	queues *queues
	id     uint32
	index  uint32 // once known: an added order's level, or a removed order's slot
	ladder *[]rung
	rank   int64
}

// ExpectAdd notes that an order will be added to b.
func (p *Prefetcher) ExpectAdd(b *Book, id uint32, side spec.Side, price spec.Price) {
	p.adds = append(p.adds, expected{})
	e := &p.adds[len(p.adds)-1]
	e.queues, e.id, e.ladder, e.rank = &b.queues, id, b.ladder(side), rankOf(side, price)
}

// ExpectRemoval notes that an order of b will be deleted or executed.
func (p *Prefetcher) ExpectRemoval(b *Book, id uint32) {
	p.removals = append(p.removals, expected{})
	e := &p.removals[len(p.removals)-1]
	e.queues, e.id = &b.queues, id
}

// Fetch reads what the noted events will need, and forgets them.
func (p *Prefetcher) Fetch() {
	p.readIndexes()
	p.readPlaces()
	p.readNeighbours()
	p.adds, p.removals = p.adds[:0], p.removals[:0]
}

// read takes the words in a loop so tight that the processor waits for many at once.
func (p *Prefetcher) read(words []*uint32) {
	var sum uint32
	for _, word := range words {
		sum += *word
	}
	p.sum, p.words = p.sum+sum, words[:0]
}

// readIndexes reads the cells of the IDs, the best rungs, and the slots that new orders will take.
func (p *Prefetcher) readIndexes() {
	const rungsPerCacheLine, nearRungs = 4, 16 // most prices are near the best
	words := p.words
	for i := range p.removals {
		if e := &p.removals[i]; e.queues.ids.count > 0 {
			words = append(words, e.queues.ids.homeCell(e.id))
		}
	}
	for i := range p.adds {
		e := &p.adds[i]
		if q, ladder := e.queues, *e.ladder; len(ladder) > 0 {
			words = append(words, q.ids.homeCell(e.id), &q.slots[q.freeSlot].next)
			for back := 1; back <= nearRungs; back += rungsPerCacheLine {
				words = append(words, &ladder[max(len(ladder)-back, 0)].level)
			}
		}
	}
	p.read(words)
}

// readPlaces reads the slots of the orders that leave, and the levels that new ones join.
func (p *Prefetcher) readPlaces() {
	words := p.words
	for i := range p.removals {
		e := &p.removals[i]
		if e.index = e.queues.ids.find(e.id); e.index != 0 {
			order := &e.queues.slots[e.index]
			words = append(words, &order.id, &order.next)
		}
	}
	for i := range p.adds {
		e := &p.adds[i]
		if ladder := *e.ladder; len(ladder) > 0 {
			e.index = e.queues.freeLevel
			if step := &ladder[min(search(ladder, e.rank), len(ladder)-1)]; step.rank == e.rank {
				e.index = step.level
			}
			at := &e.queues.levels[e.index]
			words = append(words, &at.head, &at.tail)
		}
	}
	p.read(words)
}

// readNeighbours reads what will be linked or unlinked.
func (p *Prefetcher) readNeighbours() {
	words := p.words
	for i := range p.removals {
		if e := &p.removals[i]; e.index != 0 {
			q := e.queues
			order := &q.slots[e.index]
			at := &q.levels[order.level]
			words = append(words, &at.head, &at.tail, &q.slots[order.prev].next, &q.slots[order.next].prev)
		}
	}
	for i := range p.adds {
		if e := &p.adds[i]; e.index != 0 {
			words = append(words, &e.queues.slots[e.queues.levels[e.index].tail].next)
		}
	}
	p.read(words)
}
