package cluster

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/loop"
)

func (n *Node) isLive(id uint64) bool {
	g := n.gossip.Load()
	if id == n.id || g == nil || n.Aside() != nil {
		return id == n.id
	}
	_, up := g.Since(id)
	return up
}

// live filters gossip by the roster, which alone says who belongs.
func (n *Node) live() []uint64 { return n.membersThat(true) }

func (n *Node) membersThat(areLive bool) (ids []uint64) {
	for _, m := range n.roster.Load().Members {
		if id := m.ID(); n.isLive(id) == areLive {
			ids = append(ids, id)
		}
	}
	return ids
}

func (n *Node) notify() { loop.Signal(n.changed) }

func (n *Node) watch() {
	for {
		select {
		case <-n.changed:
		case <-n.ctx.Done():
			return
		}
		n.report()
		n.followLineage()
	}
}

func (n *Node) report() {
	n.watching.Lock()
	defer n.watching.Unlock()
	if live := n.live(); n.watcher != nil && !slices.Equal(live, n.reported) {
		n.reported = live
		n.watcher(live)
	}
}

// meet brings a member that seems dead back into view, if it is up. Gossip
// fails if either has missed a change to the roster, and a knock mends that.
func (n *Node) meet(id uint64) {
	if g := n.gossip.Load(); !g.Meet(id) {
		if found, _ := n.knockAt(n.ctx, n.mesh.Addrs(id)); found == id {
			g.Meet(id)
		}
	}
}

// meetEveryone gives a starting node its first view, within a second.
func (n *Node) meetEveryone(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var meetings sync.WaitGroup
	for _, id := range n.membersThat(false) {
		meetings.Go(func() {
			if n.gossip.Load().Meet(id) {
				time.AfterFunc(100*time.Millisecond, cancel) // one answer names all the live nodes
			}
		})
	}
	n.workers.Go(func() {
		meetings.Wait()
		cancel()
	})
	<-ctx.Done()
}

// keepInTouch calls on members that seem dead: memberlist alone never heals a long partition.
func (n *Node) keepInTouch() {
	for advertised := n.mesh.OwnAddrs(); loop.Beat(n.ctx, time.Second); {
		if addrs := n.mesh.OwnAddrs(); !slices.Equal(addrs, advertised) {
			advertised = addrs
			n.moved()
		}
		dead := n.membersThat(false)
		rand.Shuffle(len(dead), func(i, j int) { dead[i], dead[j] = dead[j], dead[i] })
		// The fewer that are live, the more each must try.
		for _, id := range dead[:min(len(dead), 1+16/len(n.live()))] {
			n.workers.Go(func() { n.meet(id) })
		}
	}
}

// keepRosterTrue reports a new name or new addresses.
func (n *Node) keepRosterTrue() {
	for named, running := false, true; running; running = loop.Beat(n.ctx, 2*time.Second) {
		n.repeatRemovals()
		self := n.self()
		if r := n.roster.Load(); r.Lineage.Founder == n.id && r.Revision == r.Lineage.First && len(r.Members) > 1 {
			// After one change, a missing log can no longer be taken for one that has yet to start.
			_ = n.propose(n.ctx, roster.Change{Update: &self})
		}
		listed, _ := n.roster.Load().Member(n.key)
		// The roster may have numbered the name, so one request for it is enough.
		if named = named || listed.Name == self.Name; !named || !slices.Equal(listed.Addrs, self.Addrs) {
			n.lookForTwin(n.ctx, listed.Addrs)
			named = n.propose(n.ctx, roster.Change{Update: &self}) == nil || named
		}
	}
}

// moved calls on every member, since each takes a caller's address from its call.
func (n *Node) moved() {
	n.gossip.Load().Advertise()
	for _, m := range n.roster.Load().Members {
		if m.ID() != n.id {
			n.workers.Go(func() { n.meet(m.ID()) })
		}
	}
	if n.config.Moved != nil {
		n.config.Moved()
	}
}
