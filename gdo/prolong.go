package gdo

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/threshold"
	"github.com/dcc-cache/dcc/internal/loop"
)

// A crowd at one lock, or a full link, can delay an answer by more than the timeout. For a small
// document the origin is then the better way. For a large one it pays to wait, if the peers are only busy.

const (
	// A prolonged search has this many timeouts in all, and gives up on a peer that stays silent for maxSilence of them.
	prolongedTimeouts = 25
	maxSilence        = 5
	// goneFor is how long no search is prolonged for such a peer. By then it shows as down.
	goneFor = 15 * time.Second
)

// A prolonging is a search's state for Prolong.
type prolonging struct {
	// hurried says that it has passed over a peer for lack of time, and awaited is the last such, if that is known.
	hurried bool
	awaited dsm.NodeID
	// until is set once it is prolonged, and silence is how long it has paused since.
	until   time.Time
	silence time.Duration
}

func (p *prolonging) isProlonged() bool { return !p.until.IsZero() }

// gonePeers has when each peer was last waited for in vain.
type gonePeers struct {
	mu    sync.Mutex
	since map[dsm.NodeID]time.Time
}

func (g *gonePeers) add(id dsm.NodeID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.since == nil {
		g.since = map[dsm.NodeID]time.Time{}
	}
	maps.DeleteFunc(g.since, func(_ dsm.NodeID, since time.Time) bool { return time.Since(since) >= goneFor })
	g.since[id] = time.Now()
}

func (g *gonePeers) has(id dsm.NodeID) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return time.Since(g.since[id]) < goneFor
}

// Prolong has a search go on that Next has ended for lack of time, and reports whether it does. It is for when the origin has
// answered meanwhile, so the query counts as Late. The caller must not publish that reply if Next finds another version.
func (s *Search) Prolong() bool {
	if !s.hurried || s.isProlonged() || s.query.Reload || s.Overtaken() || s.d.gone.has(s.awaited) {
		return false
	}
	follow := s.follow
	s.Retry()
	s.follow = follow
	s.patience = prolongedTimeouts * s.d.config.Timeout
	s.until = time.Now().Add(s.patience)
	s.query.Late = true
	return true
}

// found notes a document that a fetch from now on succeeds. A prolonged search has its reply already, and that may be the older:
//
//  1. The origin sends version 1, slowly.
//  2. Another node fetches version 2, and the prolonged search finds it.
//  3. If version 1 now counted as its successor, it would replace it.
func (s *Search) found(head dsm.Addr, version threshold.Version) {
	if !s.isProlonged() {
		s.matched = append(s.matched, head)
		s.versions.Found(version)
	}
}

// hurry notes that a peer has not answered in time. A prolonged search then pauses, and tries again.
func (s *Search) hurry(ctx context.Context, peer dsm.NodeID) {
	s.hurried, s.awaited = true, peer
	if !s.isProlonged() {
		return
	}
	pause := s.d.config.Timeout / 4
	s.silence += pause
	if s.silence > maxSilence*s.d.config.Timeout {
		s.d.gone.add(peer)
		return
	}
	if !loop.Sleep(ctx, pause) {
		return
	}
	s.patience -= pause
	s.rounds--
	s.tried = slices.Clone(s.offered)
	s.tableExhausted = false
	s.dropClaim(errAbandoned)
}
