package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

var (
	errRemoved = errors.New("this node was removed from its cluster, and serves alone: to join one again, stop it and run `dcc rekey`")
	errLeft    = errors.New("this node has left its cluster, and serves alone: restart it to found or join another")
	errClone   = errors.New("another running node has this node's key, as after cloning a disk, so this one serves alone: " +
		"stop it, run `dcc rekey`, and join again")
)

// adopt uses a roster that Raft has committed, whether it came by Raft or from a member that saw it first.
func (n *Node) adopt(r *roster.Roster) { n.adoptIf(r, r.Supersedes) }

func (n *Node) adoptIf(r *roster.Roster, better func(current *roster.Roster) bool) {
	n.adopting.Lock()
	defer n.adopting.Unlock()
	current := n.roster.Load()
	if n.ctx.Err() != nil || r.Check() != nil || r.Pin() != current.Pin() || !better(current) {
		return
	}
	if _, member := r.Member(n.key); !member {
		if slices.Contains(r.Removed, n.id) && !n.leaving.Load() {
			n.standAside(errRemoved)
		}
		return
	}
	if r.Lineage != current.Lineage {
		n.removals = append(n.removals, current.Removed...)
	}
	n.use(r)
	_ = n.saveFiles() // the board has the error, and keepFolder tries again
	if g := n.gossip.Load(); g != nil {
		g.SetKey(r.GossipKey)
	}
}

func (n *Node) use(r *roster.Roster) {
	n.roster.Store(r)
	n.mesh.SetRoster(r)
	n.notify()
}

func (n *Node) encodeRoster() []byte {
	data, _ := json.Marshal(n.roster.Load()) // its types cannot fail
	return data
}

func (n *Node) mergeRoster(data []byte) {
	var r *roster.Roster
	if json.Unmarshal(data, &r) == nil {
		n.adopt(r)
	}
}

// Remove takes another member out of the cluster, whether it is up or not. Its
// key is refused from then on, and all invites end.
func (n *Node) Remove(ctx context.Context, id uint64) error {
	if id == n.id {
		return errors.New("that is this node: use `dcc leave`")
	}
	return n.propose(ctx, roster.Change{Remove: id})
}

// repeatRemovals has the cluster refuse the nodes that an earlier lineage of this node did.
func (n *Node) repeatRemovals() {
	n.adopting.Lock()
	n.removals = slices.DeleteFunc(n.removals, func(id uint64) bool { return slices.Contains(n.roster.Load().Removed, id) })
	removals := slices.Clone(n.removals)
	n.adopting.Unlock()
	for _, id := range removals {
		if n.Remove(n.ctx, id) != nil {
			return
		}
	}
}

// Leave takes this node out of the cluster, and deletes its key. It calls
// prepare once it is likely to succeed, while the members still listen to it.
func (n *Node) Leave(ctx context.Context, prepare func()) error {
	change := roster.Change{Remove: n.id}
	if _, err := n.roster.Load().Apply(change, time.Now()); err != nil && n.Aside() == nil {
		return err
	}
	if err := n.propose(ctx, roster.Change{Update: new(n.self())}); err != nil {
		return err
	}
	prepare()
	n.leaving.Store(true)
	defer n.leaving.Store(false)
	if err := n.propose(ctx, change); err != nil {
		return err
	}
	n.standAside(errLeft)
	return errors.Join(n.disconnect(), forget(n.config.Dir))
}

// Recover makes this node the only voter of a cluster that has lost its quorum
// for good. The members stay, and follow it as they hear of it. Changes that
// this node had not heard of are lost.
func (n *Node) Recover(ctx context.Context) error {
	probe, cancel := context.WithTimeout(ctx, 3*raftTimeout)
	defer cancel()
	if n.propose(probe, roster.Change{Update: new(n.self())}) == nil {
		return errors.New("the cluster has a quorum, so there is nothing to recover: `dcc remove NAME` drops a member that is gone")
	}
	if err := n.Aside(); err != nil {
		return err
	}
	n.adopt(n.roster.Load().Recovered(n.id, time.Now()))
	if err := n.propose(ctx, roster.Change{Update: new(n.self())}); err != nil {
		return fmt.Errorf("recovery failed: %w", err)
	}
	return nil
}
