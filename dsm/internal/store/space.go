package store

import "errors"

// minRoom is the least space for which the disk is worth using.
const minRoom = SmallLimit

var errFull = errors.New("the disk has no free space to spare")

// capacity leaves a sixteenth for garbage in segments.
func (s *Store) capacity() int64 { return s.ceiling - s.ceiling/16 }

// MeasureDisk lowers the capacity if the file system is short of space, and raises it again.
func (s *Store) MeasureDisk() {
	free, total, err := s.config.space(s.config.Dir)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil || s.config.Floor <= 0 {
		s.ceiling = s.config.Disk
		s.full = false
		return
	}
	spare := free - min(s.config.Floor, total/10)
	room := s.used - s.unwritten + s.garbage + spare
	if s.full {
		s.full = spare < s.used+minRoom // what is in memory must fit too
	} else {
		s.full = room < minRoom && s.used < minRoom // the store first gives back what it has
	}
	if s.full {
		room = s.config.Memory
	}
	s.ceiling = max(0, min(s.config.Disk, room))
}

// checkRoom fails while the disk is so full that the store keeps to memory.
func (s *Store) checkRoom() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.full {
		return nil
	}
	s.needsRepair = true
	return ErrNoRoom
}
