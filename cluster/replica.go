package cluster

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/jsonrecord"
)

// A replica is this node's copy of the roster. It decides which of the rosters that arrive to use.
type replica struct {
	self    *self
	files   *files
	returns *returns
	// carryover has what the lineages that the node gave up must pass on to the current one.
	carryover *carryover
	// adopted hears of each new roster, with mu held.
	adopted func()
	// leaving says that the node has asked for its own removal, so news of that is no reason to warn.
	leaving atomic.Bool

	// mu makes the mesh and the folder get rosters in the order of their adoption. Readers of roster do not need it.
	mu     sync.Mutex
	roster atomic.Pointer[roster.Roster]
}

func newReplica(self *self, files *files, first *roster.Roster) *replica {
	r := &replica{self: self, files: files, returns: &returns{dir: files.dir}, carryover: loadCarryover(files.dir, self.id)}
	r.roster.Store(first)
	return r
}

func (r *replica) current() *roster.Roster { return r.roster.Load() }

// adopt uses a roster that Raft has committed, whether it came by Raft or from a member that saw it first.
// It ignores one that is nil, malformed or out of date.
func (r *replica) adopt(next *roster.Roster) { r.adoptIf(next, next.Supersedes) }

func (r *replica) adoptIf(next *roster.Roster, isBetter func(current *roster.Roster) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	current := r.current()
	if r.self.life.ended() || next.Check() != nil || next.Pin() != current.Pin() || !isBetter(current) {
		return
	}
	listed, isMember := next.Member(r.self.key)
	if !isMember {
		if slices.Contains(next.Removed, r.self.id) {
			r.noteOwnRemoval()
		}
		return
	}
	if !next.Lineage.Is(current.Lineage) {
		r.carryover.note(current, next)
	}
	if before, _ := current.Member(r.self.key); listed.Returned != 0 && listed.Returned != before.Returned {
		r.returns.note()
	}
	r.roster.Store(next)
	r.self.mesh.SetRoster(next)
	r.adopted()
	_ = r.files.save(next) // The warnings have the error, and repairFolder tries again.
}

// noteOwnRemoval acts on the news that the cluster has removed this node.
func (r *replica) noteOwnRemoval() {
	if !r.leaving.Load() {
		r.self.life.withdraw(errRemoved)
	}
}

// save brings the data folder up to date with the current roster.
func (r *replica) save() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.files.save(r.current())
}

// unheard returns the removals and the machines of earlier lineages that the current one has yet to hear of.
func (r *replica) unheard() (removed []uint64, machines []roster.Former) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.carryover.pending(r.current())
}

// encode returns the current roster, for a snapshot.
func (r *replica) encode() []byte { return encodeRoster(r.current()) }

// merge is adopt for an encoded roster.
func (r *replica) merge(data []byte) { r.adopt(decodeRoster(data)) }

// decodeRoster returns nil if data is no roster.
func decodeRoster(data []byte) *roster.Roster {
	var r *roster.Roster
	if err := jsonrecord.Unmarshal(data, &r); err != nil {
		return nil
	}
	return r
}

// encodeRoster returns a roster as it is in Raft's log, in snapshots and in gossip.
func encodeRoster(r *roster.Roster) []byte {
	data, _ := jsonrecord.Marshal(r) // Its types cannot fail.
	return data
}
