package bodies

import (
	"github.com/dcc-cache/dcc/gdo/internal/holdings"
	"github.com/dcc-cache/dcc/internal/loop"
)

const (
	// A node keeps one part in freeShare of its capacity free, so that storing seldom waits for eviction.
	freeShare = 64
	// It keeps one part in spareShare clear of last copies, so that a full node can still keep what its user is using.
	spareShare = 24
)

// A space is what a node has, beside what it wants. Room is the free space with that of the spare copies.
type space struct{ free, room, wantFree, wantRoom int64 }

func (p *Placer) space() space {
	stats := p.config.Disk.Stats()
	capacity := stats.ExtentBytes + stats.ExtentRoom
	p.mu.Lock()
	largest := p.largest
	p.mu.Unlock()
	return space{
		free:     stats.ExtentRoom,
		room:     stats.ExtentRoom + p.config.Index.Bytes(holdings.SpareCopies),
		wantFree: capacity / freeShare,
		// While large documents are coming, the next one should fit too.
		wantRoom: min(max(capacity/spareShare, largest+largest/8), capacity/6),
	}
}

// Arrived accounts for a new holding, whose size may not be final yet.
func (p *Placer) Arrived(id holdings.ID, size int64) {
	size = p.config.Index.Resize(id, size)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.largest = max(p.largest-p.largest/8, size)
}

// Filled accounts for the final size of a holding.
func (p *Placer) Filled(id holdings.ID, size int64) {
	size = p.config.Index.Resize(id, size)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.largest = max(p.largest, size)
}

// MakeRoom has the space looked at in the background, and documents evicted if it is short.
func (p *Placer) MakeRoom() { loop.Signal(p.crowded) }

// IsCrowded reports whether the node has less space than it wants.
func (p *Placer) IsCrowded() bool {
	s := p.space()
	return s.free < s.wantFree || s.room < s.wantRoom
}
