package cluster

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/raftlog"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/wire"
	"github.com/dcc-cache/dcc/internal/trouble"
)

// A raftRunner runs Raft for the roster's lineage, and starts it again after a new lineage or a failure of the disk.
//
// A node that has lost its log has forgotten its votes and the entries that it acknowledged. If it
// came back with an empty log, it could vote twice in one term, or elect a leader that lacks a
// committed roster. So it stays out of Raft until the leader has removed it from Raft's servers, which
// the other voters commit without it. It then returns as any newcomer does, without a vote at first.
type raftRunner struct {
	self     *self
	replica  *replica
	liveness *liveness
	dir      string

	// mu guards the fields below. Readers of running do not need it.
	mu      sync.Mutex
	running atomic.Pointer[consensus]
	lineage roster.Lineage
	// mayStartEmpty says that the lineage counts on nothing from this node, so that it may start an empty log.
	mayStartEmpty bool
	// wasRemoved says that a leader of the lineage has removed this node from Raft's servers, so the lineage has other voters.
	wasRemoved bool
	// failure is why Raft is not running.
	failure error
}

// current returns Raft, or nil while it does not run.
func (r *raftRunner) current() *consensus { return r.running.Load() }

// reportedIndex returns the index that shows a leader how far this node has caught up.
// A node that must not get a vote names none, which holds off a leader of any release.
func (r *raftRunner) reportedIndex() uint64 {
	c := r.current()
	if c == nil || !c.catchUp.isDone() {
		return 0
	}
	if r.self.ephemeral && !c.servers()[r.self.id] {
		return 0
	}
	return c.lastIndex()
}

// followLineage runs Raft for the roster's lineage, with a log of its own, unless it runs well already.
// While the disk fails the node goes on without Raft: it still hears of rosters by gossip.
func (r *raftRunner) followLineage() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.self.life.ended() {
		return
	}
	current := r.replica.current()
	if old := r.current(); old != nil {
		failure := old.log.Err()
		if failure == nil && old.lineage.Is(current.Lineage) {
			return
		}
		r.self.warnings.lasting.Set(cannotVote, failure)
		r.running.Store(nil)
		_ = old.close() // Its log has failed, or is about to be deleted.
	}
	if !r.lineage.Is(current.Lineage) {
		r.mayStartEmpty = !r.hasRunBefore(current)
		r.wasRemoved = false
		r.lineage = current.Lineage
	}
	r.failure = r.start(current)
	r.self.warnings.lasting.Set(cannotVote, r.failure)
}

// hasRunBefore reports whether the folder has a log of the lineage that is about to replace r.lineage,
// as it does after an earlier roster was restored.
//
// A log's name has only the recoveries and the founder, so a log of that name may be another lineage's:
// that of the lineage being replaced, or that of an earlier recovery by this node.
func (r *raftRunner) hasRunBefore(next *roster.Roster) bool {
	lineage := next.Lineage
	sharesName := lineage.Recoveries == r.lineage.Recoveries && lineage.Founder == r.lineage.Founder
	foundedInThisRun := lineage.Founder == r.self.id && lineage.Started >= r.self.started.UnixNano()
	return !sharesName && !foundedInThisRun && hasLog(r.dir, next)
}

func (r *raftRunner) start(current *roster.Roster) error {
	dir := logDir(r.dir, current)
	_ = removeLogs(r.dir, current) // A log that stays only takes up room.
	if err := trouble.CheckWritable(r.dir); err != nil {
		return err
	}
	log, err := r.openLog(current, dir)
	if err != nil {
		return err
	}
	r.mayStartEmpty = false
	c, err := startConsensus(r.self, r.replica, current, log, r.mayBootstrap(current))
	r.running.Store(c)
	return err
}

