package holdings

// A ref is a slot's place in the slab. Zero is none.
type ref uint32

const chunkSize = 1 << 10

// A slab has the slots. They have no pointers, so a million cost the garbage collector nothing.
// Places are reused, so a *slot is valid only while the index is locked.
type slab struct {
	chunks []*[chunkSize]slot
	last   ref
	// free starts a list through the slots' next.
	free ref
}

func (s *slab) at(r ref) *slot { return &s.chunks[r/chunkSize][r%chunkSize] }

// take returns the place of a zero slot.
func (s *slab) take() ref {
	if r := s.free; r != 0 {
		s.free = s.at(r).next
		s.at(r).next = 0
		return r
	}
	s.last++
	if int(s.last/chunkSize) == len(s.chunks) {
		s.chunks = append(s.chunks, new([chunkSize]slot))
	}
	return s.last
}

func (s *slab) give(r ref) {
	*s.at(r) = slot{next: s.free}
	s.free = r
}
