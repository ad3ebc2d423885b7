package bodies

import (
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/gdo/internal/holdings"
)

const (
	baseGrace = 30 * time.Second
	maxBases  = 256
)

// A base is a superseded body that stays open for a while, so that its successor can be sent as a difference from it.
type base struct {
	holdings.ID
	close func()
}

// bases has them oldest first.
type bases struct {
	mu   sync.Mutex
	kept []base
}

// KeepBase keeps the body of a superseded document until the period in which its holders
// hear of that is over, or until its space is needed. It then calls closeBody.
func (p *Placer) KeepBase(id holdings.ID, period time.Duration, closeBody func()) {
	b := &p.bases
	// A holder has the version from before the period, or else the one before the latest.
	// So a key keeps its oldest base, and the new one replaces the other.
	sameKey := 0
	b.releaseFirst(func(other base) bool {
		if other.Key == id.Key {
			sameKey++
		}
		return sameKey == 2
	})
	b.releaseFirst(func(base) bool { return len(b.kept) >= maxBases })
	b.mu.Lock()
	defer b.mu.Unlock()
	b.kept = append(b.kept, base{id, closeBody})
	time.AfterFunc(period+baseGrace, func() {
		b.releaseFirst(func(other base) bool { return other.ID == id })
	})
}

func (b *bases) releaseOldest() bool { return b.releaseFirst(func(base) bool { return true }) }

// releaseFirst lets go of the first base that matches, and reports whether there was one. match runs under mu.
func (b *bases) releaseFirst(match func(base) bool) bool {
	b.mu.Lock()
	i := slices.IndexFunc(b.kept, match)
	if i < 0 {
		b.mu.Unlock()
		return false
	}
	released := b.kept[i]
	b.kept = slices.Delete(b.kept, i, i+1)
	b.mu.Unlock()
	released.close()
	return true
}