func (r *raftRunner) openLog(current *roster.Roster, dir string) (*raftlog.Log, error) {
	// A lineage cannot have moved on without its founder's log, so a founder without one was restored from a backup.
	isRestoredFounder := current.Lineage.Founder == r.self.id && !current.IsNewlyFoundedBy(r.self.id) && !r.wasRemoved
	if r.mayStartEmpty && !isRestoredFounder {
		return raftlog.Create(dir)
	}
	log, err := raftlog.Open(dir)
	if errors.Is(err, raftlog.ErrLost) && len(current.Members) == 1 && len(current.Forgotten) == 0 {
		// No other node counted on the log.
		r.self.warnings.lasting.Set(cannotVote, err)
		return raftlog.Create(dir)
	}
	if err == nil && r.mayBootstrap(current) && log.IsEmpty() {
		// The disk may have filled between the first term and the first entry, and Raft bootstraps no log that has a term.
		_ = log.Close() // It is about to be deleted.
		return raftlog.Create(dir)
	}
	return log, err
}

// mayBootstrap reports whether this node makes itself the only voter if its log is empty.
func (r *raftRunner) mayBootstrap(current *roster.Roster) bool {
	isFirstVoter := current.IsNewlyFoundedBy(r.self.id) && !r.wasRemoved
	return isFirstVoter || len(current.Members) == 1
}

// state returns the lineage that Raft should run for, and why it does not.
func (r *raftRunner) state() (lineage roster.Lineage, failure error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lineage, r.failure
}

// check returns what is wrong with Raft's log.
func (r *raftRunner) check() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.self.life.ended() {
		return nil
	}
	if c := r.current(); c != nil {
		return c.log.Err()
	}
	return r.failure
}

// discardLog deletes the log of c, which is not its lineage's. The node then goes on as after any loss of its log.
func (r *raftRunner) discardLog(c *consensus) {
	r.mu.Lock()
	if r.current() == c && !r.self.life.ended() {
		r.running.Store(nil)
		_ = c.close()                                        // Its log is about to be deleted.
		_ = os.RemoveAll(logDir(r.dir, r.replica.current())) // What remains is found damaged, or foreign again.
	}
	r.mu.Unlock()
	r.followLineage()
}

// replaceLostLog asks the leader to remove this node from Raft's servers, if its log is lost.
func (r *raftRunner) replaceLostLog() {
	lineage, failure := r.state()
	if !errors.Is(failure, raftlog.ErrLost) {
		return
	}
	before := r.replica.current()
	witnesses := 0 // These members know of no voter but this node.
	for _, id := range r.liveness.live() {
		if id == r.self.id {
			continue
		}
		answer, _ := call(r.self.life.ctx, r.self.mesh, id, request{LostLog: &lineage, needs: wire.ExtraLevel}, 2*raftTimeout)
		if answer.ServerRemoved {
			r.restartEmpty(lineage)
			return
		}
		if answer.OnlyVoter == r.self.id && answer.Roster.Check() == nil {
			r.replica.adopt(answer.Roster)
			witnesses++
		}
	}
	// No other member can ever lead, and all have told what they know, so a new lineage loses nothing.
	if witnesses == len(before.Members)-1 && r.replica.current() == before && before.Lineage.Is(lineage) {
		r.replica.adopt(before.Recovered(r.self.id, time.Now()))
	}
}

// restartEmpty starts an empty log, now that the leader of a lineage counts on nothing from this node.
//
// The permission may be out of date:
//  1. The node asks the leader to remove it.
//  2. The lineage changes, or the log is restored, and Raft starts and casts a vote.
//  3. The answer arrives. If it were kept, the next failure of the disk would erase that vote.
func (r *raftRunner) restartEmpty(lineage roster.Lineage) {
	r.mu.Lock()
	if r.lineage.Is(lineage) && r.current() == nil {
		r.mayStartEmpty = true
		r.wasRemoved = true
	}
	r.mu.Unlock()
	r.followLineage()
}

// close stops Raft. The node's lifetime has ended, so once close has had mu, followLineage starts nothing more.
func (r *raftRunner) close() error {
	r.mu.Lock()
	c := r.current()
	r.mu.Unlock()
	if c == nil {
		return nil
	}
	return c.close()
}
