// Package holdings is a node's own index of the documents that it holds. A local hit
// needs nothing else, and the table can be rebuilt from the indexes of the nodes.
// The package sends nothing and reads no clock.
package holdings

import (
	"iter"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/entry"
)

// An Index is safe for concurrent use. Each method is one atomic step, and returns copies.
type Index struct {
	// mu is taken last: the only call made under it is to the variant function of Match.
	mu        sync.RWMutex
	slab      slab
	selectors selectors
	shards    [dsm.Shards]chains
	pools     [2]pool
	// replaces has Holding.Replaces by head, for the few holdings that have any.
	replaces map[dsm.Addr][]dsm.Addr
	// pulled has when the table last confirmed a head whose holders are not told of changes.
	pulled  map[dsm.Addr]time.Time
	journal journal
}

// New returns an empty index.
func New() *Index {
	return &Index{
		selectors: selectors{numbers: map[string]uint32{}},
		replaces:  map[dsm.Addr][]dsm.Addr{},
		pulled:    map[dsm.Addr]time.Time{},
	}
}

// An Arrival says how a holding has come.
type Arrival struct {
	// Fetched says that it has just come from the origin.
	Fetched bool
	// Pulled, if set, is as for SetPulled.
	Pulled time.Time
}

// Add indexes a holding, and returns the heads that it displaces: its rivals, and the oldest if the URL has too many.
func (x *Index) Add(h Holding, arrival Arrival) (displaced []dsm.Addr) {
	x.mu.Lock()
	defer x.mu.Unlock()
	seen := 0
	displaced = x.remove(h.Key, func(old *slot) bool {
		seen++
		return h.rivals(old.Head, x.selectors.text(old.selectorNumber), old.variant) || seen >= entry.MaxVariants
	})
	r := x.slab.take()
	s := x.slab.at(r)
	s.ID = h.ID
	s.Flags = h.Flags
	s.variant = h.Variant
	s.tenure = h.Tenure
	s.selectorNumber = x.selectors.take(h.Selector)
	s.setSize(h.Size)
	s.setUsed(h.Used, h.Uses)
	x.insert(r)
	x.enterPool(r)
	if len(h.Replaces) > 0 {
		x.replaces[h.Head] = h.Replaces
	}
	if !arrival.Pulled.IsZero() {
		x.pulled[h.Head] = arrival.Pulled
	}
	x.journal.noteHolding(s, arrival.Fetched)
	return displaced
}

// Remove unindexes a holding, and reports whether it was there.
func (x *Index) Remove(id ID) bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	removed := x.remove(id.Key, func(s *slot) bool { return s.Head == id.Head })
	return len(removed) > 0
}

// RemoveKey unindexes all holdings of a key, and returns their heads.
func (x *Index) RemoveKey(key uint64) []dsm.Addr {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.remove(key, func(*slot) bool { return true })
}

func (x *Index) remove(key uint64, match func(*slot) bool) (heads []dsm.Addr) {
	c := x.chainsOf(key)
	if c.count == 0 {
		return nil
	}
	link := c.bucket(key)
	for *link != 0 {
		s := x.slab.at(*link)
		if s.Key != key || !match(s) {
			link = &s.next
			continue
		}
		heads = append(heads, s.Head)
		*link = s.next
		c.count--
		c.tally(s, -1)
		x.journal.noteHolding(s, false)
		delete(x.replaces, s.Head)
		delete(x.pulled, s.Head)
		x.selectors.give(s.selectorNumber)
		x.slab.give(x.leavePool(s))
	}
	return heads
}

// Len returns the number of holdings.
func (x *Index) Len() int {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return len(x.pools[LastCopies].members) + len(x.pools[SpareCopies].members)
}

// Get returns a holding, if it is there.
func (x *Index) Get(id ID) (Holding, bool) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	s := x.find(id)
	if s == nil {
		return Holding{}, false
	}
	return x.holdingOf(s), true
}

// Has reports whether a holding is there.
func (x *Index) Has(id ID) bool {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return x.find(id) != nil
}

// Of returns the holdings of a key, newest first.
func (x *Index) Of(key uint64) (held []Holding) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	for s := range x.slotsOf(key) {
		held = append(held, x.holdingOf(s))
	}
	return held
}

// In lists the holdings of a shard that have none of some flags.
func (x *Index) In(shard uint8, without Flags) []ID {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return idsOf(x.slotsIn(shard), without)
}

// All lists every holding.
func (x *Index) All() []ID {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return idsOf(x.allSlots(), 0)
}

func idsOf(slots iter.Seq[*slot], without Flags) (ids []ID) {
	for s := range slots {
		if !s.Is(without) {
			ids = append(ids, s.ID)
		}
	}
	return ids
}

func (x *Index) holdingOf(s *slot) Holding {
	used, uses := s.used()
	return Holding{
		ID: s.ID, Flags: s.Flags, Selector: x.selectors.text(s.selectorNumber), Variant: s.variant,
		Size: s.size(), Used: used, Uses: uses, Tenure: s.tenure, Replaces: x.replaces[s.Head],
	}
}
