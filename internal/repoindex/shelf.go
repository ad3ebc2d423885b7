package repoindex

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"
)

// The bounds on all the indexes of one node. A file takes 48 bytes.
const (
	maxShelvedFiles = maxFiles
	maxReadings     = 128
	maxRunning      = 2
	// maxReadingTime includes the wait for a turn.
	maxReadingTime = time.Minute
	// shelfLife is how long a table stays after its last use.
	shelfLife = 30 * time.Minute
	// rereadPause is how long an index that has had to make room is not read again.
	// Two that do not fit together would otherwise push each other out at every request.
	rereadPause = 5 * time.Minute
)

// ErrUnavailable is for a reading whose source has failed. Unlike a malformed index, that one is tried again.
var ErrUnavailable = errors.New("the index could not be had")

// A Shelf keeps the tables that were used lately, and sees that each index is read once. Its zero value is ready for use.
type Shelf struct {
	mu       sync.Mutex
	readings map[string]*Reading
	// crowdedOut says when each index had to make room.
	crowdedOut map[string]time.Time
	// turns has an element for each reading that is running.
	turns chan struct{}
	// uses counts the uses of all readings.
	uses uint64
}

// A Reading is that of one index, which may still be under way.
type Reading struct {
	shelf *Shelf
	key   string
	// done closes when table is set. That is nil after a failure.
	done  chan struct{}
	table *Table

	// These need the shelf's lock. expiry is set once the reading is done.
	lastUse uint64
	expiry  *time.Timer
	// firstWait is when a caller first had to wait.
	firstWait time.Time
}

// Get returns the reading with that key, or nil.
func (s *Shelf) Get(key string) *Reading {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.readings[key]
	if r == nil {
		return nil
	}
	s.uses++
	r.lastUse = s.uses
	if r.expiry != nil {
		r.expiry.Reset(shelfLife)
	}
	return r
}

// Add returns the reading with that key, or nil if there is no room for it. The caller must Run one that is new.
func (s *Shelf) Add(key string) (r *Reading, isNew bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.readings == nil {
		s.readings = map[string]*Reading{}
		s.crowdedOut = map[string]time.Time{}
		s.turns = make(chan struct{}, maxRunning)
	}
	if s.readings[key] != nil {
		return s.readings[key], false
	}
	if time.Since(s.crowdedOut[key]) < rereadPause {
		return nil, false
	}
	if len(s.readings) == maxReadings && !s.dropOldest() {
		return nil, false
	}
	r = &Reading{shelf: s, key: key, done: make(chan struct{})}
	s.readings[key] = r
	return r, true
}

// Run waits for a turn, and then has read make the table.
func (r *Reading) Run(ctx context.Context, read func(context.Context) (*Table, error)) error {
	ctx, cancel := context.WithTimeout(ctx, maxReadingTime)
	defer cancel()
	var table *Table
	err := ErrUnavailable
	select {
	case r.shelf.turns <- struct{}{}:
		table, err = readSafely(ctx, read)
		<-r.shelf.turns
	case <-ctx.Done():
	}
	r.shelf.finish(r, table, err)
	return err
}

// readSafely keeps a decompressor's panic from ending the node. No request's handler stands above a reading to catch that.
func readSafely(ctx context.Context, read func(context.Context) (*Table, error)) (table *Table, err error) {
	defer func() {
		cause := recover()
		if cause != nil {
			err = fmt.Errorf("%w: %v", errMalformed, cause)
		}
	}()
	return read(ctx)
}

// Wait returns the table, or nil if the reading has failed or ctx ends first. A nil Reading has none.
// The time since the first wait is taken off ctx's deadline, so that the waits of many callers do not add up.
func (r *Reading) Wait(ctx context.Context) *Table {
	if r == nil {
		return nil
	}
	deadline, hasDeadline := ctx.Deadline()
	if hasDeadline {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-r.sinceFirstWait()))
		defer cancel()
	}
	select {
	case <-r.done:
	case <-ctx.Done():
	}
	select {
	case <-r.done:
		return r.table
	default:
		return nil
	}
}

func (r *Reading) sinceFirstWait() time.Duration {
	r.shelf.mu.Lock()
	defer r.shelf.mu.Unlock()
	if r.firstWait.IsZero() {
		r.firstWait = time.Now()
	}
	return time.Since(r.firstWait)
}

func (s *Shelf) finish(r *Reading, table *Table, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer close(r.done)
	if errors.Is(err, ErrUnavailable) {
		delete(s.readings, r.key)
		return
	}
	if err == nil {
		r.table = table
	}
	for s.files() > maxShelvedFiles && s.dropOldest() {
	}
	s.uses++
	r.lastUse = s.uses
	r.expiry = time.AfterFunc(shelfLife, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.drop(r)
	})
}

// files needs mu.
func (s *Shelf) files() (count int) {
	for _, r := range s.readings {
		if r.table != nil {
			count += r.table.Len()
		}
	}
	return count
}

// dropOldest reports false if no reading is done. It needs mu.
func (s *Shelf) dropOldest() bool {
	var oldest *Reading
	for _, r := range s.readings {
		if r.expiry != nil && (oldest == nil || r.lastUse < oldest.lastUse) {
			oldest = r
		}
	}
	if oldest == nil {
		return false
	}
	s.drop(oldest)
	maps.DeleteFunc(s.crowdedOut, func(_ string, when time.Time) bool { return time.Since(when) >= rereadPause })
	if len(s.crowdedOut) < maxReadings {
		s.crowdedOut[oldest.key] = time.Now()
	}
	return true
}

// drop needs mu.
func (s *Shelf) drop(r *Reading) {
	r.expiry.Stop()
	if s.readings[r.key] == r {
		delete(s.readings, r.key)
	}
}
