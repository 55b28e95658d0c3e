package publisher

import (
	"slices"

	"github.com/kehai/kehai/spec/standard"
)

// The kernel charges per send, and one send takes any number of datagrams of one
// size and then one that is shorter. FLEX orders packets only within an issue. So
// the busiest issue decides how many sends a batch needs: each send is of the size
// that the issue with most left to send needs next, and takes along whatever the
// other issues have ready in that size.

// sizeClass stands for a size. The higher it is, the shorter are its packets.
type sizeClass uint8

const sizeClasses = 64

// mboClass has a class for each common size, and 0 for the rest and for split transactions.
func mboClass(sizes []uint16) sizeClass {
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

// standardClass spans 22 bytes, which parts nearly all the sizes that a choice of tags can add up to.
func standardClass(messageBytes int) sizeClass {
	return sizeClass((standard.BoardBytes - messageBytes) / 22)
}

// unit is packets that stay together: a transaction, or a message.
type unit struct {
	packet  uint32 // the index of the first
	offset  uint32
	next    uint32 // the next unit in the section, or 0
	left    uint32 // how many of the units there are from this one on
	class   sizeClass
	follows bool // it is another's next
}

// arrangement puts a group's batch in an order that needs few sends.
// Units are counted on from batch to batch, so that issues need no clearing between.
type arrangement struct {
	units    []unit
	end      unit     // where the next will begin
	before   uint64   // how many units earlier batches had
	sections []uint32 // the unit at which each but the first begins; none may leave its section
	floor    uint64   // how many units lie before the last section

	ready  [sizeClasses][]uint32 // units that wait for no other
	urgent [sizeClasses]uint32   // the greatest left among them
	from   *packets
	sorted packets
}

// add makes a unit of the batch's newest packets. It takes and returns the count of the last unit.
func (a *arrangement) add(batch *packets, class sizeClass, last uint64) uint64 {
	index := len(a.units)
	a.units = append(a.units, unit{})
	u := &a.units[index]
	u.packet, u.offset, u.class = a.end.packet, a.end.offset, class
	if last > a.floor {
		a.units[last-a.before-1].next, u.follows = uint32(index), true
	}
	a.end.packet, a.end.offset = uint32(len(batch.sizes)), uint32(len(batch.data))
	return a.before + uint64(index) + 1
}

// fence keeps all later packets after all earlier ones.
func (a *arrangement) fence() {
	a.sections, a.floor = append(a.sections, uint32(len(a.units))), a.before+uint64(len(a.units))
}

// addAlone is add for a packet that no other may pass.
func (a *arrangement) addAlone(batch *packets) {
	a.fence()
	a.add(batch, 0, 0)
	a.fence()
}

// sort returns the batch in its new order, and starts the next one.
func (a *arrangement) sort(batch *packets) *packets {
	if a.fence(); len(a.units) > 1 {
		a.units, a.from = append(a.units, a.end), batch
		a.sorted.clear()
		first := uint32(0)
		for _, end := range a.sections {
			a.sortSection(first, end)
			first = end
		}
		batch = &a.sorted
	}
	a.units, a.sections, a.end, a.before = a.units[:0], a.sections[:0], unit{}, a.floor
	return batch
}

func (a *arrangement) sortSection(first, end uint32) {
	var classes sizeClass
	for i := end; i > first; i-- {
		u := &a.units[i-1]
		if u.left = 1; u.next != 0 {
			u.left += a.units[u.next].left
		}
		classes = max(classes, u.class+1)
	}
	for i := first; i < end; i++ {
		if !a.units[i].follows {
			a.makeReady(i)
		}
	}
	for {
		class, found := a.mostUrgent(0, classes)
		if !found {
			return
		}
		for i := 0; i < len(a.ready[class]); i++ { // it grows meanwhile
			a.emit(a.ready[class][i])
		}
		a.ready[class], a.urgent[class] = a.ready[class][:0], 0
		if shorter, found := a.mostUrgent(class+1, classes); found && class > 0 {
			a.emit(a.takeMostUrgent(shorter))
		}
	}
}

func (a *arrangement) makeReady(index uint32) {
	u := &a.units[index]
	a.ready[u.class], a.urgent[u.class] = append(a.ready[u.class], index), max(a.urgent[u.class], u.left)
}

func (a *arrangement) mostUrgent(from, end sizeClass) (best sizeClass, found bool) {
	var left uint32
	for class := from; class < end; class++ {
		if a.urgent[class] > left {
			best, left = class, a.urgent[class]
		}
	}
	return best, left > 0
}

func (a *arrangement) takeMostUrgent(class sizeClass) uint32 {
	ready := a.ready[class]
	at := slices.IndexFunc(ready, func(index uint32) bool { return a.units[index].left == a.urgent[class] })
	taken := ready[at]
	a.ready[class], a.urgent[class] = slices.Delete(ready, at, at+1), 0
	for _, index := range a.ready[class] {
		a.urgent[class] = max(a.urgent[class], a.units[index].left)
	}
	return taken
}

func (a *arrangement) emit(index uint32) {
	u, after := &a.units[index], &a.units[index+1]
	a.sorted.data = append(a.sorted.data, a.from.data[u.offset:after.offset]...)
	a.sorted.sizes = append(a.sorted.sizes, a.from.sizes[u.packet:after.packet]...)
	if u.next != 0 {
		a.makeReady(u.next)
	}
}
