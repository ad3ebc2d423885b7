package store

import (
	"maps"
	"slices"
	"time"
)

// Most small extents are cold: neither open nor in memory. All that the store
// keeps of one is a slot, and the rest is in its header on disk. Everything
// here needs the store's mu.
type slot struct {
	file, offset uint32
	// bits holds the size, then whether it is kept, whether it has a link, and how many link to it.
	bits uint32
}

const (
	sizeMask  = 1<<19 - 1
	keptBit   = 1 << 19
	linkerBit = 1 << 20
	linkShift = 21
	maxLinks  = 1<<11 - 1
)

func (c slot) record(addr Addr) record {
	return record{addr: addr, size: int64(c.bits & sizeMask), file: c.file, offset: c.offset}
}

// find returns the extent at addr, warming it if it is cold. The caller must then open or chill it.
func (s *Store) find(addr Addr) *Extent {
	if e := s.extents[addr]; e != nil {
		return e
	}
	found := s.cold.get(addr)
	if found == nil {
		return nil
	}
	c := *found
	s.cold.delete(addr)
	e := &Extent{store: s, record: c.record(addr), journalled: true, unread: true}
	e.kept, e.linker, e.links, e.charged = c.bits&keptBit != 0, c.bits&linkerBit != 0, int32(c.bits>>linkShift), charge(e.size)
	s.extents[addr] = e
	return e
}

// chill makes e cold, if nothing needs it warm.
func (s *Store) chill(e *Extent) {
	if e.opens > 0 || e.inHotSet || e.large || !e.journalled || e.links > maxLinks || !e.kept && e.links == 0 {
		return
	}
	c := slot{e.file, e.offset, uint32(e.size) | uint32(e.links)<<linkShift}
	if e.kept {
		c.bits |= keptBit
	}
	if e.linker {
		c.bits |= linkerBit
	}
	e.chilled = true
	delete(s.extents, e.addr)
	s.cold.put(e.addr, c)
}

// isAt reports whether an extent still lives where r says.
func (s *Store) isAt(r record) bool {
	if e := s.extents[r.addr]; e != nil {
		return e.journalled && e.file == r.file && e.offset == r.offset
	}
	c := s.cold.get(r.addr)
	return c != nil && c.file == r.file && c.offset == r.offset
}

func (s *Store) relocate(r record) {
	e := s.find(r.addr)
	e.file, e.offset = r.file, r.offset
	s.chill(e)
}

// A Linker is a kept extent with a link.
type Linker struct {
	Addr, Link Addr
	LinkSize   int64 // of a sparse link, the bytes that are held
	Born       time.Time
	Data       []byte
}

// Linkers reads the intact kept extents with links that are on disk, far faster
// than opening each would. Data is valid until visit returns. It needs no lock.
func (s *Store) Linkers(visit func(Linker)) {
	// What a passing error hides stays kept, for the next start.
	_ = s.scanLinkers(func(r record, data []byte) {
		s.mu.Lock()
		live, size := s.isAt(r), int64(0)
		if link := s.cold.get(r.linkAddr); link != nil {
			size = int64(link.bits & sizeMask)
		} else if link := s.extents[r.linkAddr]; link != nil {
			size = link.size
			if p := link.sparseState(); p != nil {
				size = p.heldBytes
			}
		}
		s.mu.Unlock()
		if live && Checksum(0, data) == r.sum {
			visit(Linker{r.addr, r.linkAddr, size, time.Unix(0, r.born), data})
		}
	})
}

// scanLinkers fails only with a passing error.
func (s *Store) scanLinkers(visit func(record, []byte)) error {
	s.mu.Lock()
	var segments []segment
	for _, number := range slices.Sorted(maps.Keys(s.segments)) {
		if seg := s.segments[number]; seg.linkers {
			segments = append(segments, *seg)
		}
	}
	s.mu.Unlock()
	for _, seg := range segments {
		err := seg.scan(func(r record, data []byte) error {
			visit(r, data)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
