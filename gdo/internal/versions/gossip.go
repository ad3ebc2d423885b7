package versions

import (
	"context"
	"slices"
	"sync"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/ledger"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
)

// gossip tracks what the peers' ledgers have, so that each purge reaches all of them.
type gossip struct {
	mu    sync.Mutex
	peers map[dsm.NodeID]*gossipPeer
}

type gossipPeer struct {
	// known is the peer's vector, as last heard.
	known ledger.Vector
	// greeted says that the peer has heard that this node has started.
	greeted bool
	// due says that a sync should start, and syncing that one from Gossip is under way.
	due, syncing bool
}

// update changes what is known of a peer, and returns the result.
func (g *gossip) update(id dsm.NodeID, change func(*gossipPeer)) gossipPeer {
	g.mu.Lock()
	defer g.mu.Unlock()
	p := g.peers[id]
	if p == nil {
		p = &gossipPeer{}
		g.peers[id] = p
	}
	change(p)
	return *p
}

func (g *gossip) get(id dsm.NodeID) gossipPeer { return g.update(id, func(*gossipPeer) {}) }

func (g *gossip) markDue(ids ...dsm.NodeID) {
	for _, id := range ids {
		g.update(id, func(p *gossipPeer) { p.due = true })
	}
}

// takeDue lists the live peers to start a sync with, and marks them as syncing.
func (g *gossip) takeDue(self dsm.NodeID, live []dsm.NodeID) (due []dsm.NodeID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for id, p := range g.peers {
		switch {
		case !p.due:
		case id == self || !slices.Contains(live, id):
			p.due = false // A peer is due again when it returns.
		case !p.syncing:
			p.due = false
			p.syncing = true
			due = append(due, id)
		}
	}
	return due
}

// Gossip starts the syncs that are due. The node calls it on every beat, with the live nodes and those of them that are new.
func (g *Guard) Gossip(live, arrived []dsm.NodeID) {
	g.gossip.markDue(arrived...)
	if len(arrived) > 0 {
		g.hasArrivals.Store(true)
	}
	// Each node also keeps the next one around the ring up to date, so that news gets round even if its author dies.
	next, found := g.nextInRing(live)
	if found && !g.gossip.get(next).known.Covers(g.ledger.Vector()) {
		g.gossip.markDue(next)
	}
	due := g.gossip.takeDue(g.config.Self, live)
	for _, id := range due {
		g.config.Tasks.Go(func() {
			_, ok := g.sync(g.config.Tasks.Context(), id)
			g.gossip.update(id, func(p *gossipPeer) {
				p.syncing = false
				p.due = p.due || !ok
			})
		})
	}
}

func (g *Guard) nextInRing(live []dsm.NodeID) (next dsm.NodeID, found bool) {
	self := slices.Index(live, g.config.Self)
	for step := 1; step < len(live); step++ {
		next = live[(self+step)%len(live)]
		if g.config.Peers.Usable(next) {
			return next, true
		}
	}
	return 0, false
}

// sync exchanges news with a peer. If the peer ends up with all of this node's, sync returns the peer's vector.
func (g *Guard) sync(ctx context.Context, id dsm.NodeID) (theirs ledger.Vector, ok bool) {
	for range 2 { // The first try may go by an outdated guess of what the peer has.
		peer := g.gossip.get(id)
		news := g.ledger.NewsFor(peer.known)
		reply, err := g.config.Peers.Call(ctx, id, notice.Request{News: &news, Started: !peer.greeted}, g.patience())
		if err != nil || reply.News == nil {
			return nil, false
		}
		g.gossip.update(id, func(p *gossipPeer) { p.greeted = true })
		g.takeNews(id, *reply.News)
		if reply.News.Vector.Covers(news.Vector) {
			return reply.News.Vector, true
		}
	}
	return nil, false
}

func (g *Guard) takeNews(from dsm.NodeID, news ledger.News) {
	g.gossip.update(from, func(p *gossipPeer) { p.known = news.Vector })
	added := g.ledger.Merge(news)
	g.sweep(added)
}

// catchUp syncs with all live peers, and waits for the first that answers.
func (g *Guard) catchUp() {
	ctx := g.config.Tasks.Context()
	peers := g.withoutSelf(g.config.Peers.Live())
	synced := make(chan bool, len(peers))
	for _, id := range peers {
		g.config.Tasks.Go(func() {
			_, ok := g.sync(ctx, id)
			synced <- ok
			if !ok {
				g.gossip.markDue(id)
			}
		})
	}
	for range peers {
		select {
		case ok := <-synced:
			if ok {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}
