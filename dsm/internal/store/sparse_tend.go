package store

import (
	"maps"
	"os"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/internal/safefile"
)

// sidecarRate is the most bytes a second that go to one sidecar. That of a huge extent is therefore saved less often.
const sidecarRate = 64 << 10

func (s *Store) listSparse() []*sparse {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.sparse))
}

// tendSparse saves the sidecars that are due, and closes the files that nobody has written to since the last time.
func (s *Store) tendSparse(now time.Time) {
	for _, p := range s.listSparse() {
		if !now.Before(p.nextSave) {
			p.nextSave = now.Add(p.save())
		}
		p.io.Lock()
		if !p.active {
			p.closeFile()
		}
		p.active = false
		p.io.Unlock()
	}
}

// closeSparse saves the sidecars and closes the files of all sparse extents.
func (s *Store) closeSparse() {
	for _, p := range s.listSparse() {
		p.save()
		p.rest()
	}
}

// repairSparse drops the parts whose files are gone, and has the sidecars that are gone saved again.
func (s *Store) repairSparse() {
	for _, p := range s.listSparse() {
		p.io.Lock()
		if !p.ended && p.number != 0 {
			_, err := os.Stat(s.path(p.number, sidecarSuffix))
			p.unsaved = p.unsaved || err != nil
			p.checkFile()
		}
		p.io.Unlock()
	}
}

// save writes the sidecar if it is behind, and returns how long the next one should wait.
// Writers go on meanwhile, so only one goroutine may call it.
func (p *sparse) save() time.Duration {
	s := p.e.store
	number, data := p.takeSidecar()
	if data == nil {
		return 0
	}
	err := s.failure(s.writeSidecar(number, data))
	p.io.Lock()
	defer p.io.Unlock()
	if !p.needsSidecar() || p.number != number { // it was sealed, given up or emptied meanwhile
		s.deleteSidecar(number)
	}
	if err != nil {
		p.unsaved = true
		return retryDelay
	}
	return time.Duration(len(data)/sidecarRate) * time.Second
}

// needsSidecar reports whether the extent has parts that should outlive the process. The caller holds io.
func (p *sparse) needsSidecar() bool { return p.number != 0 && !p.ended && !p.abandoned }

// takeSidecar returns what to save, and under which number. The data is nil if there is nothing new.
func (p *sparse) takeSidecar() (number uint32, data []byte) {
	p.io.Lock()
	defer p.io.Unlock()
	if p.unsaved && p.needsSidecar() {
		p.checkFile() // or a writer would learn only at the seal that it has filled a deleted file
	}
	if !p.unsaved || !p.needsSidecar() {
		return 0, nil
	}
	p.unsaved = false
	c := sidecar{addr: p.e.addr, size: p.size, born: p.e.born, held: p.held, sums: p.encodeSums(), extra: p.extra}
	return p.number, c.encode()
}

// writeSidecar does not sync, since that could wait for all that the extent's writer has written.
func (s *Store) writeSidecar(number uint32, data []byte) error {
	draft, path := s.path(number, draftSuffix), s.path(number, sidecarSuffix)
	if os.WriteFile(draft, data, 0o600) == nil && os.Rename(draft, path) == nil {
		return nil
	}
	_ = os.Remove(draft)
	return safefile.Restore(path, data) // which clears what is in the way
}

func (s *Store) deleteSidecar(number uint32) {
	_ = os.Remove(s.path(number, sidecarSuffix)) // or at the next start
}
