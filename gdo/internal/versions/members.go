package versions

import (
	"context"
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
