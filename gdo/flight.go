package gdo

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
)

// A flight merges the searches on one node, so that only its leader goes to
// the table. It also merges them when the table is out of reach.
type flight struct {
	key     flightKey
	landed  chan struct{}
	waiting atomic.Int32

	// Set before landed closes.
	fetched  dsm.Addr // the head, if any, that arrived while the waiters waited
	failed   bool
	selector string
	patience time.Duration
}

type flightKey struct{ key, variant uint64 }

// maxWait bounds the wait for the head of another request's reply. Two
// requests for one URL may be a long poll and the request that ends it.
const maxWait = 30 * time.Second

// awaitFlight waits for the search that leads, and reports whether there was one.
// Otherwise this one leads.
func (s *Search) awaitFlight(ctx context.Context) bool {
	if !s.follow || s.leading != nil {
		return false
	}
	d, key := s.d, flightKey{s.key, s.query.variant(s.selector)}
	d.mu.Lock()
	f := d.flights[key]
	if f == nil && !s.query.Alone && !s.void {
		s.leading = &flight{key: key, landed: make(chan struct{})}
		d.flights[key], s.merged = s.leading, 0
	}
	d.mu.Unlock()
	if f == nil {
		return false
	}
	s.query.announceFollow()
	f.waiting.Add(1)
	defer f.waiting.Add(-1)
	select {
	case <-f.landed:
		s.merged, s.follow, s.patience = f.fetched, !f.failed, min(s.patience, f.patience)
		if f.selector != "" {
			s.sawDocument.Store(true)
			s.selector = f.selector
		}
	case <-time.After(maxWait):
		s.follow = false
	case <-ctx.Done():
	}
	return true
}

// land lets the searches that wait for this one go on. If it failed, they wait for no other.
func (s *Search) land(failed bool) {
	f := s.leading
	if f == nil {
		return
	}
	s.d.mu.Lock()
	s.leading = nil
	if s.d.flights[f.key] == f {
		delete(s.d.flights, f.key)
	}
	s.d.mu.Unlock()
	f.fetched, f.failed, f.selector, f.patience = s.merged, failed, s.selector, s.patience
	close(f.landed)
}

// recentKeys remembers keys for a while, in bounded memory.
type recentKeys struct{ current, previous map[uint64]time.Time }

const (
	withholdFor   = 30 * time.Second
	maxRecentKeys = 4096
)

func (r *recentKeys) add(key uint64) {
	if r.current == nil || len(r.current) >= maxRecentKeys {
		r.current, r.previous = map[uint64]time.Time{}, r.current
	}
	r.current[key] = time.Now()
}

func (r *recentKeys) has(key uint64) bool {
	return time.Since(r.current[key]) < withholdFor || time.Since(r.previous[key]) < withholdFor
}

func (r *recentKeys) remove(key uint64) {
	delete(r.current, key)
	delete(r.previous, key)
}

// withhold remembers that a URL's reply could not be shared, so that its requests wait for no other.
func (d *Directory) withhold(key uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.withheld.add(key)
}
