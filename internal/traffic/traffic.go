// Package traffic counts a node's requests, and remembers the latest that came from its own machine.
package traffic

import (
	"slices"
	"sync"
	"time"
)

// A Source is where a reply's body came from.
type Source uint8

// The sources.
const (
	Local Source = iota
	Peer
	Site
	Origin
	// None is for a reply that dcc made up.
	None
	Sources
)

func (s Source) String() string { return [...]string{"local", "peer", "site", "origin", "none"}[s] }

// A Request is one that has been answered.
type Request struct {
	Ended time.Time
	Took  time.Duration
	// Client is its address, or "" for this machine.
	Client, Method, URL string
	Status              int
	Type                string
	Bytes               int64
	Source              Source
	// Validated says that the origin confirmed a stored copy.
	Validated bool
	// Refusal says why the reply was not stored.
	Refusal string
}

// A Count is requests and the bytes of their bodies.
type Count struct {
	Requests int64 `json:"requests"`
	Bytes    int64 `json:"bytes"`
}

// Counts has a Count for each Source.
type Counts [Sources]Count

const recent = 512

// A Log is safe for concurrent use. The zero Log is empty.
type Log struct {
	// Observe, if set before any use, hears of every request.
	Observe func(Request)

	mu     sync.Mutex
	totals Counts
	ring   [recent]Request
	added  int
}

// Add records a request.
func (l *Log) Add(r Request) {
	l.mu.Lock()
	l.totals[r.Source].Requests++
	if l.totals[r.Source].Bytes += r.Bytes; r.Client == "" {
		l.ring[l.added%recent] = r
		l.added++
	}
	l.mu.Unlock()
	if l.Observe != nil {
		l.Observe(r)
	}
}

// Totals returns the counts since the start.
func (l *Log) Totals() Counts {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.totals
}

// Recent returns this machine's latest requests, newest first.
func (l *Log) Recent() []Request {
	l.mu.Lock()
	defer l.mu.Unlock()
	requests := slices.Concat(l.ring[l.added%recent:min(l.added, recent)], l.ring[:l.added%recent])
	slices.Reverse(requests)
	return requests
}
