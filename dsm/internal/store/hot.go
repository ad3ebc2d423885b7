package store

import "time"

// slotCost is the memory that an extent takes in the hot set beyond its bytes.
// It also bounds the slots of extents that have been removed.
const slotCost = 256

// hotSet keeps small extents in memory, and evicts by second chance.
// It is guarded by the store's mu.
type hotSet struct {
	queue []*Extent
	bytes int64
}

// heat puts e in the hot set, and chills what that displaces.
func (s *Store) heat(e *Extent, data []byte) {
	h := &s.hot
	e.data, e.touched, e.inHotSet = data, false, true
	h.queue = append(h.queue, e)
	h.bytes += int64(cap(data)) + slotCost
	for h.bytes > s.config.Memory && len(h.queue) > 0 {
		oldest := h.queue[0]
		h.queue[0], h.queue = nil, h.queue[1:]
		if oldest.inHotSet && oldest.touched {
			oldest.touched = false
			h.queue = append(h.queue, oldest)
			continue
		}
		h.bytes -= slotCost
		if oldest.inHotSet {
			h.drop(oldest)
			s.chill(oldest)
		}
	}
}

func (h *hotSet) drop(e *Extent) {
	if e.inHotSet {
		h.bytes -= int64(cap(e.data))
	}
	e.data, e.inHotSet = nil, false
}

// Glance returns a hot extent with its link, without opening either. link is nil unless it is hot too.
func (s *Store) Glance(addr Addr) (data, link []byte, born time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.extents[addr]
	if e == nil || e.fill != nil || e.data == nil {
		return nil, nil, born
	}
	if l := s.extents[e.linkAddr]; l != nil && l.fill == nil {
		l.touched, link = true, l.data
	}
	e.touched = true
	return e.data, link, time.Unix(0, e.born)
}
