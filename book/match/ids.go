package match

import (
	"math/bits"
	"math/rand/v2"

	"github.com/kehai/kehai/book/order"
)

// idIndex finds a live order by its account and ID. It keeps no keys, only a
// hash and a slot, which takes half the memory of a map. It is split into
// tables that grow one at a time, so that growing never stops matching for long.
type idIndex struct {
	// The secret keeps an account from choosing IDs that collide. No output depends on it.
	secret [2]uint64
	tables [1024]idTable
}

// idTable is a hash table with linear probing.
type idTable struct {
	cells []idCell
	used  int
}

type idCell struct{ hash, slot uint32 }

// init empties the index, with room for about this many orders.
func (x *idIndex) init(orders int) {
	x.secret = [2]uint64{rand.Uint64(), rand.Uint64()}
	for i := range x.tables {
		x.tables[i] = idTable{cells: make([]idCell, 16+orders/len(x.tables)*8/5)}
	}
}

func (x *idIndex) locate(account order.Account, id uint64) (*idTable, uint32) {
	high, low := bits.Mul64(id^x.secret[0], uint64(account)<<32^x.secret[1])
	high, low = bits.Mul64(high^low, 0x9E3779B97F4A7C15)
	hash := high ^ low
	return &x.tables[hash%uint64(len(x.tables))], uint32(hash >> 32)
}

// find returns the slot of the account's live order with this ID, or 0.
func (m *Matcher) find(account order.Account, id uint64) uint32 {
	t, hash := m.ids.locate(account, id)
	for i := t.home(hash); t.cells[i].slot != 0; i = t.after(i) {
		if cell := t.cells[i]; cell.hash == hash {
			if o := m.orders.at(cell.slot); o.id == id && o.account == account {
				return cell.slot
			}
		}
	}
	return 0
}

func (x *idIndex) add(o *entry, slot uint32) {
	t, hash := x.locate(o.account, o.id)
	if t.used++; t.used*4 > len(t.cells)*3 {
		old := t.cells
		t.cells = make([]idCell, len(old)*3/2)
		for _, cell := range old {
			if cell.slot != 0 {
				t.put(cell)
			}
		}
	}
	t.put(idCell{hash, slot})
}

func (x *idIndex) remove(o *entry, slot uint32) {
	t, hash := x.locate(o.account, o.id)
	hole := t.home(hash)
	for t.cells[hole].slot != slot {
		hole = t.after(hole)
	}
	// Close the hole with the cells that had to step over it.
	for i := t.after(hole); t.cells[i].slot != 0; i = t.after(i) {
		if uint(i-t.home(t.cells[i].hash)) >= uint(i-hole) {
			t.cells[hole], hole = t.cells[i], i
		}
	}
	t.cells[hole] = idCell{}
	t.used--
}

func (t *idTable) put(cell idCell) {
	i := t.home(cell.hash)
	for t.cells[i].slot != 0 {
		i = t.after(i)
	}
	t.cells[i] = cell
}

func (t *idTable) home(hash uint32) int { return int(uint64(hash) * uint64(len(t.cells)) >> 32) }

func (t *idTable) after(i int) int {
	if i+1 == len(t.cells) {
		return 0
	}
	return i + 1
}
