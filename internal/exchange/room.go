package exchange

import "os"

const (
	// About what the matcher saves. Too little costs only time.
	savedOrderBytes = 28
	savedIssueBytes = 160
	leastRoomBytes  = 1 << 20
	// The room is made up to this much journal ahead, so that a collection that it sets off is over in time.
	roomAheadBytes = 8 << 20
)

// room is memory for a checkpoint's parts, which another goroutine touches first.
// The first touch of a huge page can keep a thread waiting for 2 ms.
type room struct {
	coming chan []byte
	free   []byte // empty, with the capacity that is left
}

// prepare has the room made, unless that has been done.
func (r *room) prepare(orders, issues int) {
	size := orders*savedOrderBytes + issues*savedIssueBytes
	if r.coming != nil || size < leastRoomBytes {
		return
	}
	coming := make(chan []byte, 1)
	r.coming = coming
	go func() {
		memory := make([]byte, size)
		for at := 0; at < size; at += os.Getpagesize() {
			memory[at] = 1
		}
		coming <- memory[:0]
	}()
}

// next returns what to append a part to. It never waits for the room.
func (r *room) next() []byte {
	select {
	case r.free = <-r.coming:
	default:
	}
	return r.free
}

// keep takes a part that was appended to next, and so lies in the room if it fitted.
func (r *room) keep(part []byte) []byte {
	if len(part) <= cap(r.free) {
		r.free = part[len(part):]
	}
	return part[:len(part):len(part)]
}
