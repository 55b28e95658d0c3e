package book

import "math/bits"

// idTable maps order IDs to slots by linear probing. Unlike Go's map it leaves
// no tombstones, so a book of steady size never allocates however many orders
// pass through it, and most look-ups touch one cache line.
type idTable struct {
	cells []idCell // a power of two, at most three quarters in use
	count uint32
	shift uint8
}

type idCell struct{ id, place uint32 }

// home spreads rising IDs evenly (Fibonacci hashing).
func (t *idTable) home(id uint32) uint32 { return id * 0x9E3779B1 >> (t.shift & 31) }

func (t *idTable) homeCell(id uint32) *uint32 { return &t.cells[t.home(id)].place }

// probe returns the cell that holds id, or the empty one where it would go.
func (t *idTable) probe(id uint32) uint32 {
	mask := uint32(len(t.cells) - 1)
	i := t.home(id)
	for t.cells[i].place != 0 && t.cells[i].id != id {
		i = (i + 1) & mask
	}
	return i
}

// find returns the order's slot, or 0.
func (t *idTable) find(id uint32) uint32 {
	if t.count == 0 {
		return 0
	}
	return t.cells[t.probe(id)].place
}

// reserve makes room for one more ID.
func (t *idTable) reserve() {
	if int(t.count)*4 >= len(t.cells)*3 {
		t.grow()
	}
}

func (t *idTable) grow() {
	old := t.cells
	t.cells = make([]idCell, max(16, 2*len(old)))
	t.shift = uint8(bits.LeadingZeros32(uint32(len(t.cells) - 1)))
	for _, cell := range old {
		if cell.place != 0 {
			t.cells[t.probe(cell.id)] = cell
		}
	}
}

// fill puts an ID in the empty cell that probe gave for it.
func (t *idTable) fill(cell, id, place uint32) {
	t.cells[cell] = idCell{id, place}
	t.count++
}

// vacate empties a cell that is in use, and moves back the cells that had passed over it.
func (t *idTable) vacate(hole uint32) {
	mask := uint32(len(t.cells) - 1)
	for i := (hole + 1) & mask; t.cells[i].place != 0; i = (i + 1) & mask {
		if (i-t.home(t.cells[i].id))&mask >= (i-hole)&mask {
			t.cells[hole], hole = t.cells[i], i
		}
	}
	t.cells[hole] = idCell{}
	t.count--
}
