package gdo

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/table"
)

const (
	choreWorkers = 4
	// choreBatch keeps each hold of a lock short, since requests wait behind it.
	choreBatch = 32
	// healingTime is how long after a reset the holders may still be registering.
	healingTime = 3 * time.Second
)

// chores is the set of keys whose entries may not say what this node holds.
// Its lock is taken last, even under the shared memory's.
type chores struct {
	mu      sync.Mutex
	changed sync.Cond
	shards  [dsm.Shards]shardChores
	ready   []uint8
	active  int // shards that are ready, being worked on, or waiting to be tried again; and keys to come
	closed  bool
}

type shardChores struct {
	keys    map[uint64]struct{}
	all     bool
	backlog []uint64 // what all came to, which comes after keys
	active  bool
	resetAt time.Time
}

func newChores() *chores {
	c := &chores{}
	c.changed.L = &c.mu
	return c
}

func (c *chores) add(keys ...uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range keys {
		s := c.activate(table.ShardOf(key))
		if s.keys == nil {
			s.keys = map[uint64]struct{}{}
		}
		s.keys[key] = struct{}{}
	}
}

// addAfter adds a key later. wait waits for that too.
func (c *chores) addAfter(delay time.Duration, key uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.active++
	time.AfterFunc(delay, func() {
		c.add(key)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.active--
		c.changed.Broadcast()
	})
}

// reset adds all that the node holds in a shard.
func (c *chores) reset(shard uint8) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.activate(shard)
	s.all, s.resetAt = true, time.Now()
}

// all adds all that the node holds.
func (c *chores) all() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for shard := range dsm.Shards {
		c.activate(uint8(shard)).all = true
	}
}

// setBacklog answers a take that reported all.
func (c *chores) setBacklog(shard uint8, keys []uint64) {
	table.Arrange(keys)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shards[shard].backlog = keys
}

// isRegistering reports that all that the node holds in a shard is about to be looked at.
func (c *chores) isRegistering(shard uint8) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.shards[shard].all
}

func (c *chores) isBusy(shard uint8) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.shards[shard].active
}

func (c *chores) isHealing(key uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.shards[table.ShardOf(key)].resetAt) < healingTime
}

func (c *chores) activate(shard uint8) *shardChores {
	s := &c.shards[shard]
	if !s.active {
		s.active, c.active, c.ready = true, c.active+1, append(c.ready, shard)
		c.changed.Broadcast()
	}
	return s
}

// take waits for a shard to work on, which is the caller's until it calls done.
func (c *chores) take() (shard uint8, keys []uint64, all, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.ready) == 0 && !c.closed {
		c.changed.Wait()
	}
	if c.closed {
		return 0, nil, false, false
	}
	shard, c.ready = c.ready[0], c.ready[1:]
	s := &c.shards[shard]
	for key := range s.keys {
		if keys = append(keys, key); len(keys) == choreBatch {
			break
		}
	}
	for _, key := range keys {
		delete(s.keys, key)
	}
	for len(keys) < choreBatch && len(s.backlog) > 0 {
		if key := s.backlog[0]; !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
		s.backlog = s.backlog[1:]
	}
	all, s.all = s.all, false
	return shard, keys, all, true
}

func (c *chores) done(shard uint8) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := &c.shards[shard]; len(s.keys)+len(s.backlog) > 0 || s.all {
		// A large shard is finished before another is begun, so that few are listed in memory at once.
		at := len(c.ready)
		if len(s.keys)+len(s.backlog) > 4*choreBatch {
			at = 0
		}
		c.ready = slices.Insert(c.ready, at, shard)
	} else {
		s.keys, s.backlog, s.active, c.active = nil, nil, false, c.active-1
	}
	c.changed.Broadcast()
}

func (c *chores) wait(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.changed.Broadcast()
	})()
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.active > 0 && !c.closed && ctx.Err() == nil {
		c.changed.Wait()
	}
	return ctx.Err()
}

func (c *chores) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.changed.Broadcast()
}
