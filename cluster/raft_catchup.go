package cluster

import (
	"errors"
	"math"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/dcc-cache/dcc/cluster/internal/raftlog"
)

const (
	// catchUpKey is where the stable store has catchUp.target.
	catchUpKey = "CatchUpTo"
	// voteKey is what Raft writes first when it casts a vote, for itself or another.
	voteKey = "LastVoteTerm"
	// targetUnknown is the target until a leader has said what is committed.
	targetUnknown = math.MaxUint64
)

var errCatchingUp = errors.New("a node that has yet to catch up does not vote")

// A catchUp is a stable store that saves no vote until a log which began empty has all that was committed by then. Without this:
//  1. A founder loses its log, and the leader sends it the first batch of entries again.
//  2. The leader stops. In those entries the founder is still the only voter.
//  3. The founder elects itself, and leads without committed rosters.
type catchUp struct {
	*raftlog.Log
	// target is the index that the log must reach.
	target atomic.Uint64
}

func newCatchUp(log *raftlog.Log) *catchUp {
	c := &catchUp{Log: log}
	target, _ := log.GetUint64([]byte(catchUpKey)) // A log without one has nothing to catch up with.
	c.target.Store(target)
	return c
}

// observe sees each request before Raft does.
func (c *catchUp) observe(rpc raft.RPC) {
	target := c.target.Load()
	if target == 0 && !asksForVote(rpc) && c.IsEmpty() {
		target = targetUnknown
	}
	if entries, ok := rpc.Command.(*raft.AppendEntriesRequest); ok && target == targetUnknown && entries.LeaderCommitIndex > 0 {
		target = entries.LeaderCommitIndex
	}
	if c.target.Swap(target) != target {
		_ = c.Log.SetUint64([]byte(catchUpKey), target) // A failure cuts Raft off.
	}
}

func (c *catchUp) isDone() bool {
	target := c.target.Load()
	last, _ := c.LastIndex() // Memory cannot fail.
	if last >= target {
		return true
	}
	snapshots, _ := c.Snapshots.List()
	return len(snapshots) > 0 && snapshots[0].Index >= target
}

// SetUint64 is part of raft.StableStore. Raft casts no vote that it cannot save.
func (c *catchUp) SetUint64(key []byte, value uint64) error {
	if string(key) == voteKey && !c.isDone() {
		return errCatchingUp
	}
	return c.Log.SetUint64(key, value)
}
