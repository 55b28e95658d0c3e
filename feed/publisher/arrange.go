package publisher

import (
	"slices"

	"github.com/kehai/kehai/spec/standard"
)

// The kernel charges per send, and one send takes any number of datagrams of one
// size. FLEX orders packets only within an issue. So a batch is laid out in
// rounds, each with a slot for every common size, and a packet takes the
// earliest slot of its size that is not before its issue's previous packet.

// mboRound counts the slots of mboSlot. Sizes fall within a round, because a send may end in one shorter datagram.
const mboRound = 6

// mboSlot is a transaction's slot in a round. The parts of a split one stay together.
func mboSlot(sizes []uint16) uint64 {
	if len(sizes) > 1 {
		return 0
	}
	switch sizes[0] {
	case 109: // T K E
		return 1
	case 71: // T D A
		return 2
	case 59: // T A
		return 3
	case 51: // T O
		return 4
	case 44: // T D
		return 5
	default:
		return 0
	}
}

// standardRound counts the slots of standardSlot. A slot spans 22 bytes, which
// parts nearly all the sizes that a choice of tags can add up to.
const standardRound = 64

func standardSlot(messageBytes int) uint64 { return uint64(standard.BoardBytes-messageBytes) / 22 }

// arrangement gives each packet of a group's batch a slot, and sorts them by it.
// Slots keep rising from batch to batch, so that issues need no clearing between.
type arrangement struct {
	round    uint64   // how many slots one has
	slots    []uint32 // of each packet, counted from base
	base     uint64   // the batch's first slot
	floor    uint64   // no packet may go before this slot
	highest  uint64
	unsorted bool

	places []place
	sorted packets
}

type place struct{ index, offset int }

// add places count packets together, in the first slot from earliest on that is
// a round's slot want, and returns it.
func (a *arrangement) add(count int, want, earliest uint64) uint64 {
	from := max(earliest, a.floor)
	slot := from - uint64(uint32(from-a.base)%uint32(a.round)) + want // a 32-bit division is the quicker
	if slot < from {
		slot += a.round
	}
	a.unsorted = a.unsorted || slot < a.highest
	a.highest = max(a.highest, slot)
	for range count {
		a.slots = append(a.slots, uint32(slot-a.base))
	}
	return slot
}

// fence keeps all later packets after all earlier ones.
func (a *arrangement) fence() {
	a.floor = (a.highest/a.round + 1) * a.round
	a.highest = a.floor
}

// addAlone places a packet that no other may pass.
func (a *arrangement) addAlone() {
	a.fence()
	a.add(1, 0, 0)
	a.fence()
}

// sort returns the batch in slot order, and starts the next one.
func (a *arrangement) sort(batch *packets) *packets {
	if a.unsorted {
		batch = a.countingSort(batch)
	}
	a.fence()
	a.slots, a.base, a.unsorted = a.slots[:0], a.floor, false
	return batch
}

func (a *arrangement) countingSort(batch *packets) *packets {
	count := int(a.highest-a.base) + 1
	a.places = slices.Grow(a.places[:0], count)[:count]
	clear(a.places)
	for i, slot := range a.slots {
		a.places[slot].index++
		a.places[slot].offset += int(batch.sizes[i])
	}
	var total place
	for slot, size := range a.places {
		a.places[slot] = total
		total = place{total.index + size.index, total.offset + size.offset}
	}
	out := &a.sorted
	out.sizes = slices.Grow(out.sizes[:0], total.index)[:total.index]
	out.data = slices.Grow(out.data[:0], total.offset)[:total.offset]
	rest := batch.data
	for i, slot := range a.slots {
		to, size := &a.places[slot], batch.sizes[i]
		out.sizes[to.index] = size
		to.index++
		to.offset += copy(out.data[to.offset:], rest[:size])
		rest = rest[size:]
	}
	return out
}
