package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
)

// voterGrace is how long a voter may be down, as for a restart, and keep its vote.
const voterGrace = 10 * time.Second

// leader does what only Raft's leader can: it changes the roster and Raft's servers. On other nodes it declines.
//
// A leader of the first release would drop the fields of the roster that it does not know. So the roster gains
// such a field only while every voter would keep it, and while it has one, no member that would drop it gets a vote.
type leader struct {
	self     *self
	replica  *replica
	liveness *liveness
	raft     *raftRunner

	// mu allows one change at a time. Otherwise two changes would both start from
	// revision 7 and both be committed as revision 8, and the members would ignore the second.
	mu sync.Mutex
}

// commit makes a change. An empty reply says that the caller may try again, here or at another leader.
func (l *leader) commit(ctx context.Context, change roster.Change) reply {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.raft.current()
	if c.leader() != l.self.id {
		return reply{}
	}
	// After the barrier, the replica has every roster that an earlier leader committed.
	if err := c.barrier(); err != nil {
		return reply{}
	}
	current := l.replica.current()
	// A node that is stopping adopts no rosters, so it could write a revision below one in the log.
	if l.self.life.ended() || !c.lineage.Is(current.Lineage) {
		return reply{}
	}
	next, err := current.Apply(change, time.Now())
	if err != nil {
		return reply{Refusal: err.Error()}
	}
	if err := l.checkLevels(c, current, next); err != nil {
		return reply{Refusal: err.Error()}
	}
	if change.Remove == l.self.id {
		// A leader cannot remove itself, so the caller must ask the next one.
		l.handOver(c)
		return reply{}
	}
	if change.Remove != 0 {
		// Raft must let a member go while the others still listen to it.
		l.demoteDownVoters(c)
		if err := c.removeServer(change.Remove); err != nil {
			return reply{}
		}
	}
	if err := c.apply(next); err != nil {
		return reply{}
	}
	l.replica.adopt(next)
	l.announce(ctx, next)
	return reply{Roster: next}
}

// checkLevels refuses a change after which the roster would depend on a member that cannot keep all of it.
func (l *leader) checkLevels(c *consensus, current, next *roster.Roster) error {
	older := l.liveness.below(max(current.Level(), next.Level()))
	_, leaderStays := next.Member(l.self.key)
	if !leaderStays && len(older) == len(next.Members) {
		return errors.New("no other member is known to run a release that can keep this roster: start or upgrade one first")
	}
	if next.Level() <= current.Level() {
		return nil
	}
	votes := c.servers()
	var names []string
	for _, m := range older {
		if votes[m.ID()] {
			names = append(names, m.Name)
		}
	}
	if len(names) > 0 {
		return fmt.Errorf("a voter of an older release would lose part of this change: upgrade %s", strings.Join(names, ", "))
	}
	return nil
}

// isTooOld reports whether a member is up, and runs a release that cannot keep all of the roster.
func (l *leader) isTooOld(id uint64) bool {
	return l.liveness.isLive(id) && l.liveness.release(id).Level < l.replica.current().Level()
}

// announce sends a new roster to the live members. Raft would tell them only
// with its next heartbeat, and they must know a new member before it calls.
func (l *leader) announce(ctx context.Context, next *roster.Roster) {
	var calls sync.WaitGroup
	for _, id := range l.liveness.live() {
		if id != l.self.id {
			calls.Go(func() { _, _ = call(ctx, l.self.mesh, id, request{Roster: next}, raftTimeout/4) })
		}
	}
	calls.Wait()
}

// handOver passes the lead to the first live member that takes it.
func (l *leader) handOver(c *consensus) {
	votes := c.servers()
	for _, id := range l.liveness.live() {
		if id == l.self.id || l.isTooOld(id) {
			continue
		}
		canLead := votes[id] || l.promote(c, id)
		if !canLead {
			continue
		}
		if err := c.transferLead(id); err == nil {
			return
		}
	}
}

// demoteDownVoters comes before a removal, so that the voters that remain have a quorum among them.
func (l *leader) demoteDownVoters(c *consensus) {
	for id, isVoter := range c.servers() {
		if isVoter && !l.liveness.isLive(id) {
			_ = c.demote(id) // If this fails, so does the removal.
		}
	}
}

