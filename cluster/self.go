package cluster

import (
	"crypto/ed25519"
	"time"

	"github.com/dcc-cache/dcc/cluster/internal/gossip"
	"github.com/dcc-cache/dcc/cluster/internal/mesh"
	"github.com/dcc-cache/dcc/cluster/internal/roster"
)

// self is what every part knows of its own node. Its fields do not change after the start.
type self struct {
	id      uint64
	key     ed25519.PublicKey
	name    string
	release gossip.Release
	// ephemeral is that of Config.
	ephemeral bool
	// run and started tell this process from another that has the same key.
	run     uint64
	started time.Time
	// invite, if not nil, lets the node ask to be admitted.
	invite *roster.Invite

	mesh     *mesh.Mesh
	life     *lifetime
	warnings *warningList
}

// member returns the record that the roster should have of this node.
func (s *self) member() roster.Member {
	return roster.Member{Key: s.key, Name: s.name, Addrs: s.mesh.OwnAddrs(), Ephemeral: s.ephemeral}
}
