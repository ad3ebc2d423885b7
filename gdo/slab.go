package gdo

import "strings"

// The index has no pointers, so that a million holdings cost the garbage collector nothing.

// A ref is a holding's place in the slab. Zero is none.
type ref uint32

const chunkSize = 1 << 10

// A slab has the holdings. Places are reused, so a *holding is valid only while the directory's mu is held.
type slab struct {
	chunks []*[chunkSize]holding
	last   ref
	free   ref // the first of a list through next
}

func (s *slab) at(r ref) *holding { return &s.chunks[r/chunkSize][r%chunkSize] }

// take returns the place of a zero holding.
func (s *slab) take() ref {
	if r := s.free; r != 0 {
		s.free, s.at(r).next = s.at(r).next, 0
		return r
	}
	if s.last++; int(s.last/chunkSize) == len(s.chunks) {
		s.chunks = append(s.chunks, new([chunkSize]holding))
	}
	return s.last
}

func (s *slab) give(r ref) {
	*s.at(r), s.free = holding{next: s.free}, r
}

// selectors numbers the selectors of the holdings, for as long as any has them. The empty one is zero.
type selectors struct {
	numbers map[string]uint32
	known   []countedSelector
	free    []uint32
}

type countedSelector struct {
	text string
	uses int
}

func (s *selectors) text(number uint32) string {
	if number == 0 {
		return ""
	}
	return s.known[number-1].text
}

func (s *selectors) take(text string) uint32 {
	if text == "" {
		return 0
	}
	number := s.numbers[text]
	if number == 0 {
		if last := len(s.free) - 1; last >= 0 {
			number, s.free = s.free[last], s.free[:last]
		} else {
			s.known = append(s.known, countedSelector{})
			number = uint32(len(s.known))
		}
		text = strings.Clone(text) // it points into a head
		s.known[number-1].text, s.numbers[text] = text, number
	}
	s.known[number-1].uses++
	return number
}

func (s *selectors) give(number uint32) {
	if number == 0 {
		return
	}
	known := &s.known[number-1]
	if known.uses--; known.uses == 0 {
		delete(s.numbers, known.text)
		known.text, s.free = "", append(s.free, number)
	}
}
