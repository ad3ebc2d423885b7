package cluster

import (
	"slices"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

// voterGrace is how long a voter may be down, as for a restart, and keep its vote.
const voterGrace = 15 * time.Second

// keepVoters makes Raft's servers follow the roster, while this node leads.
func (n *Node) keepVoters() {
	lastSeen := map[uint64]time.Time{}
	for sleep(n.ctx, 250*time.Millisecond) {
		if n.raft.leader() != n.id {
			clear(lastSeen)
			continue
		}
		for n.enrol() || n.moveVote(lastSeen) {
		}
	}
}

// enrol gives one new member a seat without a vote, and reports whether it did.
func (n *Node) enrol() bool {
	seats := n.raft.seats()
	for _, m := range n.roster.Load().Members {
		if _, seated := seats[m.ID()]; !seated {
			return n.raft.AddNonvoter(serverID(m.ID()), serverAddress(m.ID()), 0, raftTimeout).Error() == nil
		}
	}
	return false
}

// moveVote promotes or demotes one member, and reports whether it did.
func (n *Node) moveVote(lastSeen map[uint64]time.Time) bool {
	now := time.Now()
	var seats []roster.Seat
	for id, voter := range n.raft.seats() {
		live := n.isLive(id)
		if _, known := lastSeen[id]; live || !known {
			lastSeen[id] = now
		}
		seats = append(seats, roster.Seat{ID: id, Voter: voter, Ready: live, Gone: now.Sub(lastSeen[id]) > voterGrace})
	}
	// Those that have stayed up longest come first. To itself, this node is the oldest.
	slices.SortFunc(seats, func(a, b roster.Seat) int {
		sinceA, _ := n.gossip.Since(a.ID)
		sinceB, _ := n.gossip.Since(b.ID)
		return sinceA.Compare(sinceB)
	})
	switch promote, demote := roster.NextVoterChange(seats); {
	case promote != 0:
		// A voter that is dead or behind would cost the quorum.
		answer, err := n.call(n.ctx, promote, request{}, raftTimeout)
		return err == nil && answer.LogIndex+4 >= n.raft.LastIndex() && answer.LogIndex > 0 &&
			n.raft.AddVoter(serverID(promote), serverAddress(promote), 0, raftTimeout).Error() == nil
	case demote != 0 && demote != n.id:
		return n.raft.DemoteVoter(serverID(demote), 0, raftTimeout).Error() == nil
	}
	return false
}
