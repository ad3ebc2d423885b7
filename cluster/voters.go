package cluster

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
)

// voterGrace is how long a voter may be down, as for a restart, and keep its vote.
const voterGrace = 10 * time.Second

// keepVoters makes Raft's servers follow the roster, while this node leads.
func (n *Node) keepVoters() {
	lastSeen, failed := map[uint64]time.Time{}, map[uint64]time.Time{}
	for loop.Beat(n.ctx, time.Second/2) {
		c := n.raft.Load()
		if c != nil {
			_ = c.pace(c.leader() == n.id) // both sets of timeouts are valid
		}
		if c.leader() != n.id {
			clear(lastSeen)
			continue
		}
		n.changing.Lock()
		for n.enrol(c) || n.moveVote(c, lastSeen, failed) {
		}
		n.changing.Unlock()
	}
}

// enrol gives one new member a seat without a vote, and reports whether it did.
func (n *Node) enrol(c *consensus) bool {
	seats := c.seats()
	for _, m := range n.roster.Load().Members {
		if _, seated := seats[m.ID()]; !seated {
			return c.AddNonvoter(serverID(m.ID()), serverAddress(m.ID()), 0, raftTimeout).Error() == nil
		}
	}
	return false
}

// promote gives a member a vote. One that is dead or behind would cost the quorum.
func (n *Node) promote(c *consensus, id uint64) bool {
	answer, err := n.call(n.ctx, id, request{}, raftTimeout)
	return err == nil && answer.LogIndex > 0 && answer.LogIndex+4 >= c.LastIndex() &&
		c.AddVoter(serverID(id), serverAddress(id), 0, raftTimeout).Error() == nil
}

// unseat takes a member out of Raft. The leader cannot do that to itself: it passes the lead on, and reports false.
func (n *Node) unseat(c *consensus, id uint64) bool {
	if id != n.id {
		// The voters that remain must have a quorum among them.
		n.demoteAbsent(c)
		return c.RemoveServer(serverID(id), 0, raftTimeout).Error() == nil
	}
	seats := c.seats()
	for _, heir := range n.live() {
		if heir != n.id && (seats[heir] || n.promote(c, heir)) &&
			c.LeadershipTransferToServer(serverID(heir), serverAddress(heir)).Error() == nil {
			break
		}
	}
	return false
}

func (n *Node) demoteAbsent(c *consensus) {
	for id, voter := range c.seats() {
		if voter && !n.isLive(id) {
			_ = c.DemoteVoter(serverID(id), 0, raftTimeout).Error() // the removal then fails too
		}
	}
}

// moveVote promotes or demotes one member, and reports whether it did.
func (n *Node) moveVote(c *consensus, lastSeen, failed map[uint64]time.Time) bool {
	now := time.Now()
	var seats []roster.Seat
	for id, voter := range c.seats() {
		live := n.isLive(id)
		if _, known := lastSeen[id]; live || !known {
			lastSeen[id] = now
		}
		seats = append(seats, roster.Seat{ID: id, Voter: voter, Ready: live, Gone: now.Sub(lastSeen[id]) > voterGrace})
	}
	// Those that have stayed up longest come first. To itself, this node is the oldest.
	slices.SortFunc(seats, func(a, b roster.Seat) int {
		sinceA, _ := n.gossip.Load().Since(a.ID)
		sinceB, _ := n.gossip.Load().Since(b.ID)
		// One that could not be promoted goes to the back, or it would block the rest.
		return cmp.Or(failed[a.ID].Compare(failed[b.ID]), sinceA.Compare(sinceB))
	})
	switch promote, demote := roster.NextVoterChange(seats); {
	case promote != 0:
		if n.promote(c, promote) {
			delete(failed, promote)
			return true
		}
		failed[promote] = now
	case demote != 0 && demote != n.id:
		return c.DemoteVoter(serverID(demote), 0, raftTimeout).Error() == nil
	}
	return false
}
