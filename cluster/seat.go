package cluster

import (
	"errors"
	"os"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/raftlog"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// A seat is the state of this node's place in Raft. Node.restarting guards it.
//
// A node that has lost its log has forgotten its votes and the entries that it acknowledged. If it
// came back with an empty log, it could vote twice in one term, or elect a leader that lacks a
// committed roster. So it stays out of Raft until the leader has taken its seat away, which the
// other voters commit without it. It then returns as any newcomer does, without a vote at first.
type seat struct {
	lineage roster.Lineage
	// vacant says that Raft counts on nothing from this node, so that it may start an empty log.
	vacant bool
	// failure is why Raft is not running.
	failure error
}

// awaitsFirstLog reports whether self has founded r's lineage, and has yet to run Raft for it.
func awaitsFirstLog(dir string, r *roster.Roster, self uint64) bool {
	_, err := os.Stat(logDir(dir, r))
	return errors.Is(err, os.ErrNotExist) && r.Lineage.Founder == self && r.Revision == r.Lineage.First
}

// followLineage runs Raft for the roster's lineage, with a log of its own, unless it runs well already.
// While the disk fails the node goes on without Raft: it still hears of rosters by gossip.
func (n *Node) followLineage() {
	n.restarting.Lock()
	defer n.restarting.Unlock()
	if n.ctx.Err() != nil {
		return
	}
	r := n.roster.Load()
	if old := n.raft.Load(); old != nil {
		failure := old.log.Err()
		if failure == nil && old.lineage == r.Lineage {
			return
		}
		n.troubles.Set(cannotVote, failure)
		n.raft.Store(nil)
		_ = old.close() // its log has failed, or is about to be deleted
	}
	if n.seat.lineage != r.Lineage {
		n.seat = seat{lineage: r.Lineage, vacant: true}
	}
	n.seat.failure = n.takeSeat(r)
	n.troubles.Set(cannotVote, n.seat.failure)
}

func (n *Node) takeSeat(r *roster.Roster) error {
	dir := logDir(n.config.Dir, r)
	_ = removeLogs(n.config.Dir, dir)
	if err := trouble.CheckWritable(n.config.Dir); err != nil {
		return err
	}
	log, err := n.openLog(r, dir)
	if err != nil {
		return err
	}
	n.seat.vacant = false
	c, err := n.startRaft(r, log)
	n.raft.Store(c)
	return err
}

func (n *Node) openLog(r *roster.Roster, dir string) (*raftlog.Log, error) {
	if n.seat.vacant {
		return raftlog.Create(dir)
	}
	log, err := raftlog.Open(dir)
	if errors.Is(err, raftlog.ErrLost) && len(r.Members) == 1 { // no other node counted on it
		n.troubles.Set(cannotVote, err)
		return raftlog.Create(dir)
	}
	return log, err
}

// replaceLostLog asks the leader to take this node's seat away, if its log is lost.
func (n *Node) replaceLostLog() {
	n.restarting.Lock()
	lineage, failure := n.seat.lineage, n.seat.failure
	n.restarting.Unlock()
	if !errors.Is(failure, raftlog.ErrLost) {
		return
	}
	r := n.roster.Load()
	witnesses := 0 // members that know of no voter but this node
	for _, id := range n.live() {
		if id == n.id {
			continue
		}
		answer, _ := n.call(n.ctx, id, request{Unseat: &lineage}, 2*raftTimeout)
		if answer.Unseated {
			n.vacateSeat(lineage)
			return
		}
		if answer.OnlyVoter == n.id && answer.Roster.Check() == nil {
			n.adopt(answer.Roster)
			witnesses++
		}
	}
	// No other member can ever lead, and all have told what they know, so a new lineage loses nothing.
	if witnesses == len(r.Members)-1 && n.roster.Load() == r && r.Lineage == lineage {
		n.adopt(r.Recovered(n.id, time.Now()))
	}
}

func (n *Node) vacateSeat(lineage roster.Lineage) {
	n.restarting.Lock()
	if n.seat.lineage == lineage && n.raft.Load() == nil {
		n.seat.vacant = true
	}
	n.restarting.Unlock()
	n.followLineage()
}

// answerUnseat takes away the seat of a member that has lost its log, if this node is the leader.
func (n *Node) answerUnseat(member uint64, lineage roster.Lineage) reply {
	n.changing.Lock()
	defer n.changing.Unlock()
	c := n.raft.Load()
	if c == nil || c.lineage != lineage {
		return reply{}
	}
	if c.leader() != n.id {
		return reply{OnlyVoter: c.onlyVoter(), Roster: n.roster.Load()}
	}
	// The barrier shows that a quorum without the member follows this leader.
	if c.Barrier(raftTimeout).Error() != nil {
		return reply{}
	}
	return reply{Unseated: c.RemoveServer(serverID(member), 0, raftTimeout).Error() == nil}
}
