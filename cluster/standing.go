package cluster

import (
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

const (
	// leaderGrace is how long a node counts as having a leader after it last had one, or came to its lineage.
	leaderGrace = 20 * time.Second
	// settlingTime is how long after its start a node may put newcomers off, since it may yet move to another lineage.
	settlingTime = 20 * time.Second
)

// A standing is what a node remembers beyond its rank of the moment, so that many lineages which meet at once come to rest in one.
// Its zero value is ready for use.
type standing struct {
	mu      sync.Mutex
	lineage roster.Lineage
	lastLed time.Time
	// questions counts the neighbours that are being asked for their ranks.
	questions int
	// best is the highest rank that one has named, or nil.
	best *rank
}

// rankOf returns the node's rank. A leader counts for leaderGrace after it was last seen. Otherwise:
//  1. A node moves from lineage A to the better B, and has yet to hear from B's leader.
//  2. So it finds that A outranks B, and moves back.
func (s *standing) rankOf(r *roster.Roster, hasLeader bool, now time.Time) rank {
	s.mu.Lock()
	defer s.mu.Unlock()
	if hasLeader || !s.lineage.Is(r.Lineage) {
		s.lineage = r.Lineage
		s.lastLed = now
	}
	// Former members count too. A machine whose runners have all gone is no newcomer, and has links and invites to lose.
	return rank{Lineage: r.Lineage, HasLeader: now.Sub(s.lastLed) < leaderGrace, Members: len(r.Members) + len(r.Forgotten)}
}

// beginQuestion notes that a neighbour is being asked for its rank. endQuestion must follow.
func (s *standing) beginQuestion() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.questions++
}

func (s *standing) endQuestion() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.questions--
}

// hear notes a neighbour's rank, which is nil if it named none.
func (s *standing) hear(answer *rank) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if answer != nil && (s.best == nil || answer.outranks(*s.best)) {
		s.best = answer
	}
}

// mayMove reports whether a node of that rank knows of a better lineage, or is alone and has yet to hear from some neighbours.
func (s *standing) mayMove(own rank) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.best != nil && s.best.draws(own) || own.Members == 1 && s.questions > 0
}
