package store

import (
	"maps"
	"slices"
)

func (s *Store) listSparse() []*sparse {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.sparse))
}

// tendSparse closes the files of the sparse extents that nobody has written to since the last time.
func (s *Store) tendSparse() {
	for _, p := range s.listSparse() {
		p.io.Lock()
		if !p.active {
			p.closeFile()
		}
		p.active = false
		p.io.Unlock()
	}
}

// closeSparse closes the files of all sparse extents.
func (s *Store) closeSparse() {
	for _, p := range s.listSparse() {
		p.rest()
	}
}
