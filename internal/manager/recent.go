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

func (r *recentKeys) add(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.current == nil || len(r.current) >= maxRecentKeys {
		r.previous = r.current
		r.current = map[string]time.Time{}
	}
	r.current[text] = time.Now()
}

func (r *recentKeys) has(text string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.current[text]) < recentFor || time.Since(r.previous[text]) < recentFor
}
