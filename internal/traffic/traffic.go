// Package traffic counts a node's requests, and remembers the latest that came from its own machine.
// It also knows where tunnels lead, and which downloads are under way.
package traffic

import (
	"slices"
	"strings"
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
	// Tunnel is for a CONNECT that passed unread.
	Tunnel
	// None is for a reply that dcc made up.
	None
	Sources
)

func (s Source) String() string {
	return [...]string{"local", "peer", "site", "origin", "tunnel", "none"}[s]
}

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
	// Miss says why its body came from the origin.
	Miss Miss
}

// ShortURL leaves the query out, as Squid's log does, since that may be a secret.
func (r *Request) ShortURL() string {
	if i := strings.IndexByte(r.URL, '?'); i >= 0 {
		return r.URL[:i+1]
	}
	return r.URL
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
	misses Misses
	ring   [recent]Request
	added  int
	series [len(Steps)][Periods]period
	// tunnels has those that are open, and targets is keyed by host and port.
	tunnels map[*OpenTunnel]bool
	targets map[string]*Target

	downloads downloads
}

// Steps are the lengths of the periods that traffic is counted by, in seconds.
var Steps = [...]int64{5, 60, 720}

// Periods is how many of each length are kept.
const Periods = 120

type period struct {
	number int64 // since 1970
	counts Counts
}

func (c *Count) add(more Count) {
	c.Requests += more.Requests
	c.Bytes += more.Bytes
}

// Add records a request.
func (l *Log) Add(r Request) {
	l.mu.Lock()
	l.count(r.Client, r.Source, Count{Requests: 1, Bytes: r.Bytes}, r.Ended)
	l.countMiss(&r)
	l.remember(&r)
	l.mu.Unlock()
	l.observe(r)
}

// count needs the lock.
func (l *Log) count(client string, source Source, more Count, now time.Time) {
	l.totals[source].add(more)
	if client != "" {
		return
	}
	for i, step := range Steps {
		number := max(now.Unix(), 0) / step
		p := &l.series[i][number%Periods]
		if p.number != number {
			*p = period{number: number}
		}
		p.counts[source].add(more)
	}
}

// remember needs the lock.
func (l *Log) remember(r *Request) {
	if r.Client == "" {
		l.ring[l.added%recent] = *r
		l.added++
	}
}

func (l *Log) observe(r Request) {
	if l.Observe != nil {
		l.Observe(r)
	}
}

// Totals returns the counts since the start.
func (l *Log) Totals() Counts {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.settleTunnels(time.Now())
	return l.totals
}

// Series returns this machine's traffic in the periods of Steps[step] up to now, oldest first.
func (l *Log) Series(step int, now time.Time) (series [Periods]Counts) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.settleTunnels(now)
	first := now.Unix()/Steps[step] - Periods + 1
	for _, p := range &l.series[step] {
		if i := p.number - first; i >= 0 && i < Periods {
			series[i] = p.counts
		}
	}
	return series
}

// Recent returns this machine's latest requests, newest first.
func (l *Log) Recent() []Request {
	l.mu.Lock()
	defer l.mu.Unlock()
	requests := slices.Concat(l.ring[l.added%recent:min(l.added, recent)], l.ring[:l.added%recent])
	slices.Reverse(requests)
	return requests
}
