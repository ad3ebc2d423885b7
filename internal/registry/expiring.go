package registry

import (
	"maps"
	"sync"
	"time"
)

const maxExpiring = 4096

// An expiring is a map of bounded size whose entries last for a time. It is safe for concurrent use.
type expiring[V any] struct {
	mu      sync.Mutex
	entries map[string]expiringEntry[V]
}

type expiringEntry[V any] struct {
	value V
	until time.Time
}

// get returns the zero value for a key that is missing or has expired.
func (e *expiring[V]) get(key string) (value V) {
	e.mu.Lock()
	defer e.mu.Unlock()
	entry, found := e.entries[key]
	if found && time.Now().Before(entry.until) {
		return entry.value
	}
	return value
}

func (e *expiring[V]) set(key string, value V, lifetime time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := time.Now()
	if len(e.entries) >= maxExpiring {
		maps.DeleteFunc(e.entries, func(_ string, entry expiringEntry[V]) bool { return now.After(entry.until) })
	}
	if e.entries == nil || len(e.entries) >= maxExpiring {
		e.entries = map[string]expiringEntry[V]{}
	}
	e.entries[key] = expiringEntry[V]{value, now.Add(lifetime)}
}

func (e *expiring[V]) remove(key string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.entries, key)
}
