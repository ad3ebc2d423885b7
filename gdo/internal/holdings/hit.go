package holdings

import (
	"slices"

	"github.com/dcc-cache/dcc/dsm"
)

// A Match is what a hit needs to know of a holding.
type Match struct {
	ID
	Flags
	// Cleared is the last epoch of the purges in which nothing was found against it, or zero.
	Cleared uint32
}

// Match returns the newest holding of a key that answers a request, leaving out some heads. It allocates nothing.
// variant gives the request's variant for a selector that is not empty. It must not block or call the index.
func (x *Index) Match(key uint64, variant func(selector string) uint64, except []dsm.Addr) (Match, bool) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	for s := range x.slotsOf(key) {
		var wanted uint64
		if s.selectorNumber != 0 {
			wanted = variant(x.selectors.text(s.selectorNumber))
		}
		if s.variant == wanted && !slices.Contains(except, s.Head) {
			return Match{ID: s.ID, Flags: s.Flags, Cleared: s.cleared.Load()}, true
		}
	}
	return Match{}, false
}

// Cleared returns Match.Cleared for a holding.
func (x *Index) Cleared(id ID) uint32 {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if s := x.find(id); s != nil {
		return s.cleared.Load()
	}
	return 0
}

// SetCleared notes that the purges of an epoch have nothing against a holding.
func (x *Index) SetCleared(id ID, epoch uint32) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	if s := x.find(id); s != nil {
		s.cleared.Store(epoch)
	}
}

// Touch counts a use, at a time in Unix milliseconds. The second use makes a document popular, which the journal notes.
func (x *Index) Touch(id ID, at int64) {
	becamePopular := false
	x.mu.RLock()
	if s := x.find(id); s != nil {
		uses := s.touch(at)
		becamePopular = uses == 2 && !s.Is(Local)
	}
	x.mu.RUnlock()
	if becamePopular {
		x.note(Event{ID: id})
	}
}
