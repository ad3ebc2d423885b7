package store

import "time"

const (
	// scrubDelay keeps the first pass away from the start, when the machine has most to do.
	scrubDelay = 10 * time.Minute
	// scrubInterval is the least time between the starts of two passes, so that a small cache lets its disk rest.
	scrubInterval = 24 * time.Hour
)

// A scrubber reads the large extents, one span at each step, to find the damage
// that leaves a file's stamp as it was. Small extents need none, since they are
// checked whenever they are read from the disk.
type scrubber struct {
	nextPass time.Time
	queue    []record
	offset   int64 // in the first of the queue
}

func (c *scrubber) step(s *Store, now time.Time) {
	if len(c.queue) == 0 && !now.Before(c.nextPass) {
		c.queue = s.largeRecords()
		c.nextPass = now.Add(scrubInterval)
	}
	for len(c.queue) > 0 {
		e := s.openLarge(c.queue[0])
		if e == nil {
			c.skip()
			continue
		}
		c.read(e)
		e.Close()
		return
	}
}

// read checks the next span of e. The reader ends an extent that is damaged.
func (c *scrubber) read(e *Extent) {
	r := e.NewReader()
	defer r.Close()
	data, state := r.At(c.offset)
	c.offset += int64(len(data))
	if isPassing(state.Err) {
		return
	}
	if state.Err != nil || c.offset >= state.Size {
		c.skip()
	}
}

func (c *scrubber) skip() {
	c.queue = c.queue[1:]
	c.offset = 0
}
