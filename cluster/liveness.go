package cluster

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

func (n *Node) isLive(id uint64) bool {
	_, up := n.gossip.Since(id)
	return up || id == n.id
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

func (n *Node) notify() {
	select {
	case n.changed <- struct{}{}:
	default:
	}
}

func (n *Node) watch() {
	for {
		select {
		case <-n.changed:
		case <-n.ctx.Done():
			return
		}
		n.watching.Lock()
		if live := n.live(); n.watcher != nil && !slices.Equal(live, n.reported) {
			n.reported = live
			n.watcher(live)
		}
		n.watching.Unlock()
	}
}

// meetEveryone gives a starting node its first view, within a second.
func (n *Node) meetEveryone(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	var meetings sync.WaitGroup
	for _, id := range n.membersThat(false) {
		meetings.Go(func() {
			if n.gossip.Meet(id) {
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
	for sleep(n.ctx, time.Second) {
		dead := n.membersThat(false)
		rand.Shuffle(len(dead), func(i, j int) { dead[i], dead[j] = dead[j], dead[i] })
		// The fewer that are live, the more each must try.
		for _, id := range dead[:min(len(dead), 1+16/len(n.live()))] {
			n.workers.Go(func() { n.gossip.Meet(id) })
		}
	}
}

// keepRosterTrue reports a new name or new addresses.
func (n *Node) keepRosterTrue() {
	advertised := n.mesh.OwnAddrs()
	for named, wait := false, time.Duration(0); sleep(n.ctx, wait); wait = 2 * time.Second {
		self := n.self()
		if !slices.Equal(self.Addrs, advertised) {
			advertised = self.Addrs
			n.gossip.Advertise()
		}
		listed, _ := n.roster.Load().Member(n.key)
		// The roster may have numbered the name, so one request for it is enough.
		if named = named || listed.Name == self.Name; !named || !slices.Equal(listed.Addrs, self.Addrs) {
			named = n.propose(n.ctx, roster.Change{Update: &self}) == nil || named
		}
	}
}
