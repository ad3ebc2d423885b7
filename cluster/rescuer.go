package cluster

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
	"github.com/dcc-cache/dcc/internal/net/neterr"
)

// claimLife is how long a claim counts. A newcomer that is still waiting asks again, so an older one has got in or given up.
const claimLife = time.Minute

// A claim is a newcomer's request for the place of a member that is down.
type claim struct {
	made time.Time
	// hasAddress says that the newcomer is at the member's address.
	hasAddress bool
}

// A rescuer gives the cluster a leader again when its voters were re-imaged, or were ephemeral and have gone.
//
// A recovered lineage draws every member to itself, so one that starts from a stale roster would undo what the
// others have committed. Nobody watches a rescue, so unlike `dcc recover` it takes no member's silence for consent.
type rescuer struct {
	self       *self
	replica    *replica
	liveness   *liveness
	attendance *attendance
	raft       *raftRunner
	introducer *introducer

	mu     sync.Mutex // It guards claims.
	claims map[uint64]claim
}

// run looks after ephemeral voters, whose places no newcomer asks for.
func (r *rescuer) run() {
	ctx := r.self.life.ctx
	for loop.Beat(ctx, 2*time.Second) {
		if r.raft.current().leader() != 0 {
			continue
		}
		current := r.replica.current()
		if !slices.ContainsFunc(current.Members, func(m roster.Member) bool { return !m.Ephemeral }) {
			r.succeedFounder(ctx, current)
		} else if r.isFirstLiveMachine(0) {
			r.rescue(ctx)
		}
	}
}

// isFirstLiveMachine reports whether this node is the first in the roster that is up, not ephemeral, and not the one named.
// Of itself it knows better than the roster, which cannot change without a quorum.
func (r *rescuer) isFirstLiveMachine(except uint64) bool {
	for _, m := range r.replica.current().Members {
		if m.ID() == r.self.id {
			return !r.self.ephemeral
		}
		if !m.Ephemeral && m.ID() != except && r.liveness.isLive(m.ID()) {
			return false
		}
	}
	return false
}

// noteClaim notes that a newcomer is taking a member's place, and reports whether a rescue may then be due.
func (r *rescuer) noteClaim(id uint64, hasAddress bool) bool {
	r.mu.Lock()
	maps.DeleteFunc(r.claims, func(_ uint64, c claim) bool { return time.Since(c.made) > claimLife })
	r.claims[id] = claim{made: time.Now(), hasAddress: hasAddress}
	r.mu.Unlock()
	return lacksQuorumWithout(r.raft.current().quorumView().Voters, r.suspects(r.replica.current()))
}

func (r *rescuer) claimOn(id uint64) (c claim, found bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	c, found = r.claims[id]
	return c, found && time.Since(c.made) < claimLife
}

// suspects returns the members that seem to be gone for good.
func (r *rescuer) suspects(current *roster.Roster) (ids []uint64) {
	for _, m := range current.Members {
		c, isClaimed := r.claimOn(m.ID())
		if isClaimed && c.hasAddress || (isClaimed || m.Ephemeral) && r.attendance.isLongGone(m.ID()) {
			ids = append(ids, m.ID())
		}
	}
	return ids
}

// hasLeftAddress reports whether something other than the member answers at its address.
// Silence shows nothing, since the member may be leading on the other side of a partition.
func (r *rescuer) hasLeftAddress(ctx context.Context, id uint64) bool {
	if c, found := r.claimOn(id); found && c.hasAddress {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, raftTimeout)
	defer cancel()
	return neterr.IsRefused(r.self.mesh.Knock(ctx, id))
}

// lacksQuorumWithout reports whether the voters that are not gone are too few to elect a leader.
func lacksQuorumWithout(voters, gone []uint64) bool {
	lost := 0
	for _, id := range voters {
		if slices.Contains(gone, id) {
			lost++
		}
	}
	return lost > 0 && 2*lost >= len(voters)
}

