package publisher

import "slices"

// The kernel charges per send, and one send takes any number of datagrams of one
// size. FLEX orders packets only within an issue. So a batch is laid out in
// rounds, each with a slot for every common size, and a packet takes the
// earliest slot of its size that is not before its issue's previous packet.

// slotsPerRound counts the sizes of slotInRound. They fall, because a send may end in one shorter datagram.
const slotsPerRound = 6

func slotInRound(packetBytes uint16) uint64 {
	switch packetBytes {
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

// arrangement gives each packet of a group's batch a slot, and sorts them by it.
// Slots keep rising from batch to batch, so that issues need no clearing between.
type arrangement struct {
	slots    []uint32 // of each packet, counted from base
	base     uint64   // the batch's first slot
	floor    uint64   // no packet may go before this slot
	highest  uint64
	unsorted bool

	places []place
	sorted packets
}

type place struct{ index, offset int }

// add places one transaction after the slot earliest, and returns its slot. The
// parts of a split transaction stay together.
func (a *arrangement) add(sizes []uint16, earliest uint64) uint64 {
	var want uint64
	if len(sizes) == 1 {
		want = slotInRound(sizes[0])
	}
	slot := max(earliest, a.floor)
	slot += (want + slotsPerRound - slot%slotsPerRound) % slotsPerRound
	a.unsorted = a.unsorted || slot < a.highest
	a.highest = max(a.highest, slot)
	for range sizes {
		a.slots = append(a.slots, uint32(slot-a.base))
	}
	return slot
}

// fence keeps all later packets after all earlier ones.
func (a *arrangement) fence() {
	a.floor = (a.highest/slotsPerRound + 1) * slotsPerRound
	a.highest = a.floor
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
