package versions

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dcc-cache/dcc/dsm"
	"github.com/dcc-cache/dcc/gdo/internal/notice"
)

// otherMembers lists the other members, up or not, and reports whether all of them answer.
func (g *Guard) otherMembers() (others []dsm.NodeID, allUsable bool) {
	others = g.withoutSelf(g.config.Members())
	isAway := func(id dsm.NodeID) bool { return !g.config.Peers.Usable(id) }
	return others, !slices.ContainsFunc(others, isAway)
}

// forgetFormerMembers frees what the Guard keeps for each node that is no longer a member.
func (g *Guard) forgetFormerMembers() {
	members := g.config.Members()
	g.gossip.mu.Lock()
	maps.DeleteFunc(g.gossip.peers, func(id dsm.NodeID, _ *gossipPeer) bool { return !slices.Contains(members, id) })
	g.gossip.mu.Unlock()
	g.order.mu.Lock()
	defer g.order.mu.Unlock()
	for _, kind := range g.order.kinds {
		maps.DeleteFunc(kind.cursors, func(id dsm.NodeID, _ notice.Cursor) bool { return !slices.Contains(members, id) })
	}
}

// A poll is one exchange with every other member.
type poll struct {
	patience time.Duration
	request  func(dsm.NodeID) notice.Request
	// take takes in a reply, and reports whether it answers the request. Its calls do not overlap.
	take func(dsm.NodeID, notice.Reply) bool
}

// askMembers fails unless every member answers, and fails at once if one is down.
func (g *Guard) askMembers(ctx context.Context, p poll) error {
	others, allUsable := g.otherMembers()
	if !allUsable {
		return dsm.ErrUnreachable
	}
	var mu sync.Mutex
	var calls errgroup.Group
	for _, id := range others {
		calls.Go(func() error {
			reply, err := g.config.Peers.Call(ctx, id, p.request(id), p.patience)
			if err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			answered := p.take(id, reply)
			if !answered {
				return dsm.ErrUnreachable
			}
			return nil
		})
	}
	return calls.Wait()
}
