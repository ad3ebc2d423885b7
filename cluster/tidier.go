package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// A tidier has the members forgotten that have stayed away, while this node leads.
type tidier struct {
	self       *self
	replica    *replica
	liveness   *liveness
	attendance *attendance
	raft       *raftRunner
	leader     *leader
}

func (t *tidier) run() {
	ctx := t.self.life.ctx
	for loop.Beat(ctx, 2*time.Second) {
		if t.raft.current().leader() != t.self.id {
			continue
		}
		if overdue := t.overdue(); len(overdue) > 0 {
			t.forget(ctx, overdue)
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
