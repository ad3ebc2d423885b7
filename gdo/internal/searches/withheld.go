package searches

import "time"

const (
	withholdFor   = 30 * time.Second
	maxRecentKeys = 4096
)

// recentKeys remembers when keys were added, in bounded memory.
type recentKeys struct{ current, previous map[uint64]time.Time }

// Withhold remembers for a while that a URL's reply could not be shared, so that its requests wait for no other.
func (r *Registry) Withhold(key uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	w := &r.withheld
	if w.current == nil || len(w.current) >= maxRecentKeys {
		w.previous = w.current
		w.current = map[uint64]time.Time{}
	}
	w.current[key] = time.Now()
}

// IsWithheld reports whether a URL's reply has lately been withheld.
func (r *Registry) IsWithheld(key uint64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.withheld.current[key]) < withholdFor || time.Since(r.withheld.previous[key]) < withholdFor
}

// Share undoes Withhold.
func (r *Registry) Share(key uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.withheld.current, key)
	delete(r.withheld.previous, key)
}
