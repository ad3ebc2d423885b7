package store

// slotCost is the memory that an extent takes in the hot set beyond its bytes.
// It also bounds the slots of extents that have been removed.
const slotCost = 256

// hotSet keeps small extents in memory, and evicts by second chance.
// It is guarded by the store's mu.
type hotSet struct {
	queue []*Extent
	bytes int64
}

func (h *hotSet) add(e *Extent, data []byte, limit int64) {
	e.data, e.touched, e.inHotSet = data, false, true
	h.queue = append(h.queue, e)
	h.bytes += int64(cap(data)) + slotCost
	for h.bytes > limit && len(h.queue) > 0 {
		oldest := h.queue[0]
		h.queue[0], h.queue = nil, h.queue[1:]
		if oldest.data != nil && oldest.touched {
			oldest.touched = false
			h.queue = append(h.queue, oldest)
			continue
		}
		h.drop(oldest)
		h.bytes -= slotCost
	}
}

func (h *hotSet) drop(e *Extent) {
	if e.inHotSet {
		h.bytes -= int64(cap(e.data))
	}
	e.data, e.inHotSet = nil, false
}
