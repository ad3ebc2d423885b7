// Package searches has what the open searches of one node share. Notices reach a search
// here, as they reach a holding in the index, and searches for one document wait here for each other.
package searches

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/table"
)

// A Registry is safe for concurrent use.
type Registry struct {
	// mu is taken last. It also guards the fields of each Ticket.
	mu       sync.Mutex
	open     map[uint64][]*Ticket
	flights  map[flightKey]*Flight
	withheld recentKeys
}

// New returns an empty registry.
func New() *Registry {
	return &Registry{open: map[uint64][]*Ticket{}, flights: map[flightKey]*Flight{}}
}

// A Ticket is one open search's place in the registry.
type Ticket struct {
	registry *Registry
	key      uint64
	// sawDocument says that some reply for the URL has been shared.
	sawDocument atomic.Bool

	// expected has the heads that the table lists this node for, on the search's account.
	expected []dsm.Addr
	doubted  []dsm.Addr
	// void says that what the search finds or fetches must not be kept.
	void bool
	// recheck says that the table may not say what the search assumes.
	recheck bool
}

// Open registers a search for a key.
func (r *Registry) Open(key uint64) *Ticket {
	t := &Ticket{registry: r, key: key}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.open[key] = append(r.open[key], t)
	return t
}

// Close ends the search. It reports whether the table may list this node for something that it never got.
func (t *Ticket) Close() (stillListed bool) {
	r := t.registry
	r.mu.Lock()
	defer r.mu.Unlock()
	r.open[t.key] = slices.DeleteFunc(r.open[t.key], func(other *Ticket) bool { return other == t })
	if len(r.open[t.key]) == 0 {
		delete(r.open, t.key)
	}
	stillListed = len(t.expected) > 0
	t.expected = nil
	return stillListed
}

// Expect says that the table lists this node for a head that the search is fetching.
func (t *Ticket) Expect(head dsm.Addr) {
	t.registry.mu.Lock()
	defer t.registry.mu.Unlock()
	t.expected = append(t.expected, head)
}

// Arrived undoes Expect, for a head that the node now holds.
func (t *Ticket) Arrived(head dsm.Addr) {
	t.registry.mu.Lock()
	defer t.registry.mu.Unlock()
	t.expected = slices.DeleteFunc(t.expected, func(other dsm.Addr) bool { return other == head })
}

// Void says that what this search finds or fetches must not be kept.
func (t *Ticket) Void() {
	t.registry.mu.Lock()
	defer t.registry.mu.Unlock()
	t.void = true
}

// IsVoid reports whether the search has been voided.
func (t *Ticket) IsVoid() bool {
	t.registry.mu.Lock()
	defer t.registry.mu.Unlock()
	return t.void
}

// Doubts reports whether a head has been put in doubt since the search began.
func (t *Ticket) Doubts(head dsm.Addr) bool {
	t.registry.mu.Lock()
	defer t.registry.mu.Unlock()
	return slices.Contains(t.doubted, head)
}

// NeedsRecheck reports whether the table may not say what the search assumes.
func (t *Ticket) NeedsRecheck() bool {
	t.registry.mu.Lock()
	defer t.registry.mu.Unlock()
	return t.recheck
}

// SawDocument says that the search has met a stored reply for its URL.
func (t *Ticket) SawDocument() { t.sawDocument.Store(true) }

// AnySawDocument reports whether an open search for a key has met a stored reply.
func (r *Registry) AnySawDocument(key uint64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.ContainsFunc(r.open[key], func(t *Ticket) bool { return t.sawDocument.Load() })
}

// Expected lists the heads that the searches for a key are fetching.
func (r *Registry) Expected(key uint64) (heads []dsm.Addr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range r.open[key] {
		heads = append(heads, t.expected...)
	}
	return heads
}

// Void voids the open searches for a key. No later search waits for any of them.
func (r *Registry) Void(key uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range r.open[key] {
		t.void = true
	}
	for f := range r.flights {
		if f.key == key {
			delete(r.flights, f)
		}
	}
}

// Doubt tells the open searches for a key that a head is in doubt.
func (r *Registry) Doubt(key uint64, head dsm.Addr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range r.open[key] {
		t.doubted = append(t.doubted, head)
	}
}

// Recheck tells the open searches for a key that the table may have changed.
func (r *Registry) Recheck(key uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range r.open[key] {
		t.recheck = true
	}
}

// RecheckShard is Recheck for all keys of a shard.
func (r *Registry) RecheckShard(shard uint8) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key, tickets := range r.open {
		if table.ShardOf(key) != shard {
			continue
		}
		for _, t := range tickets {
			t.recheck = true
		}
	}
}

// ShardsToRecheck reports, for each shard, whether it has an open search that needs a recheck.
func (r *Registry) ShardsToRecheck() (shards [dsm.Shards]bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key, tickets := range r.open {
		if slices.ContainsFunc(tickets, func(t *Ticket) bool { return t.recheck }) {
			shards[table.ShardOf(key)] = true
		}
	}
	return shards
}
