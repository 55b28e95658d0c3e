package match

const slabChunk = 1024

// slab stores values by number, in chunks that never move. The garbage collector
// does not look into them, as T has no pointers. Slot 0 stands for none.
type slab[T entry | page] struct {
	chunks [][]T
	last   uint32 // the highest slot ever given out
	free   []uint32
}

// at returns the value in a slot. Chunks are slices because checking a pointer for nil costs a cache miss.
func (s *slab[T]) at(slot uint32) *T { return &s.chunks[slot/slabChunk][slot%slabChunk] }

// take returns an unused slot, which holds whatever was left in it.
func (s *slab[T]) take() uint32 {
	if n := len(s.free); n > 0 {
		slot := s.free[n-1]
		s.free = s.free[:n-1]
		return slot
	}
	s.last++
	if int(s.last/slabChunk) == len(s.chunks) {
		s.chunks = append(s.chunks, make([]T, slabChunk))
	}
	return s.last
}

func (s *slab[T]) release(slot uint32) { s.free = append(s.free, slot) }
