package store

import (
	"os"
	"slices"
)

// A parked file is open for an extent's next reader. A few are kept, for the hottest large extents.
type parked struct {
	extent *Extent
	file   *os.File
}

const maxParked = 32

func (s *Store) park(e *Extent, file *os.File) {
	s.mu.Lock()
	if !s.closed {
		s.parked, file = append(s.parked, parked{e, file}), nil
		if len(s.parked) > maxParked {
			file = s.parked[0].file
			s.parked = slices.Delete(s.parked, 0, 1)
		}
	}
	s.mu.Unlock()
	if file != nil {
		_ = file.Close()
	}
}

// unpark returns an open file of e, or if e is nil of any extent. It returns nil if there is none.
func (s *Store) unpark(e *Extent) *os.File {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, p := range s.parked {
		if p.extent == e || e == nil {
			s.parked = slices.Delete(s.parked, i, i+1)
			return p.file
		}
	}
	return nil
}

func (s *Store) closeParked(e *Extent) {
	for file := s.unpark(e); file != nil; file = s.unpark(e) {
		_ = file.Close()
	}
}
