package transfer

import (
	"sync"
	"time"
)

const (
	// presumedRate is what an outside source is taken to give until it has been measured. It is low, so that a working LAN never causes a trial.
	presumedRate = 4 << 20
	// ampleRate is the most that an outside source is taken to give. A peer that gives half of it is always kept, to spare the origin.
	ampleRate = 40 << 20
	// A peer is remembered as slow for slowMemory, and an outside source's rate for outsideMemory.
	slowMemory    = 2 * time.Minute
	outsideMemory = 10 * time.Minute
	maxRemembered = 4096
)

// Rates is what the plans of one node have learned of their sources. It is safe for concurrent use, and its zero value is ready.
type Rates struct {
	mu      sync.Mutex
	outside map[string]datedRate
	slow    map[uint64]datedRate
	intake  map[*Plan]int64
}

type datedRate struct {
	rate    int64
	expires time.Time
}

func remember[K comparable](known *map[K]datedRate, key K, rate datedRate) {
	if *known == nil || len(*known) >= maxRemembered {
		*known = map[K]datedRate{}
	}
	(*known)[key] = rate
}

func (r *Rates) setOutside(name string, rate int64, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	remember(&r.outside, name, datedRate{rate, now.Add(outsideMemory)})
}

// expected returns the rate to expect of an outside source.
func (r *Rates) expected(name string, now time.Time) int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if known := r.outside[name]; now.Before(known.expires) {
		return min(known.rate, ampleRate)
	}
	return presumedRate
}

func (r *Rates) setSlow(peer uint64, rate int64, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	remember(&r.slow, peer, datedRate{rate, now.Add(slowMemory)})
}

// Slow reports whether a peer has lately lost a trial against another source, and at what rate.
func (r *Rates) Slow(peer uint64, now time.Time) (rate int64, slow bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	known := r.slow[peer]
	return known.rate, now.Before(known.expires)
}

// setIntake notes what a plan is receiving, and returns what the whole node is.
func (r *Rates) setIntake(p *Plan, rate int64) (total int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.intake == nil {
		r.intake = map[*Plan]int64{}
	}
	r.intake[p] = rate
	if rate == 0 {
		delete(r.intake, p)
	}
	for _, rate := range r.intake {
		total += rate
	}
	return total
}
