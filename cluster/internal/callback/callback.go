// Package callback finds out which ways between two members are open: TCP and UDP, in each direction.
//
// One member asks for a trial. Both then call each other's peer port by TCP and UDP for a few seconds, and each call
// says what its sender has received so far. So any one way that is open tells of the other three.
// A member calls back only a member, and only at the addresses that it already has for that one.
package callback

import (
	"context"
	"io"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/peer"
)

// Service is the number of the mesh's service for trials.
const Service byte = 12

// maxTrials bounds the trials that others can make a node run at once.
const maxTrials = 256

// Config sets up a Caller.
type Config struct {
	Self uint64
	Mesh *mesh.Mesh
	// Key signs the notes. Only members have it.
	Key       []byte
	HasLeader func() bool
}

// A Caller runs one node's side of trials.
type Caller struct {
	config  Config
	ctx     context.Context
	workers sync.WaitGroup

	mu     sync.Mutex
	trials map[trialKey]*trial
	closed bool
}

type trialKey struct{ other, number uint64 }

// An Outcome is what a trial has found.
type Outcome struct {
	// Heard says that the other side has taken part. Without that, Other is empty.
	Heard bool
	// Older says that the other side answers over TCP, but runs a release that does not call back.
	Older      bool
	Own, Other Facts
}

// New returns a Caller that takes part in trials until ctx ends.
func New(ctx context.Context, config Config) *Caller {
	return &Caller{config: config, ctx: ctx, trials: map[trialKey]*trial{}}
}

// Serve answers other members. It returns once the mesh is closed and their trials have ended.
func (c *Caller) Serve() {
	c.config.Mesh.Divert(c.receivePacket)
	peer.Serve(c.config.Mesh.Service(Service).Accept, c.answer)
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.workers.Wait()
}

// Ask runs a trial with a member. It takes a moment if all four ways are open, and otherwise a few seconds.
func (c *Caller) Ask(ctx context.Context, id uint64) Outcome {
	key := trialKey{other: id, number: rand.Uint64()}
	t := newTrial(c.config, key, true)
	c.mu.Lock()
	c.trials[key] = t
	c.mu.Unlock()
	defer c.forget(key)
	t.run(ctx)
	return t.result()
}

func (c *Caller) forget(key trialKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.trials, key)
}

// trialOf returns the trial that a note belongs to or starts, or nil.
func (c *Caller) trialOf(n note) *trial {
	if n.to != c.config.Self || !c.config.Mesh.IsMember(n.from) {
		return nil
	}
	key := trialKey{other: n.from, number: n.trial}
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.trials[key]
	if t != nil || !n.asks || c.closed || len(c.trials) >= maxTrials {
		return t
	}
	t = newTrial(c.config, key, false)
	c.trials[key] = t
	c.workers.Go(func() {
		t.run(c.ctx)
		loop.Sleep(c.ctx, trialTime) // Otherwise a late note would start the trial again.
		c.forget(key)
	})
	return t
}

// receivePacket reports whether a packet was meant for this package.
func (c *Caller) receivePacket(packet []byte) bool {
	if !looksLikeNote(packet) {
		return false
	}
	n, ok := openNote(c.config.Key, packet)
	if !ok || n.route == overTCP {
		return true
	}
	if t := c.trialOf(n); t != nil {
		t.receive(n)
	}
	return true
}

// answer takes one note from a connection, and replies with another.
func (c *Caller) answer(_ context.Context, from uint64, conn *peer.Conn) {
	if err := conn.SetDeadline(time.Now().Add(trialTime)); err != nil {
		return
	}
	n, ok := readNote(c.config.Key, conn)
	if !ok || n.from != from || n.route != overTCP {
		return
	}
	t := c.trialOf(n)
	if t == nil {
		return
	}
	t.receive(n)
	_, _ = conn.Write(t.note(overTCP)) // The other side calls again if it gets no reply.
}

func readNote(key []byte, r io.Reader) (note, bool) {
	data := make([]byte, noteSize)
	if _, err := io.ReadFull(r, data); err != nil {
		return note{}, false
	}
	return openNote(key, data)
}