// rescue does what `dcc recover` does, if all of these hold:
//   - This node has had a leader since it started, so it did not miss the last changes by being switched off.
//   - At least half of the voters have left their addresses.
//   - Every other machine answers, has no leader, and has this node's roster.
func (r *rescuer) rescue(ctx context.Context) {
	before, c := r.replica.current(), r.raft.current()
	if r.self.ephemeral || c == nil || !c.lineage.Is(before.Lineage) || c.leader() != 0 || c.LastContact().IsZero() {
		return
	}
	voters, suspects := c.quorumView().Voters, r.suspects(before)
	if !lacksQuorumWithout(voters, suspects) {
		return
	}
	gone := slices.DeleteFunc(suspects, func(id uint64) bool { return !slices.Contains(voters, id) || !r.hasLeftAddress(ctx, id) })
	if !lacksQuorumWithout(voters, gone) || !r.othersAgree(ctx, before, gone) {
		return
	}
	r.startLineage(before, before.Recovered(r.self.id, time.Now()))
}

// othersAgree asks every member that is not gone. Only an ephemeral one may be silent, since no leader can have given it a vote.
func (r *rescuer) othersAgree(ctx context.Context, before *roster.Roster, gone []uint64) bool {
	agrees := make([]bool, len(before.Members))
	ownIndex := r.raft.current().lastIndex()
	var calls sync.WaitGroup
	for i, m := range before.Members {
		if m.ID() == r.self.id || slices.Contains(gone, m.ID()) {
			agrees[i] = true
			continue
		}
		calls.Go(func() {
			answer, err := call(ctx, r.self.mesh, m.ID(), request{Roster: before, AsksQuorum: true}, raftTimeout)
			if err != nil {
				c, isClaimed := r.claimOn(m.ID())
				agrees[i] = m.Ephemeral || isClaimed && c.hasAddress
				return
			}
			if answer.Quorum == nil || answer.Quorum.HasLeader || answer.Roster.Check() != nil {
				return
			}
			r.replica.adopt(answer.Roster)
			hasSameRoster := answer.Roster.Lineage.Is(before.Lineage) && answer.Roster.Revision == before.Revision
			agrees[i] = hasSameRoster && (answer.LogIndex <= ownIndex || lacksQuorumWithout(answer.Quorum.Voters, gone))
		})
	}
	calls.Wait()
	return ctx.Err() == nil && !slices.Contains(agrees, false)
}

// succeedFounder has the first of the live members lead a roster of ephemeral members, once their founder has gone.
// That is no recovery: the new lineage gives way to any older one that has a leader, such as that of machines
// which were off when the runners met. With a secret they find each other again, so the founder may be merely silent.
func (r *rescuer) succeedFounder(ctx context.Context, before *roster.Roster) {
	// While the old lineage still counts as led, the other members would draw this node back to it.
	if r.introducer.ownRank().HasLeader {
		return
	}
	founder := before.Lineage.Founder
	if before.Lineage.Recoveries > 0 || !r.attendance.isLongGone(founder) {
		return
	}
	live := r.liveness.live()
	if len(live) == 0 || live[0] != r.self.id || !before.Open && !r.hasLeftAddress(ctx, founder) {
		return
	}
	r.callDownMembers(ctx)
	r.startLineage(before, before.Succeeded(r.self.id, time.Now()))
}

// callDownMembers finds a member that only seems down, because it has succeeded the founder already. This node then follows it.
func (r *rescuer) callDownMembers(ctx context.Context) {
	var calls sync.WaitGroup
	for _, id := range r.liveness.down() {
		calls.Go(func() { _, _ = r.introducer.introduce(ctx, r.self.mesh.Addrs(id)) })
	}
	calls.Wait()
}

// startLineage takes next, unless the roster has changed or a leader has shown since the checks began.
func (r *rescuer) startLineage(before, next *roster.Roster) {
	r.replica.adoptIf(next, func(current *roster.Roster) bool { return current == before && r.raft.current().leader() == 0 })
	if r.replica.current() == next {
		r.self.warnings.logger.Warn("the voters were re-imaged or ephemeral, and are gone, so this node now leads the roster")
	}
}
