package trace

import "container/list"

// A Cache evicts the least recently used, and counts only bodies.
type Cache struct {
	room    int64
	limit   int64
	order   list.List
	held    map[int]*list.Element
	evicted func(Step)
}

// NewCache returns an empty cache, which tells evicted of each document that it drops.
func NewCache(capacity int64, evicted func(Step)) *Cache {
	return &Cache{room: capacity, limit: capacity, held: map[int]*list.Element{}, evicted: evicted}
}

// Use reports whether the cache has a step's document.
func (c *Cache) Use(step Step) bool {
	e := c.held[step.Document]
	if e != nil {
		c.order.MoveToFront(e)
	}
	return e != nil
}

// Add stores a document that the cache lacks, and reports whether it fits.
func (c *Cache) Add(step Step) bool {
	if step.Size > c.limit {
		return false
	}
	c.held[step.Document] = c.order.PushFront(step)
	for c.room -= step.Size; c.room < 0; {
		oldest, _ := c.order.Remove(c.order.Back()).(Step)
		delete(c.held, oldest.Document)
		c.room += oldest.Size
		c.evicted(oldest)
	}
	return true
}

// LRU returns the hit ratio of one central Cache.
func LRU(steps []Step, capacity int64) float64 {
	c, hits := NewCache(capacity, func(Step) {}), 0
	for _, step := range steps {
		if c.Use(step) {
			hits++
		} else {
			c.Add(step)
		}
	}
	return float64(hits) / float64(len(steps))
}
