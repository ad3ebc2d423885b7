package cluster

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A tidier does what a person would have to do after members that are gone for good:
// it has them forgotten, and recovers the quorum if they have taken it with them.
type tidier struct {
	self       *self
	replica    *replica
	liveness   *liveness
	attendance *attendance
	raft       *raftRunner
	leader     *leader

	mu sync.Mutex // It guards replaced, and allows one rescue at a time.
	// replaced has the members whose names newcomers have asked for, each with when.
	replaced map[uint64]time.Time
}

func (t *tidier) run() {
	ctx := t.self.life.ctx
	for loop.Beat(ctx, 2*time.Second) {
		overdue := t.overdue()
		if len(overdue) == 0 {
			continue
		}
		if t.raft.current().leader() == t.self.id {
			t.forget(ctx, overdue)
		} else if t.isFirstLiveMachine(0) {
			t.rescueQuorum()
		}
	}
}

// overdue returns the members to forget. An older release does not guard against what a member has
// missed while it was forgotten, so no machine is forgotten that ran one, or while one is up.
func (t *tidier) overdue() (ids []uint64) {
	isOlder := func(id uint64) bool {
		level := t.attendance.of(id).Level
		return level != 0 && level < wire.LabLevel
	}
	olderIsUp := slices.ContainsFunc(t.liveness.live(), isOlder)
	for _, m := range t.replica.current().Members {
		mayGo := m.Ephemeral || !olderIsUp && !isOlder(m.ID())
		if mayGo && t.attendance.isOverdue(m) {
			ids = append(ids, m.ID())
		}
	}
	return ids
}

func (t *tidier) forget(ctx context.Context, ids []uint64) {
	// A refusal would cost Raft an entry in each round, so it is foreseen.
	change := roster.Change{Forget: ids}
	if _, _, err := t.leader.prepare(t.raft.current(), t.replica.current(), change); err == nil {
		t.leader.commit(ctx, change) // If it fails, the next round tries again.
	}
}

// isFirstLiveMachine reports whether this node is the first in the roster that is up, not ephemeral, and not the one named.
// Of itself it knows better than the roster, which cannot change without a quorum.
func (t *tidier) isFirstLiveMachine(except uint64) bool {
	for _, m := range t.replica.current().Members {
		if m.ID() == t.self.id {
			return !t.self.ephemeral
		}
		if !m.Ephemeral && m.ID() != except && t.liveness.isLive(m.ID()) {
			return false
		}
	}
	return false
}

// noteReplaced notes that a newcomer is taking a member's place, and reports whether the quorum then needs a rescue.
func (t *tidier) noteReplaced(id uint64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	// A newcomer that is still waiting asks again, so an old note is of one that has got in or given up.
	maps.DeleteFunc(t.replaced, func(_ uint64, noted time.Time) bool { return time.Since(noted) > time.Minute })
	t.replaced[id] = time.Now()
	return t.isQuorumLostForGood(t.replica.current())
}

// rescueQuorum does what `dcc recover` does, if the voters that can still return are too few ever to elect a leader.
func (t *tidier) rescueQuorum() {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.replica.current()
	if t.raft.current().leader() == 0 && t.isQuorumLostForGood(r) {
		t.self.warnings.logger.Warn("the voters were re-imaged or ephemeral, and are gone, so this node now leads the roster")
		t.replica.adopt(r.Recovered(t.self.id, time.Now()))
	}
}

// isQuorumLostForGood is called with mu held.
func (t *tidier) isQuorumLostForGood(r *roster.Roster) bool {
	c := t.raft.current()
	if t.self.ephemeral || c == nil || !c.lineage.Is(r.Lineage) {
		return false
	}
	votes := c.servers()
	if len(votes) == 0 {
		votes[r.Lineage.Founder] = true // No leader has written to this node, so it knows of no other voter.
	}
	voters, lost := 0, 0
	for id, isVoter := range votes {
		if !isVoter {
			continue
		}
		voters++
		i := slices.IndexFunc(r.Members, func(m roster.Member) bool { return m.ID() == id })
		if i >= 0 && t.isGoneForGood(r.Members[i]) {
			lost++
		}
	}
	return lost > 0 && 2*lost >= voters
}

func (t *tidier) isGoneForGood(m roster.Member) bool {
	if noted, found := t.replaced[m.ID()]; found && time.Since(noted) < time.Minute {
		return true
	}
	return m.Ephemeral && t.attendance.isOverdue(m)
}