// answerLostLog removes a member that has lost its log from Raft's servers. A node that does not lead says what it knows.
func (l *leader) answerLostLog(member uint64, lineage roster.Lineage) reply {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.raft.current()
	if c == nil || !c.lineage.Is(lineage) {
		return reply{}
	}
	if c.leader() != l.self.id {
		return reply{OnlyVoter: c.onlyVoter(), Roster: l.replica.current()}
	}
	// The barrier shows that a quorum without the member follows this leader.
	if err := c.barrier(); err != nil {
		return reply{}
	}
	err := c.removeServer(member)
	return reply{ServerRemoved: err == nil}
}

// A voterHistory is what the leader remembers of each server when it chooses voters.
type voterHistory struct {
	lastSeen        map[uint64]time.Time
	failedPromotion map[uint64]time.Time
}

// manageVoters makes Raft's servers follow the roster, while this node leads.
func (l *leader) manageVoters() {
	history := voterHistory{lastSeen: map[uint64]time.Time{}, failedPromotion: map[uint64]time.Time{}}
	for loop.Beat(l.self.life.ctx, time.Second/2) {
		c := l.raft.current()
		leading := c.leader() == l.self.id
		if c != nil {
			_ = c.setTimeouts(leading) // Both sets of timeouts are valid.
		}
		if leading {
			l.adjustServers(c, history)
		} else {
			clear(history.lastSeen)
		}
	}
}

// adjustServers changes one server at a time, until nothing is left to change or a change fails.
func (l *leader) adjustServers(c *consensus, history voterHistory) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for changed := true; changed; {
		changed = l.addServer(c)
		if !changed {
			changed = l.moveVote(c, history)
		}
	}
}

// addServer adds one new member to Raft without a vote, and reports whether it did.
func (l *leader) addServer(c *consensus) bool {
	servers := c.servers()
	for _, m := range l.replica.current().Members {
		if _, known := servers[m.ID()]; !known {
			return c.addNonvoter(m.ID()) == nil
		}
	}
	return false
}

// moveVote promotes or demotes one member, and reports whether it did.
func (l *leader) moveVote(c *consensus, history voterHistory) bool {
	now := time.Now()
	toPromote, toDemote := roster.NextVoterChange(l.rankServers(c, history, now))
	if toPromote != 0 {
		promoted := l.promote(c, toPromote)
		if promoted {
			delete(history.failedPromotion, toPromote)
		} else {
			history.failedPromotion[toPromote] = now
		}
		return promoted
	}
	if toDemote != 0 && toDemote != l.self.id {
		return c.demote(toDemote) == nil
	}
	return false
}

// rankServers lists Raft's servers with the best voters first, and notes in history which are up.
func (l *leader) rankServers(c *consensus, history voterHistory, now time.Time) []roster.Server {
	var servers []roster.Server
	for id, isVoter := range c.servers() {
		live := l.liveness.isLive(id)
		if _, known := history.lastSeen[id]; live || !known {
			history.lastSeen[id] = now
		}
		tooOld := l.isTooOld(id)
		gone := tooOld || now.Sub(history.lastSeen[id]) > voterGrace
		servers = append(servers, roster.Server{ID: id, Voter: isVoter, Ready: live && !tooOld, Gone: gone})
	}
	slices.SortFunc(servers, func(a, b roster.Server) int {
		return cmp.Or(
			// One that could not be promoted goes to the back, or it would block the rest.
			history.failedPromotion[a.ID].Compare(history.failedPromotion[b.ID]),
			// Those that have stayed up longest come first. To itself, this node is the oldest.
			l.liveness.upSince(a.ID).Compare(l.liveness.upSince(b.ID)),
		)
	})
	return servers
}

// promote gives a member a vote, and reports whether it did. One that is dead or behind would cost the quorum.
func (l *leader) promote(c *consensus, id uint64) bool {
	const maxLag = 4 // It counts entries of the log.
	// The member gets the roster too. If it has just been upgraded, its own copy may lack fields.
	current := l.replica.current()
	answer, err := call(l.self.life.ctx, l.self.mesh, id, request{Roster: current, needs: current.Level()}, raftTimeout)
	if err != nil || answer.LogIndex == 0 || answer.LogIndex+maxLag < c.LastIndex() {
		return false
	}
	return c.addVoter(id) == nil
}
