package cluster

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/dcc-cache/dcc/cluster/internal/gossip"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
	"github.com/dcc-cache/dcc/internal/net/wire"
)

// liveness knows which members are up, and which release each runs. It filters gossip by the roster, which alone says who belongs.
type liveness struct {
	self    *self
	replica *replica
	// changed hears that a node has come or gone. It must not block.
	changed func()
	rumor   rumor

	// mu orders the start of gossip with a change of key and with close. Readers of gossip do not need it.
	mu     sync.Mutex
	gossip atomic.Pointer[gossip.Gossip] // It is nil until start.
	label  atomic.Pointer[[]byte]
}

// start starts gossip, unless the node's lifetime has ended. Without mu, two schedules would go wrong:
//   - start reads the key, a removal changes the key, and useGossipKey finds no gossip to give it to.
//   - start finds the node running, close finds no gossip to stop, and gossip then runs for ever.
func (l *liveness) start() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.self.life.ended() {
		return nil
	}
	g, err := gossip.Start(gossip.Config{
		Self: l.self.id, Mesh: l.self.mesh, Key: l.replica.current().GossipKey, Extra: l.self.release.Extra(), Label: l.ownLabel,
		Changed: l.changed, Merge: l.replica.merge,
		State: func(meeting bool) []byte { return l.rumor.tell(l.replica.current(), meeting) },
	})
	l.gossip.Store(g)
	return err
}

// useGossipKey encrypts gossip with the key of the current roster.
func (l *liveness) useGossipKey() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if g := l.gossip.Load(); g != nil {
		g.SetKey(l.replica.current().GossipKey)
	}
}

func (l *liveness) close() error {
	l.mu.Lock()
	g := l.gossip.Load()
	l.mu.Unlock()
	if g == nil {
		return nil
	}
	sayGoodbye := errors.Is(l.self.life.err(), errClosed)
	return g.Close(sayGoodbye)
}

func (l *liveness) isLive(id uint64) bool {
	if id == l.self.id {
		return true
	}
	g := l.gossip.Load()
	if g == nil || l.self.life.ended() {
		return false
	}
	_, up := g.Since(id)
	return up
}

// release returns the release that a member last named.
func (l *liveness) release(id uint64) gossip.Release {
	if id == l.self.id {
		return l.self.release
	}
	g := l.gossip.Load()
	if g == nil {
		return gossip.Release{Level: wire.FirstLevel}
	}
	return g.Release(id)
}

// below returns the members that are not known to be at a level.
func (l *liveness) below(level wire.Level) (members []roster.Member) {
	for _, m := range l.replica.current().Members {
		if l.release(m.ID()).Level < level {
			members = append(members, m)
		}
	}
	return members
}

// live returns the members that are up, this node included.
func (l *liveness) live() []uint64 { return l.filter(true) }

func (l *liveness) down() []uint64 { return l.filter(false) }

func (l *liveness) filter(wantLive bool) (ids []uint64) {
	for _, m := range l.replica.current().Members {
		if id := m.ID(); l.isLive(id) == wantLive {
			ids = append(ids, id)
		}
	}
	return ids
}

// meet exchanges gossip with a member, and reports whether it answered. Like advertise, it must not be called before start.
func (l *liveness) meet(id uint64) bool { return l.gossip.Load().Meet(id) }

// advertise tells the others that this node's addresses have changed.
func (l *liveness) advertise() { l.gossip.Load().Advertise() }
