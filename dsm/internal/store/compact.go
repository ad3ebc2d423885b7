package store

import (
	"os"
	"slices"

	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// vacate turns a place in a segment into garbage. The caller holds s.mu.
func (s *Store) vacate(at record) {
	if seg := s.segments[at.file]; seg != nil {
		seg.live, s.garbage = seg.live-headerSize-at.size, s.garbage+headerSize+at.size
		if s.needsCompaction() {
			loop.Signal(s.untidy)
		}
	}
}

func (s *Store) needsCompaction() bool { return !s.closed && s.garbage > s.ceiling/20 }

// compact rewrites the segments that are lost, and then those with most garbage until little is left.
func (s *Store) compact() {
	for seg := s.dirtiest(); seg != nil; seg = s.dirtiest() {
		if s.evacuate(seg) != nil {
			return // the disk is full or failing; the next removal or survey tries again
		}
		s.mu.Lock()
		delete(s.segments, seg.number)
		s.garbage -= seg.size - seg.live
		s.mu.Unlock()
		_ = seg.file.Close()
		_ = os.Remove(seg.file.Name()) // or at the next start
	}
}

// evacuate moves the live extents of a segment to the newest one.
func (s *Store) evacuate(seg *segment) error {
	var batch []packing
	size := 0
	flush := func() error {
		if !s.move(batch, seg) {
			return ErrNoRoom
		}
		batch, size = nil, 0
		return nil
	}
	err := seg.scan(func(r record, data []byte) error {
		if last := len(batch) - 1; last >= 0 && r.isExtraOf(batch[last].addr, data) {
			batch[last].extra = wire.Extra(data)
			return nil
		}
		s.mu.Lock()
		live := s.isAt(r)
		s.mu.Unlock()
		if !live {
			return nil
		}
		if size > SmallLimit { // only now, since the last extent's extra fields came after it
			err := flush()
			if err != nil {
				return err
			}
		}
		batch = append(batch, packing{record: r, data: slices.Clone(data)}) // a damaged one moves too, and fails when it is read
		size += len(data)
		return nil
	})
	if err != nil {
		return err
	}
	return flush()
}

// dirtiest returns a segment to compact, which takes no more writes, or nil.
func (s *Store) dirtiest() (worst *segment) {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	var worstShare float64
	for _, seg := range s.segments {
		if seg.lost {
			worst = seg
			break
		}
		share := float64(seg.size-seg.live) / float64(seg.size+1)
		if share > worstShare && s.needsCompaction() {
			worst, worstShare = seg, share
		}
	}
	for i, tail := range s.tails {
		if tail == worst {
			s.tails[i] = nil
		}
	}
	return worst
}

// move copies extents out of a segment, if they still live there.
func (s *Store) move(items []packing, from *segment) bool {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.mu.Lock()
	items = slices.DeleteFunc(items, func(item packing) bool { return !s.isAt(item.record) })
	s.mu.Unlock()
	if len(items) == 0 {
		return true
	}
	if !s.pack(items, from.linkers) {
		return false
	}
	records := make([]record, len(items))
	s.mu.Lock()
	for i, item := range items {
		s.vacate(record{file: from.number, size: item.size})
		s.relocate(item.record)
		records[i] = item.record
	}
	s.mu.Unlock()
	s.log(records...)
	return true
}
