// Package tasks runs the directory's background work, and stops it.
package tasks

import (
	"context"
	"sync"
)

// A Group is the goroutines of one directory. Unlike with a sync.WaitGroup, any goroutine may call Go at any time.
type Group struct {
	ctx    context.Context
	cancel context.CancelFunc
	// mu prevents this schedule, in which work outlives the group:
	//
	//  1. Go finds that the group has not been stopped.
	//  2. Another goroutine calls Stop, and its Wait returns.
	//  3. Go starts the work.
	mu      sync.RWMutex
	running sync.WaitGroup
}

// New returns a group that runs until Stop.
func New() *Group {
	g := &Group{}
	g.ctx, g.cancel = context.WithCancel(context.Background())
	return g
}

// Context returns the context that Stop ends.
func (g *Group) Context() context.Context { return g.ctx }

// Go runs work in a goroutine, unless the group has been stopped.
func (g *Group) Go(work func()) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if g.ctx.Err() == nil {
		g.running.Go(work)
	}
}

// Stop ends the group's context.
func (g *Group) Stop() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.cancel()
}

// Wait waits for the goroutines of a group that has been stopped.
func (g *Group) Wait() { g.running.Wait() }
