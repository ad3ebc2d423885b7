package store

import "os"

const segmentSuffix = ".seg"

// A segment is a file of small extents, end to end. It only grows, and is
// removed once compaction has moved its live extents to the newest one.
type segment struct {
	number     uint32
	file       *os.File
	size, live int64
	addrs      []Addr // of all that was ever written here
}

func (seg *segment) read(at record) ([]byte, bool) {
	if seg == nil {
		return nil, false
	}
	data := make([]byte, at.size)
	_, err := seg.file.ReadAt(data, int64(at.offset))
	return data, err == nil && Checksum(0, data) == at.sum
}

// persist makes a sealed extent outlive the process.
func (s *Store) persist(e *Extent, data []byte) {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.write(e, data)
	if !e.large {
		s.mu.Lock()
		s.hot.add(e, data, s.config.Memory)
		s.mu.Unlock()
	}
}

// write appends a small extent to the newest segment, and journals any extent.
// The caller holds s.disk.
func (s *Store) write(e *Extent, data []byte) bool {
	if !e.large && !s.pack(e, data) {
		return false
	}
	s.mu.Lock()
	e.journalled = s.extents[e.addr] == e
	s.mu.Unlock()
	if e.journalled {
		s.log(e.record)
	}
	return true
}

func (s *Store) pack(e *Extent, data []byte) bool {
	if s.tail == nil || s.tail.size >= min(max(s.config.Disk/512, 16<<10), 256<<20) {
		number, file, err := s.createFile(segmentSuffix)
		if err != nil {
			return false
		}
		s.mu.Lock()
		s.tail = &segment{number: number, file: file}
		s.segments[number] = s.tail
		s.mu.Unlock()
	}
	seg := s.tail
	if _, err := seg.file.WriteAt(data, seg.size); s.failure(err) != nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if e.file != 0 {
		s.vacate(e)
	}
	e.file, e.offset = seg.number, uint32(seg.size)
	seg.size, seg.live, seg.addrs = seg.size+e.size, seg.live+e.size, append(seg.addrs, e.addr)
	return true
}

// vacate turns e's place in its segment into garbage. The caller holds s.mu.
func (s *Store) vacate(e *Extent) {
	seg := s.segments[e.file]
	if seg == nil {
		return
	}
	seg.live, s.garbage = seg.live-e.size, s.garbage+e.size
	if s.needsCompaction() {
		select {
		case s.untidy <- struct{}{}:
		default:
		}
	}
}

func (s *Store) needsCompaction() bool { return !s.closed && s.garbage > s.ceiling/20 }

// compact rewrites the segments with most garbage until little is left.
func (s *Store) compact() {
	for seg := s.dirtiest(); seg != nil; seg = s.dirtiest() {
		moved := true
		for _, addr := range seg.addrs {
			moved = moved && s.move(seg, addr)
		}
		if !moved {
			return // the disk is full or failing; the next removal tries again
		}
		s.disk.Lock()
		s.mu.Lock()
		delete(s.segments, seg.number)
		s.garbage -= seg.size - seg.live
		s.mu.Unlock()
		s.disk.Unlock()
		_ = seg.file.Close()
		_ = os.Remove(seg.file.Name()) // or at the next start
	}
}

// dirtiest returns a segment to compact, which takes no more writes, or nil.
func (s *Store) dirtiest() (worst *segment) {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.needsCompaction() {
		return nil
	}
	var worstShare float64
	for _, seg := range s.segments {
		if share := float64(seg.size-seg.live) / float64(seg.size+1); share > worstShare {
			worst, worstShare = seg, share
		}
	}
	if worst == s.tail {
		s.tail = nil
	}
	return worst
}

// move copies an extent out of seg, if it still lives there. A damaged one
// stays behind, and fails when it is next read.
func (s *Store) move(seg *segment, addr Addr) bool {
	s.disk.Lock()
	defer s.disk.Unlock()
	s.mu.Lock()
	e := s.extents[addr]
	here := e != nil && e.fill == nil && e.file == seg.number
	s.mu.Unlock()
	if !here {
		return true
	}
	data, intact := seg.read(e.record)
	return !intact || s.write(e, data)
}
