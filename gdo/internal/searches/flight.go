package searches

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/dsm"
)

// MaxWait bounds the wait for the head of another request's reply. Two
// requests for one URL may be a long poll and the request that ends it.
const MaxWait = 30 * time.Second

// ErrWaitedTooLong says that a flight has not ended within MaxWait.
var ErrWaitedTooLong = errors.New("gdo: another request's fetch is taking too long")

// A Flight merges the searches for one variant, as in singleflight, so that only
// its leader goes to the table. It also merges them when the table is out of reach.
type Flight struct {
	registry *Registry
	key      flightKey
	waiting  atomic.Int32
	// result is set before ended is closed.
	result Result
	ended  chan struct{}
}

type flightKey struct{ key, variant uint64 }

// A Result is what a leader leaves to those that have waited for it.
type Result struct {
	// Fetched is the head, if any, that arrived while they waited.
	Fetched dsm.Addr
	// Failed says that they should wait for no other.
	Failed bool
	// Selector is the latest that the URL is known to use.
	Selector string
	// Patience is what the leader had left for silent peers.
	Patience time.Duration
}

// Join returns the flight for a variant of the search's key. If there is none, it starts one that the search
// leads, and must end. A search that is void or may not lead gets nil instead.
func (t *Ticket) Join(variant uint64, mayLead bool) (f *Flight, leads bool) {
	r := t.registry
	key := flightKey{t.key, variant}
	r.mu.Lock()
	defer r.mu.Unlock()
	f = r.flights[key]
	if f != nil || !mayLead || t.void {
		return f, false
	}
	f = &Flight{registry: r, key: key, ended: make(chan struct{})}
	r.flights[key] = f
	return f, true
}

// Wait returns the leader's result.
func (f *Flight) Wait(ctx context.Context) (Result, error) {
	f.waiting.Add(1)
	defer f.waiting.Add(-1)
	select {
	case <-f.ended:
		return f.result, nil
	case <-time.After(MaxWait):
		return Result{}, ErrWaitedTooLong
	case <-ctx.Done():
		return Result{}, ctx.Err()
	}
}

// HasWaiters reports whether any search is in Wait.
func (f *Flight) HasWaiters() bool { return f.waiting.Load() > 0 }

// End lets the searches that wait go on. The leader calls it once.
func (f *Flight) End(result Result) {
	r := f.registry
	r.mu.Lock()
	if r.flights[f.key] == f { // After Void, a later flight may have the key.
		delete(r.flights, f.key)
	}
	r.mu.Unlock()
	f.result = result
	close(f.ended)
}
