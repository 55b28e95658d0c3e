package match

import (
	"math/bits"
	"math/rand/v2"

	"github.com/kehai/kehai/book/order"
)

// idIndex finds a live order by its account and ID. It keeps no keys, only part of
// a hash and a slot, which takes half the memory of a map. It is split into
// tables that grow one at a time, so that growing never stops matching for long.
type idIndex struct {
	// The secret keeps an account from choosing IDs that collide. No output depends on it.
	secret [2]uint64
	tables [1024]idTable
}

// idTable is a hash table in which an order goes to the first bucket with room, from its home on.
type idTable struct {
	buckets []idBucket
	used    int
}

const (
	bucketCells = 8
	// A table grows at this many orders to a bucket, while few buckets are full.
	bucketLoad = 5

	lowBits  = 0x0101010101010101
	highBits = 0x8080808080808080
)

// idBucket is one cache line, whose cells are searched all at once by their tags.
type idBucket struct {
	tags   uint64 // a byte for each cell; zero if it is empty
	passed uint64 // how many orders lie further on because this was full
	homes  [bucketCells]uint16
	slots  [bucketCells]uint32
}

// idHash is what a table keeps of an order's hash.
type idHash struct {
	home uint16 // as a fraction of the table
	tag  uint8  // has its high bit set
}

// init empties the index, with room for about this many orders.
func (x *idIndex) init(orders int) {
	x.secret = [2]uint64{rand.Uint64(), rand.Uint64()}
	for i := range x.tables {
		x.tables[i] = idTable{buckets: make([]idBucket, 2+orders/len(x.tables)/(bucketLoad-1))}
	}
}

func (x *idIndex) locate(account order.Account, id uint64) (*idTable, idHash) {
	high, low := bits.Mul64(id^x.secret[0], uint64(account)<<32^x.secret[1])
	high, low = bits.Mul64(high^low, 0x9E3779B97F4A7C15)
	hash := high ^ low
	return &x.tables[hash%uint64(len(x.tables))], idHash{uint16(hash >> 48), uint8(hash>>32) | 0x80}
}

// tagged marks the cells that have this tag, and rarely another that is in use.
func (b *idBucket) tagged(tag uint8) (marks uint64) {
	differences := b.tags ^ lowBits*uint64(tag)
	return (differences - lowBits) &^ differences & highBits
}

func firstCell(marks uint64) int { return bits.TrailingZeros64(marks) / 8 % bucketCells }

// find returns the slot of the account's live order with this ID, or 0.
func (m *Matcher) find(account order.Account, id uint64) uint32 {
	t, hash := m.ids.locate(account, id)
	for i, left := t.home(hash), len(t.buckets); left > 0; i, left = t.after(i), left-1 {
		b := &t.buckets[i]
		for marks := b.tagged(hash.tag); marks != 0; marks &= marks - 1 {
			if cell := firstCell(marks); b.homes[cell] == hash.home {
				if o := m.orders.at(b.slots[cell]); o.id == id && o.account == account {
					return b.slots[cell]
				}
			}
		}
		if b.passed == 0 {
			break
		}
	}
	return 0
}

func (x *idIndex) add(o *entry, slot uint32) {
	t, hash := x.locate(o.account, o.id)
	if t.used++; t.used > len(t.buckets)*bucketLoad {
		t.grow()
	}
	t.put(hash, slot)
}

func (x *idIndex) remove(o *entry, slot uint32) {
	t, hash := x.locate(o.account, o.id)
	t.used--
	for i := t.home(hash); ; i = t.after(i) {
		b := &t.buckets[i]
		for marks := b.tagged(hash.tag); marks != 0; marks &= marks - 1 {
			if cell := firstCell(marks); b.slots[cell] == slot {
				b.tags &^= 0xFF << (8 * cell)
				return
			}
		}
		b.passed--
	}
}

func (t *idTable) grow() {
	old := t.buckets
	t.buckets = make([]idBucket, len(old)*4/3+1)
	for i := range old {
		b := &old[i]
		for marks := b.tags & highBits; marks != 0; marks &= marks - 1 {
			cell := firstCell(marks)
			t.put(idHash{b.homes[cell], uint8(b.tags >> (8 * cell))}, b.slots[cell])
		}
	}
}

func (t *idTable) put(hash idHash, slot uint32) {
	for i := t.home(hash); ; i = t.after(i) {
		b := &t.buckets[i]
		if empty := ^b.tags & highBits; empty != 0 {
			cell := firstCell(empty)
			b.tags |= uint64(hash.tag) << (8 * cell)
			b.homes[cell], b.slots[cell] = hash.home, slot
			return
		}
		b.passed++
	}
}

func (t *idTable) home(hash idHash) int { return int(uint64(hash.home) * uint64(len(t.buckets)) >> 16) }

func (t *idTable) after(i int) int {
	if i+1 == len(t.buckets) {
		return 0
	}
	return i + 1
}

// homeOf returns the bucket at which the search for an order begins.
func (x *idIndex) homeOf(account order.Account, id uint64) (*idBucket, idHash) {
	t, hash := x.locate(account, id)
	return &t.buckets[t.home(hash)], hash
}
