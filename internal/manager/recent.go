package manager

import (
	"sync"
	"time"
)

const (
	recentFor     = time.Hour
	maxRecentKeys = 1 << 12
)

// recentKeys remembers keys for an hour, or the latest few thousand if there are more. Its zero value is ready for use.
type recentKeys struct {
	mu                sync.Mutex
	current, previous map[string]time.Time
}

func (r *recentKeys) add(text string) { r.addIfNew(text) }

// addIfNew is add, and reports whether the key was not remembered before.
func (r *recentKeys) addIfNew(text string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	isNew := !r.remembers(text)
	if r.current == nil || len(r.current) >= maxRecentKeys {
		r.previous = r.current
		r.current = map[string]time.Time{}
	}
	r.current[text] = time.Now()
	return isNew
}

func (r *recentKeys) has(text string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.remembers(text)
}

// hasWithin is has for a shorter memory.
func (r *recentKeys) hasWithin(text string, limit time.Duration) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.current[text]) < limit || time.Since(r.previous[text]) < limit
}

func (r *recentKeys) remove(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.current, text)
	delete(r.previous, text)
}

// remembers needs mu.
func (r *recentKeys) remembers(text string) bool {
	return time.Since(r.current[text]) < recentFor || time.Since(r.previous[text]) < recentFor
}
